"""One made-up record, written in the layouts of many instruments and as people save it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.errors import InputError
from daq.traces import describe_traces, read_text, read_traces

TIMES_S = -2e-3 + 5e-4 * np.arange(8)
VOLTS = np.array(
    [[0.25, -1.5, 0.75, 1.125, -0.5, 2.25, 0.125, 1.75], [3.5, 2.25, 4.5, -0.25, 1.5, 0.5, 2.75, 1.25]]
)


def rows(pattern, beside=(), filler=""):
    """Fields: i index, t seconds, ms, a and b volts, mv (a in millivolts), s the settings beside the data."""
    beside = [*beside, *[filler] * len(TIMES_S)]
    return "".join(
        pattern.format(i=i, i1=i + 1, t=f"{t:.4e}", ms=f"{t * 1e3:.2f}", a=a, b=b, mv=a * 1e3, s=beside[i])
        + "\n"
        for i, (t, a, b) in enumerate(zip(TIMES_S, *VOLTS, strict=True))
    )


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "trace.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


PLAIN = "time_s,CH1,CH2\n" + rows("{t},{a},{b}")
TEK_SETTINGS = ["Record Length,8,Points", "Sample Interval,5e-4,s", "Trigger Point,4,Samples", "Source,CH1,"]
LAYOUTS = {
    "siglent": (
        "Record Length,Analog:8\nSample Interval,CH1:0.0005000\nVertical Units,CH1:V\nHorizontal Units,us\n"
        "Model Number,SDS1202X-E\nSource,CH1\nSecond,Volt\n" + rows("{t},{a}"),
        "CH1",
    ),
    "siglent, value for a unit": (
        "Record Length,Analog:8\nSource,C3,C4\nSecond,Value,Value\n" + rows("{t},{a},{b}"),
        "C3,C4",
    ),
    "siglent, headings beside settings": (
        "Record Length,8,,Source,CH1,CH2\nSample Interval,CH1:0.0005 CH2:0.0005,,Second,Volt,Volt\n"
        + rows("{s},,{t},{a},{b}", ["Vertical Unit,CH1:V CH2:V", "Horizontal Scale,0.001"], ","),
        "CH1,CH2",
    ),
    "tektronix mso": (
        "Model,MSO64\nHorizontal Units,s\nSample Interval,5.0e-04\nRecord Length,8\nZero Index,4.0\n\n"
        "Labels,\nTIME,CH1,REF7\n" + rows("{t},{a},{b}"),
        "CH1,REF7",
    ),
    "tektronix mso, groups": (
        "Model,MSO58,,,\nChannel,CH1,,Channel,CH5\nSample Interval,5e-4,,Sample Interval,5e-4\n"
        "Record Length,8,,Record Length,8\n\nTIME,CH1,,TIME,CH5\n" + rows("{t},{a},,{t},{b}"),
        "CH1,CH5",
    ),
    "tektronix tds": (rows("{s},{t},{a},", TEK_SETTINGS, ",,"), "CH1"),
    "tektronix tds, groups": (rows("{s},{t},{a},,{s},{t},{b}", TEK_SETTINGS[:3], ",,"), "column 5,column 11"),
    "lecroy": (
        "LECROYHDO6104,12345,Waveform\nSegments,1,SegmentSize,8\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,03-Mar-2021 10:20:30,0\nTime,Ampl\n" + rows("{t},{a}"),
        "Ampl",
    ),
    "picoscope": (
        "Time,Channel A,Channel B\n(ms),(mV),(V)\n\n" + rows("{ms},{mv},{b}"),
        "Channel A,Channel B",
    ),
    "picoscope, translated": (
        "Zeit;Kanal A;Kanal B\n(ms);(mV);(V)\n\n" + rows("{ms};{mv};{b}").replace(".", ","),
        "Kanal A,Kanal B",
    ),
    "keysight, empty rows at the ends": (
        "x-axis,1,3\nsecond,Volt,Volt\n-2.5e-3,,\n" + rows("{t},{a},{b}") + "+2.0E-03,,\n",
        "1,3",
    ),
    "keysight infiniium": (
        "Revision:,0\nType:,raw\nStart:,0\nPoints:,8\nXInc:,5E-4\nXOrg:,-2E-3\nYUnits:,Volt\nData:,\n"
        + rows("{a}"),
        "column 1",
    ),
    "rigol, index from 1": (
        "X,CH2,Start,Increment,\nSequence,Volt,-2.5e-03,5.0e-04,\n" + rows("{i1},{a},"),
        "CH2",
    ),
    "rigol, timing in the heading": (
        "CH1V,CH2V,t0 =-2.0e-03, tInc = 5.0e-04,\n" + rows("{a},{b},,"),
        "CH1,CH2",
    ),
    "rigol, a time column each": (
        "X(CH1),CH1,X(CH2),CH2,\nSecond,Volt,Second,Volt,\n" + rows("{t},{a},{t},{b},"),
        "CH1,CH2",
    ),
    "rigol, unnamed axis": (",CH2,CH4\nSecond,Volt,Volt\n" + rows("{t},{a},{b}, "), "CH2,CH4"),
    "yokogawa": (
        '"Model Name","DLM2000"\n"TraceName","CH1","CH3"\n"BlockSize",8,8\n"VUnit","mV","V"\n'
        '"HResolution",5.0E-04,5.0E-04\n"HOffset",-2.0E-03,-2.0E-03\n"Time",12:33:56.1,12:33:56.1\n\n'
        + rows(",{mv},{b},"),
        "CH1,CH3",
    ),
    "owon": (
        "Channel  :,CH1\nStart time:,-2ms\nTime interval  :,500.0uS\n\nindex,CH1_Voltage(mV)\n"
        + rows("{i},{mv}"),
        "CH1_Voltage",
    ),
    "digilent": (
        "#Digilent WaveForms Oscilloscope Acquisition\n#Sample rate: 2000Hz\n#Samples: 8\n\n"
        "Time (s),Channel 1 (V),Channel 2 (V)\n" + rows("{t},{a},{b}"),
        "Channel 1,Channel 2",
    ),
    "index and time": ("nr,t/ms,ch1 [mV]\n" + rows("{i},{ms},{mv}"), "ch1"),
    "gw instek": (
        "Source,CH2,\nSampling Period,5.0E-04,\nMode,Detail,\nWaveform Data,\n" + rows("{t},{a},"),
        "CH2",
    ),
    "two time columns": ("t (s),t (ms),CH1\n" + rows("{t},{ms},{a}"), "CH1"),
    "a lock-in's time constant": (
        "Time (s),X (V),Time constant (s),Y (V)\n" + rows("{t},{a},0.01,{b}"),
        "X,Y",
    ),
    "index last": ("CH1 (m V),time (s),#\n" + rows("{mv},{t},{i}"), "CH1"),
    "dashes for no unit": ("n,time,CH1\n-,ms,-\n" + rows("{i},{ms},{a}"), "CH1"),
    "T for transmission": ("time_s,T\n" + rows("{t},{a}"), "T"),
    "numpy": ("# time (s)  probe (V)\n" + rows("{t}  {a}"), "probe"),
    "spaces and decimal commas": ("time_s a b\n" + rows("{t} {a} {b}").replace(".", ","), "a,b"),
    "axis last, and notes": ("CH1,note,TIME_MS\n" + rows("{a},looks fine,{ms}"), "CH1"),
    "tabs": (PLAIN.replace(",", "\t"), "CH1,CH2"),
    "excel's sep line": ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ","), "CH1,CH2"),
    "quoted decimal commas": ("time_s,CH1\n" + rows('"{t}","{a}"').replace(".", ","), "CH1"),
    "titles and blank rows": (
        "Run 7, cell 3\n2026\nby the window\n,,\n" + PLAIN.replace("\n", "\n\n"),
        "CH1,CH2",
    ),
    "typographic minus": (PLAIN.replace("-", "\u2212"), "CH1,CH2"),
    "falling axis": ("time_s,CH1,CH2\n" + "\n".join(PLAIN.splitlines()[:0:-1]), "CH1,CH2"),
}


@pytest.mark.parametrize(("text", "channels"), LAYOUTS.values(), ids=LAYOUTS)
def test_layout_gives_the_record(saved, text, channels):
    traces = read_traces(saved(text))
    assert (traces.axis_kind, ",".join(traces.channels), traces.warnings) == ("time_s", channels, ())
    np.testing.assert_allclose(traces.axis, TIMES_S, atol=1e-12)
    np.testing.assert_allclose(traces.values[:, 0], VOLTS[: len(traces.channels)])


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(saved, encoding, line_end):
    text = "Zelle über µ\nt (µs),U (V)\n1,0.5\n3,0.25\n"
    path = saved(text.replace("\n", line_end), encoding)
    traces = read_traces(path)
    assert read_text(path) == text
    assert traces.dt_s == pytest.approx(2e-6)
    assert any("line 1: not UTF-8" in note for note in traces.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("heading", "to_hz"),
    [
        ("detuning_hz", 1),
        ("DETUNING_MHZ", 1e6),
        ("Detuning [kHz]", 1e3),
        ("f / GHz", 1e9),
        ("delta_rad_s", 0.5 / np.pi),
    ],
)
def test_detuning_units(saved, heading, to_hz):
    traces = read_traces(saved(f"{heading};signal\n-1.234,5;0,5\n2.000,0;0,25\n"))
    assert traces.axis_kind == "detuning_hz"
    np.testing.assert_allclose(traces.axis, np.array([-1234.5, 2000]) * to_hz)


WARNED = {
    "no heading": (rows("{t},{a},{b}"), "line 1, column 1: the axis has no unit and was read as time"),
    "shorter than stated": ("Record Length,100\n" + PLAIN, "line 10: the file ends after 8 of the 100"),
    "cut in mid-line": (PLAIN + "2.0e-03,0.7", "line 10: the last line is cut short"),
    "a lock-in's drifting frequency": (
        "Time (s),Frequency (Hz),X (V),Y (V)\n" + rows("{t},1000.{i},{a},{b}"),
        "line 2: column 2 is no sweep of a laser",
    ),
    "times that count down": (
        "#,Time(ms),CH1,CH2\n" + rows("{i},-{i}.5,{a},{b}"),
        "line 2: the times fall while the samples' numbers rise",
    ),
    "totals": (PLAIN + "Total,4.25,16\n", "line 10: the text from here on is not data"),
}


@pytest.mark.parametrize(("text", "warning"), WARNED.values(), ids=WARNED)
def test_doubt_is_voiced(saved, text, warning):
    traces = read_traces(saved(text))
    np.testing.assert_allclose(traces.values[:, 0], VOLTS)
    assert len(traces.warnings) == 1 and warning in traces.warnings[0]


REFUSED = {
    "a word among numbers": (PLAIN.replace("1.125", "1.1x5"), "line 5, column 2: '1.1x5' is not a number"),
    "a word in the first row": (PLAIN.replace("-2.0000e-03", "oops"), "line 2: 'oops' is not a number"),
    "a word in the axis": (PLAIN.replace("-1.0000e-03", "oops"), "line 4: 'oops' is not a number"),
    "mixed decimal marks": (
        PLAIN.replace(",", ";").replace("1.125", "1,12"),
        "line 5, column 2: .* decimal mark",
    ),
    "one decimal comma": (PLAIN.replace("1.125", "1,125"), "line 5: this row has more numbers"),
    "axis turns back": (PLAIN.replace("-1.0000e-03", "-1.9e-03"), "line 4: the axis turns back"),
    "hole in the axis": (PLAIN.replace("-1.0000e-03", ""), "line 4: the axis has no value"),
    "unknown unit": (PLAIN.replace("time_s", "time (ticks)"), "'ticks' is not a unit"),
    "detuning with no unit": ("detuning,signal\n-5,0.1\n5,0.2\n", "line 2, column 1: the axis has no unit"),
    "units in cells": ("time_s,a,b\n" + rows("{t},{a},{b} mV"), "line 2, column 3: .*belongs in the heading"),
    "stacked channels": (
        "#dt=1e-3\n" + rows("{a}") + "#CHANNEL:CH2\n" + rows("{b}"),
        "line 10: text interrupts",
    ),
    "headings only": ("time_s,CH1\n", "no rows of numbers"),
    "empty": ("", "is empty"),
    "zeroed sector": (PLAIN * 30 + "\0" * 512 + PLAIN, "line 271: not a text file, or damaged"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_ambiguity_is_refused_with_file_line_and_cause(saved, text, message):
    with pytest.raises(InputError, match=rf"trace\.csv.*{message}"):
        read_traces(saved(text))


@pytest.mark.parametrize("hole", ["", "NaN", "#N/A", "∞", "-Infinity", "9.9E+37"])
def test_holes_stay_holes(saved, hole):
    traces = read_traces(saved(PLAIN.replace("1.125", hole)))
    np.testing.assert_array_equal(traces.values[:, 0], np.where(VOLTS == 1.125, np.nan, VOLTS))
    assert "line 5: CH1 has no value" in traces.warnings[0]
    assert np.isnan(traces.waveforms(0).volts[0, 3])


def test_segments_become_sweeps(saved):
    restarting = "Time (s),Ampl\n" + rows("{t},{a}") + rows("{t},{b}")
    running_on = "Segments,2,SegmentSize,8\nTime (s),Ampl\n" + rows("{i},{a}") + rows("10{i},{b}")
    for text in (restarting, running_on):
        np.testing.assert_array_equal(read_traces(saved(text)).values, VOLTS[None])
    cut = read_traces(saved(restarting + "-2e-3,1.0\n-1.5e-3,1.5\n"))
    assert cut.values.shape == (1, 2, 8) and "line 18: the last sweep has 2 of 8" in cut.warnings[0]


def test_min_max_records_are_described_as_stored_and_fitted_by_their_middle(saved):
    columns = saved("in s,C1 Min in V,C1 Max in V\n" + rows("{t},{a},{b}"))
    assert describe_traces(columns)["channels"] == ["C1 Min", "C1 Max"]
    assert read_traces(columns).channels == ("C1",)
    np.testing.assert_array_equal(read_traces(columns).values[0, 0], VOLTS.mean(axis=0))
    pairs = saved("Point Format,ENV\n" + PLAIN)
    assert describe_traces(pairs)["samples"] == 8
    np.testing.assert_array_equal(read_traces(pairs).values[:, 0], VOLTS.reshape(2, 4, 2).mean(axis=2))


def test_coarsely_rounded_times_are_evened(saved):
    traces = read_traces(
        saved("Second,Volt\n" + "".join(f"{-5.11e-3 + 4e-6 * i:.2e},0.5\n" for i in range(101)))
    )
    np.testing.assert_allclose(np.diff(traces.axis), 4e-6)
    assert "as if rounded" in traces.warnings[0]


def test_channels_on_different_axes_are_aligned(saved):
    lines = "".join(f"{t},{t / 8},{t + 0.5},{(t + 0.5) / 4}\n" for t in range(8))
    traces = read_traces(saved("t (s),A,t (s),B\n" + lines))
    np.testing.assert_allclose(traces.values[:, 0], [np.arange(1, 8) / 8, np.arange(1, 8) / 4])
    assert "axes differ" in traces.warnings[0]


def test_readings_alone_have_no_axis(saved):
    traces = read_traces(saved(rows("{a},{b}")))
    assert (traces.axis_kind, traces.dt_s, traces.values.shape) == ("sample", None, (2, 1, 8))


def test_a_lock_in_s_frequency_yields_to_a_ramp_and_is_doubted_alone(saved):
    assert read_traces(saved("f (Hz),piezo (V),R\n" + rows("1000.{i},5.{i},{a}"))).axis_kind == "ramp_v"
    assert "moves by only 0.7 Hz" in read_traces(saved("f (Hz),R\n" + rows("1000.{i},{a}"))).warnings[0]


def test_a_current_is_not_taken_for_a_time(saved):
    traces = read_traces(saved("dl:current (mA),signal\n" + rows("5.{i},{a}")))
    assert (traces.axis_kind, traces.channels) == ("sample", ("dl:current", "signal"))


def test_times_of_day_serve_where_nothing_else_does(saved):
    stamps = [
        f"2026-01-0{2 + (n > 1)}T{'23:59:59' if n < 2 else f'00:00:0{n // 2 - 1}'}.{5 * (n % 2)}"
        for n in range(8)
    ]
    table = "time,Y[0]\n" + rows("{s},{a}", stamps)
    np.testing.assert_allclose(read_traces(saved(table)).axis, np.arange(8) / 2)
    assert read_traces(saved("t0,02/01/2026 23:59:59\ndelta t,0.49\n\n" + table)).dt_s == pytest.approx(0.49)


def test_a_trace_along_a_row(saved):
    signal = np.cos(np.arange(200)).round(3)
    text = f"detuning (MHz),{','.join(map(str, range(200)))}\nprobe,{','.join(map(str, signal))}\n"
    traces = read_traces(saved(text))
    assert (traces.channels, traces.axis[-1]) == (
        ("probe",),
        199e6,
    ) and "its rows were read" in traces.warnings[0]
    np.testing.assert_array_equal(traces.values[0, 0], signal)


def test_a_swept_frequency_is_preferred_to_the_time(saved):
    traces = read_traces(saved("Time (s),Frequency (MHz),signal\n" + rows("{t},100{i},{a}")))
    assert (traces.axis_kind, traces.axis[1]) == ("detuning_hz", 1001e6)


def test_a_channel_that_rises_is_no_axis_where_the_interval_is_stated(saved):
    traces = read_traces(saved("Sample Interval,5e-4\nCH1,CH2\n" + rows("0.{i}1,{a}")))
    assert (traces.channels, traces.dt_s) == (("CH1", "CH2"), 5e-4)


@pytest.mark.parametrize("name", ["trace.csv", "trace.Wfm.csv"])
def test_rohde_schwarz_pair_is_read_by_either_name(saved, name):
    folder = saved("SourceType:eRS_SOURCE:\nResolution:5e-004:\nRecordLength:8:\nXStart:-0.002:\n").parent
    (folder / "trace.Wfm.csv").write_text(rows("{a};{b}"))
    traces = read_traces(folder / name)
    np.testing.assert_allclose(traces.axis, TIMES_S, atol=1e-12)
    np.testing.assert_array_equal(traces.values[:, 0], VOLTS)


def test_channel_by_name_or_number(saved):
    traces = read_traces(saved(PLAIN.replace("CH1", "CH4")))
    assert [traces.channel_index(name) for name in ("CH4", "ch2", "2", "4")] == [0, 1, 1, 0]
    with pytest.raises(InputError, match="it has CH4, CH2"):
        traces.channel_index("1")
    assert read_traces(saved(PLAIN.replace("CH", "Fine In "))).channel_index("2") == 1


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(sorted(LAYOUTS)),
    st.integers(0, 500),
    st.integers(0, 200),
    st.text('09,;\n "#e-.x', max_size=4),
)
def test_damage_never_ends_in_a_traceback(tmp_path_factory, layout, at, removed, inserted):
    text = LAYOUTS[layout][0]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text[: at % len(text)] + inserted + text[at % len(text) + removed :], encoding="utf-8")
    try:
        assert (np.diff(read_traces(path).axis) > 0).all()
    except InputError as error:
        assert "damaged.csv" in str(error)
