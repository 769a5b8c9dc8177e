"""HDF5, MATLAB and TDMS files, written by the libraries of those formats in the layouts of several makers."""

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat
from scipy.sparse import eye_array

from daq.errors import InputError
from daq.traces import is_foreign_hdf5, read_traces

TIMES_S = -2e-3 + 5e-4 * np.arange(8)
CODES = np.random.default_rng(0).integers(-900, 900, (12, 8)).astype(np.int16)
VOLTS = CODES / 256 + 0.125
KEYSIGHT = {"XInc": 5e-4, "XOrg": -2e-3, "YInc": 1 / 256, "YOrg": 0.125, "XUnits": "Second", "YUnits": "Volt"}
WAVEFORM = {"wf_increment": 5e-4, "wf_start_offset": -2e-3}


def hdf5(arrays, attributes=None, **options):
    def write(path):
        with h5py.File(path, "w", **options) as file:
            file.update(arrays)
            for name, values in (attributes or {}).items():
                file[name].attrs.update(values)

    return write


def matlab(variables, **options):
    return lambda path: savemat(path, variables, appendmat=False, **options)


def matlab_7_3(path):
    arrays = {"t": TIMES_S[None], "y": VOLTS[:1], "source": np.array([[ord(c)] for c in "Ref 2"], np.uint16)}
    hdf5({**arrays, "#refs#/a": VOLTS}, {"source": {"MATLAB_class": b"char"}}, userblock_size=512)(path)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def tdms(*channels):
    def write(path):
        with TdmsWriter(path) as writer:
            writer.write_segment([ChannelObject(*channel) for channel in channels])

    return write


SEGMENTS = {f"Waveforms/Channel 4/Channel 4 Seg{n}Data": codes for n, codes in enumerate(CODES, 1)}
LINEAR = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear", "NI_Scale[0]_Linear_Slope": 1 / 256}
LINEAR |= {"NI_Scale[0]_Linear_Y_Intercept": 0.125}
STAMPS = np.datetime64("2026-01-02T10:00:00") + np.arange(8) * np.timedelta64(500, "ms")
FILES = {
    "keysight, volts beside a scale": (
        hdf5({"Waveforms/Channel 1/Channel 1 Data": VOLTS[0]}, {"Waveforms/Channel 1": KEYSIGHT}),
        "Channel 1",
    ),
    "keysight, twelve segments of codes": (hdf5(SEGMENTS, {"Waveforms/Channel 4": KEYSIGHT}), "Channel 4"),
    "tektronix": (hdf5({"Data": VOLTS[0], "Spacing": [5e-4], "StartTime": [-2e-3]}), "Data"),
    "units as attributes": (
        hdf5(
            {"run/time": 1e3 * TIMES_S, "run/pd": 1e3 * VOLTS[0]},
            {"run/time": {"units": "ms"}, "run/pd": {"units": "mV"}},
        ),
        "pd",
    ),
    "records": (hdf5({"table": np.rec.fromarrays([TIMES_S, *VOLTS[:2]], names="time_s,a,b")}), "a,b"),
    "beside a sparse matrix": (matlab({"time_s": TIMES_S, "y": VOLTS[0], "s": eye_array(8), "e": {}}), "y"),
    "a sweep a row": (hdf5({"time_s": TIMES_S, "signal": VOLTS}), "signal"),
    "a sweep a column": (matlab({"time_s": TIMES_S, "signal": VOLTS.T}, do_compression=True), "signal"),
    "times for each sweep": (matlab({"time_s": np.tile(TIMES_S, (12, 1)).T, "y": VOLTS.T}), "y"),
    "picoscope": (
        matlab({"A": VOLTS[0], "B": VOLTS[1], "Tstart": -2e-3, "Tinterval": 5e-4, "Length": 8}, format="4"),
        "A,B",
    ),
    "keysight, structures": (
        matlab({f"Channel_{n + 1}": {"Data": CODES[n], **KEYSIGHT} for n in range(2)}),
        "Channel_1,Channel_2",
    ),
    "tektronix, no times": (
        matlab({"data": VOLTS[0], "sampleInterval": 5e-4, "zeroIndex": 4.0, "waveformSource": "ch3"}),
        "ch3",
    ),
    "a matrix with a legend": (
        matlab(
            {
                "moku": {
                    "data": np.c_[TIMES_S, VOLTS[:2].T],
                    "legend": np.array(["Time (s)", "A (V)", "B (V)"], object),
                }
            }
        ),
        "A,B",
    ),
    "tdms, scaled": (
        tdms(
            ("g", "ai0", CODES[0], WAVEFORM | LINEAR),
            ("g", "ai1", 1e3 * VOLTS[1], WAVEFORM | {"unit_string": "mV"}),
        ),
        "ai0,ai1",
    ),
    "tdms, a time channel": (tdms(("g", "Time (s)", TIMES_S), ("g", "probe", VOLTS[0])), "probe"),
}


