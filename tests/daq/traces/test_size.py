import numpy as np
import pytest

from daq.errors import InputError, RunError
from daq.traces import formats, read_text, read_traces, size, sources


@pytest.fixture
def small_limits(monkeypatch):
    """A trace may have 1000 samples, and files are sampled and counted in small pieces."""
    monkeypatch.setattr(size, "MAX_POINTS", 1000)
    monkeypatch.setattr(size, "_BLOCK_BYTES", 101)
    monkeypatch.setattr(sources, "_SAMPLE_BYTES", 1000)


def save(path, samples, line_end="\n", encoding="utf-8"):
    lines = ["Model,DS1054", "time_s,CH1", *(f"{at}.000,0.5" for at in samples), "saved at 10 am"]
    path.write_bytes(line_end.join(lines).encode(encoding))
    return path


@pytest.mark.parametrize(
    ("line_end", "encoding"), [("\n", "utf-8"), ("\r\n\r\n", "utf-16"), ("\r", "cp1252")]
)
def test_one_row_too_many_is_refused_unread(tmp_path, small_limits, monkeypatch, line_end, encoding):
    assert len(read_traces(save(tmp_path / "a.csv", range(1000), line_end, encoding)).axis) == 1000
    monkeypatch.delattr(sources, "read_text")
    with pytest.raises(InputError, match="has 1,001 rows; the limit"):
        read_traces(save(tmp_path / "a.csv", range(1001), line_end, encoding))


def test_many_sweeps_may_have_more_rows_than_one_trace(tmp_path, small_limits):
    assert read_traces(save(tmp_path / "a.csv", np.tile(range(20), 60))).values.shape == (1, 60, 20)


def test_text_past_a_stated_limit(tmp_path):
    with pytest.raises(InputError, match="the limit is 10"):
        read_text(save(tmp_path / "a.csv", range(3)), limit_bytes=10)


def test_lack_of_memory_names_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "table_of_lines", lambda *_: np.empty(2**60, np.uint8))
    with pytest.raises(RunError, match=r"not enough memory to read .*a\.csv"):
        read_traces(save(tmp_path / "a.csv", range(3)))
