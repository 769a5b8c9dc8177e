"""The tests that every driver must pass. This module needs pytest; docs/writing-a-driver.md shows its use."""

import itertools
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pytest

from daq.drivers.links import Link, LinkError, LinkSpec, LinkTimeout
from daq.drivers.protocol import Driver, Setup
from daq.drivers.registry import load_driver
from daq.errors import InstrumentError
from daq.waveforms import Waveforms

__all__ = ["DriverContract"]

_BREAK_POINTS = 6


class DriverContract:
    """Subclass it as Test..., and add a fixture `driver_setup` that gives a Setup.

    The instrument behind it must be triggered freely, and see a signal that differs from sweep to sweep.
    """

    @pytest.fixture
    def driver_class(self, driver_setup: Setup) -> type[Driver]:
        """The driver under test."""
        return load_driver(driver_setup.instrument.driver)

    @pytest.fixture
    def driver(self, driver_class: type[Driver], driver_setup: Setup) -> Iterator[Driver]:
        """One that has not connected yet."""
        with closing(driver_class(driver_setup)) as driver:
            yield driver

    def test_describes_itself_and_opens_nothing_until_asked(
        self, driver_class: type[Driver], driver_setup: Setup
    ) -> None:
        """Making a driver must be cheap, since it is done to check a bench file."""
        assert driver_class.description.strip(), "the description is empty"
        assert driver_class.checked_against.strip(), "checked_against is empty"
        driver_class(
            replace(driver_setup, opener=lambda _: pytest.fail("the constructor opened a link"))
        ).close()

    def test_delivers_new_sweeps_that_cover_the_duration(self, driver: Driver, driver_setup: Setup) -> None:
        """Over batches of changing size."""
        connection = driver.connect()
        assert connection.identity.strip(), "the identity is empty"
        assert connection.max_sweeps >= 1, "max_sweeps is below 1"
        seen: set[bytes] = set()
        for sweeps in (min(connection.max_sweeps, wanted) for wanted in (3, 1, 2)):
            by_channel = _acquire(driver, driver_setup, sweeps)
            assert set(by_channel) == set(driver_setup.instrument.channels), "it gave other channels"
            for waveforms in by_channel.values():
                _check_waveforms(waveforms, sweeps, driver_setup.duration_s)
                rows = {row.tobytes() for row in waveforms.codes}
                assert len(rows - seen) == sweeps, "a sweep came twice"
                seen |= rows

    def test_takes_over_from_a_client_that_left_it_armed(self, driver: Driver, driver_setup: Setup) -> None:
        """As after a crash."""
        with closing(type(driver)(driver_setup)) as earlier:
            connection = earlier.connect()
            earlier.arm(min(connection.max_sweeps, 2))
        earlier.close()
        assert driver.connect().identity == connection.identity, "its identity changed"
        for waveforms in _acquire(driver, driver_setup, 1).values():
            _check_waveforms(waveforms, 1, driver_setup.duration_s)

    def test_failing_link_gives_an_error_that_names_the_instrument(
        self, driver_class: type[Driver], driver_setup: Setup
    ) -> None:
        """Wherever in the exchange it fails."""
        fuse = _Fuse(driver_setup, None, LinkError("the cable is out"))
        _connect_and_acquire(driver_class, fuse.setup)
        if not fuse.operations:
            pytest.skip("this driver does not use Setup.open")
        failures = itertools.cycle([LinkError("the cable is out"), LinkTimeout()])
        for after in np.linspace(0, 0.7 * fuse.operations, _BREAK_POINTS, dtype=int):
            broken = _Fuse(driver_setup, int(after), next(failures))
            with pytest.raises(InstrumentError) as caught:
                _connect_and_acquire(driver_class, broken.setup)
            assert driver_setup.instrument.name in str(caught.value), "the error does not name the instrument"


def _acquire(driver: Driver, setup: Setup, sweeps: int) -> Mapping[int, Waveforms]:
    driver.arm(sweeps)
    deadline = time.monotonic() + setup.timeout_s + sweeps * (setup.period_s or 2 * setup.duration_s)
    while not driver.finished():
        assert time.monotonic() < deadline, "the acquisition did not finish; is the trigger running?"
        time.sleep(0.002)
    return driver.fetch()


def _connect_and_acquire(driver_class: type[Driver], setup: Setup) -> None:
    with closing(driver_class(setup)) as driver:
        _acquire(driver, setup, min(driver.connect().max_sweeps, 2))


def _check_waveforms(waveforms: Waveforms, sweeps: int, duration_s: float) -> None:
    codes, slack_s = waveforms.codes, 0.01 * duration_s + 2 * waveforms.dt_s
    assert codes.ndim == 2 and len(codes) == sweeps, f"the codes are {codes.shape}, not {sweeps} x points"
    assert codes.dtype.kind == "f" or codes.itemsize <= 2, "codes must be floats, or of 8 or 16 bits"
    assert codes.flags.c_contiguous and codes.dtype.isnative, "codes must be in C order and native byte order"
    assert np.isfinite(waveforms.volts).all(), "some volts are not finite"
    assert abs(waveforms.t0_s) <= slack_s, "the record does not start at the trigger"
    assert abs(waveforms.times_s[-1] - duration_s) <= slack_s, "the record does not end with the sweep"


class _Fuse:
    """Counts the openings and writes of a set-up's links, and from a given one on makes everything fail."""

    def __init__(self, setup: Setup, after: int | None, failure: LinkError) -> None:
        self.operations = 0
        self.setup = replace(setup, opener=self._open)
        self._opener, self._after, self._failure = setup.opener, after, failure

    def check(self, counts: bool) -> None:
        self.operations += counts
        if self._after is not None and self.operations > self._after:
            raise self._failure

    def _open(self, spec: LinkSpec) -> Any:
        self.check(counts=True)
        return _FusedLink(self._opener(spec), self)


class _FusedLink:
    def __init__(self, link: Link, fuse: _Fuse) -> None:
        self._link, self._fuse = link, fuse

    def write(self, data: bytes) -> None:
        self._fuse.check(counts=False)
        self._link.write(data)
        with suppress(LinkError):  # the last write seems to succeed, as on a real socket
            self._fuse.check(counts=True)

    def close(self) -> None:
        self._link.close()

    def __getattr__(self, read: str) -> Any:
        self._fuse.check(counts=False)
        return getattr(self._link, read)