@pytest.mark.parametrize(("write", "channels"), FILES.values(), ids=FILES)
def test_file_gives_the_record(tmp_path, write, channels):
    write(tmp_path / "trace")
    traces = read_traces(tmp_path / "trace")
    assert (traces.axis_kind, ",".join(traces.channels), traces.warnings) == ("time_s", channels, ())
    np.testing.assert_allclose(traces.axis, TIMES_S, atol=1e-12)
    sweeps = traces.values.reshape(-1, 8)
    np.testing.assert_allclose(sweeps, VOLTS[: len(sweeps)])
    assert len(sweeps) in (len(traces.channels), len(VOLTS))


DOUBTED = {
    "matlab 7.3": (matlab_7_3, "read as time in seconds"),
    "a bare matrix": (matlab({"m": np.c_[TIMES_S, VOLTS[0]]}), "read as time in seconds"),
    "a spectrum": (hdf5({"F/FData": VOLTS[0]}, {"F": KEYSIGHT | {"XUnits": "Hertz"}}), "is a spectrum"),
    "a spectrum beside a trace": (
        hdf5(
            {"C/Data": VOLTS[0], "F/Data": VOLTS.ravel()}, {"C": KEYSIGHT, "F": KEYSIGHT | {"XUnits": "Hz"}}
        ),
        "left out: F/Data",
    ),
    "no axis": (matlab({"y": VOLTS[0]}), "samples are only counted"),
    "a stray array": (matlab({"time_s": TIMES_S, "y": VOLTS[0], "junk": np.ones(99)}), "left out: junk"),
    "a slow channel": (
        tdms(("g", "probe", VOLTS[0], WAVEFORM), ("g", "heat", VOLTS[1, :3], {"wf_increment": 1.0})),
        "left out: g/heat",
    ),
    "a group for each run": (
        tdms(*((f"run {n}", "probe", VOLTS[n], WAVEFORM) for n in range(3))),
        "its successive sweeps",
    ),
}


@pytest.mark.parametrize(("write", "warning"), DOUBTED.values(), ids=DOUBTED)
def test_doubt_is_voiced(tmp_path, write, warning):
    write(tmp_path / "trace")
    traces = read_traces(tmp_path / "trace")
    np.testing.assert_allclose(traces.values[0], VOLTS[: traces.values.shape[1]])
    assert len(traces.channels) == len(traces.warnings) == 1 and warning in traces.warnings[0]


def test_codes_with_no_scale_are_doubted(tmp_path):
    hdf5({"y": CODES[0], "dt": 1e-3})(tmp_path / "trace")
    assert "may be ADC codes" in read_traces(tmp_path / "trace").warnings[0]


def test_a_scale_that_the_library_does_not_know_is_voiced(tmp_path, capfd):
    odd = LINEAR | {"NI_Scale[0]_Scale_Type": "Odd"}
    tdms(("g", "ai0", VOLTS[0], WAVEFORM | odd))(tmp_path / "trace")
    assert "Odd" in read_traces(tmp_path / "trace").warnings[0] and not capfd.readouterr().err


