import re
from urllib.parse import urlsplit

import numpy as np
import pytest

from daq import SnapshotBatch, Status
from daq.run import RunInfo
from daq.stream import Delivery
from rydaq import load_bench
from rydaq.live.estimating import new_estimates
from rydaq.web import LivePage, run_view

MARKUP = '<img src=x onerror="document.title=1"><b>&amp;'


def wait_for(browser, part, pattern):
    """The match, once the part's text has one."""
    from selenium.webdriver.support.wait import WebDriverWait

    def found(_):
        return re.search(
            pattern, browser.execute_script(f"return document.getElementById('{part}').innerText"), re.S
        )

    return WebDriverWait(browser, 60, 0.1).until(found, f"#{part} never showed {pattern}")


def shown_angles(browser):
    cards = browser.execute_script("return [...document.querySelectorAll('.source b')].map(b => b.innerText)")
    return [float(card.replace("\N{MINUS SIGN}", "-").rstrip("°")) for card in cards]


def test_page_shows_the_bench_and_keeps_text_as_text(browser, page, run):
    away = {"name": MARKUP, "driver": "rigol", "identity": MARKUP, "state": "away", "error": "no trigger"}
    status = {"instruments": [away], "warnings": [MARKUP], "capture": MARKUP, "disk_free_bytes": 1.5e9}
    browser.set_window_size(1400, 900)
    browser.get_log("browser")
    browser.get(page.url)
    wait_for(browser, "condition", "waiting")
    run.start(page, **status)

    wait_for(browser, "sources", "±.*truth.*±.*truth")
    assert shown_angles(browser) == pytest.approx([-8, 3], abs=0.1)
    wait_for(browser, "figures", "1.5 GB")
    for part in ("run", "warnings", "instruments"):
        wait_for(browser, part, re.escape(MARKUP))
    assert not browser.find_elements("css selector", "img")
    assert len(browser.find_elements("css selector", "#profile .point")) == 63
    assert len(browser.find_elements("css selector", "#angles .errorbar path")) == 6

    assert browser.find_element("id", "masked-key").is_displayed()

    cells = browser.find_elements("css selector", "#health button")
    assert cells[5].get_attribute("title") == "cell 5: 512 flat"
    cells[20].click()
    wait_for(browser, "trace-facts", r"splitting (19\.[89]|20\.[01])")
    assert len(browser.find_elements("css selector", "#trace .trace")) == 2
    cells[5].click()
    wait_for(browser, "trace-facts", "No trace")

    browser.set_window_size(400, 800)
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map(entry => entry.name)"
    )
    assert loaded and all(address.startswith(page.url) for address in loaded)
    assert browser.get_log("browser") == []


def test_page_tells_when_it_is_stale_and_reconnects(browser, run, monkeypatch):
    monkeypatch.setattr(run_view, "STALE_AFTER_S", 0)
    with LivePage(0, run.fetch_trace) as page:
        run.start(page)
        browser.get(page.url)
        wait_for(browser, "notice", r"Stale: the last snapshot came \d+ s ago\.$")
        page.on_status({"connected": False})
        wait_for(browser, "notice", "The acquisition does not answer")
    wait_for(browser, "notice", "rydaq has not answered")

    monkeypatch.setattr(run_view, "STALE_AFTER_S", 600)
    with LivePage(urlsplit(page.url).port, run.fetch_trace) as page:
        run.start(page, angles_deg=(-2.0, 11.0))
        wait_for(browser, "condition", "live")
        assert shown_angles(browser) == pytest.approx([-2, 11], abs=0.1)
        assert not browser.find_element("id", "notice").is_displayed()


def test_a_field_probe_s_page_shows_volts_per_metre(browser, page):
    bench = load_bench(None, ["array.cells=2", "estimator.window=8"])
    batch = SnapshotBatch.from_rabi(np.random.default_rng(0).normal(2 * np.pi * 22.85e6, 1e6, (24, 2)))
    batch.status[:, 1] = Status.UNRESOLVED
    page.on_run(bench, RunInfo(cells=2))
    page.on_batch(batch)
    for result in new_estimates(bench, bench.fit, None).push(Delivery(batch)):
        page.on_estimate(result.estimate, None, result.fields)
    browser.set_window_size(1400, 900)
    browser.get(page.url)

    shown = wait_for(browser, "sources", r"([\d.]+)± [\d.]+ V/m.*cell 0.*< [\d.]+ V/m.*too weak")
    assert float(shown[1]) == pytest.approx(1, abs=0.01)  # in caesium, 1 V/m is 22.85 MHz
    assert len(browser.find_elements("css selector", "#angles .errorbar path")) == 3
    wait_for(browser, "trace-facts", r"V/m")