def test_clock_times_count_from_the_first(tmp_path):
    tdms(("g", "Time", STAMPS), ("g", "probe", VOLTS[0]))(tmp_path / "trace")
    np.testing.assert_allclose(read_traces(tmp_path / "trace").axis, np.arange(8) / 2)


def test_power_sweep_and_piezo_scan(tmp_path):
    matlab({"detuning_MHz": -np.arange(8), "transmission": VOLTS, "rf_power_dbm": np.arange(12)})(
        tmp_path / "a"
    )
    sweep = read_traces(tmp_path / "a")
    assert (sweep.axis_kind, sweep.axis[0], sweep.rf_power_dbm[-1]) == ("detuning_hz", -7e6, 11)
    np.testing.assert_array_equal(sweep.values[0], VOLTS[:, ::-1])
    matlab({"piezo_V": 50 + np.arange(8) / 4, "signal": VOLTS[0]})(tmp_path / "b")
    scan = read_traces(tmp_path / "b")
    assert (scan.axis_kind, scan.channels, scan.axis[-1]) == ("ramp_v", ("signal",), 51.75)


@pytest.mark.parametrize("name", ["tektronix", "picoscope", "keysight, structures", "tdms, scaled"])
def test_cut_file_is_never_read_in_silence(tmp_path, name):
    path = tmp_path / "trace"
    FILES[name][0](path)
    path.write_bytes(path.read_bytes()[:-5])
    try:
        said = " ".join(read_traces(path).warnings)
    except InputError as error:
        said = str(error)
    assert "truncated" in said


def test_no_damaged_byte_of_a_matlab_file_crashes_the_reader(tmp_path):
    path = tmp_path / "trace"
    matlab({"s": {"y": VOLTS[0], "dt": 1.0, "unit": "V"}})(path)
    whole, refused = path.read_bytes(), 0
    for at in range(128, len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x68]) + whole[at + 1 :])
        try:
            read_traces(path)
        except InputError:
            refused += 1
    assert refused > 50


def sparse(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("y", (10**12,), "f4", chunks=(1000,))


def external(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("y", (8,), "f4", external=[(str(path.with_name("other")), 0, 32)])


REFUSED = {
    "huge": (sparse, "declares 1,000,000,000,000 values"),
    "external": (external, "in other files"),
    "endless scales": (tdms(("g", "a", CODES[0], LINEAR | {"NI_Number_Of_Scales": 2**30})), "scales"),
    "only settings": (hdf5({"dt": 1.0}), "no array of real numbers"),
    "complex": (matlab({"y": 1j * VOLTS[0], "dt": 1.0}), "no array of real numbers"),
    "a capture": (hdf5({}, {"/": {"format": "rydaq-capture"}}), "is a capture"),
}


@pytest.mark.parametrize(("write", "message"), REFUSED.values(), ids=REFUSED)
def test_refusal_names_its_cause(tmp_path, write, message):
    write(tmp_path / "trace")
    with pytest.raises(InputError, match=message):
        read_traces(tmp_path / "trace")


def test_a_file_that_is_open_elsewhere_is_read(tmp_path):
    FILES["tektronix"][0](tmp_path / "scope.h5")
    with h5py.File(tmp_path / "scope.h5"):
        assert read_traces(tmp_path / "scope.h5").channels == ("Data",)


def test_only_a_sound_file_of_another_program_is_foreign(tmp_path):
    FILES["tektronix"][0](tmp_path / "scope.h5")
    REFUSED["a capture"][0](tmp_path / "run.h5")
    (tmp_path / "cut.h5").write_bytes((tmp_path / "run.h5").read_bytes()[:100])
    assert [path.name for path in tmp_path.iterdir() if is_foreign_hdf5(path)] == ["scope.h5"]
