import io
import struct
import zipfile

import numpy as np
import pytest

from daq.errors import InputError
from daq.traces import read_arrays, read_traces

CODES = np.array([[-100, 0, 50, 120], [7, -8, 9, -10]])


def lecroy(order, width):
    descriptor = bytearray(346)
    descriptor[:26] = b"WAVEDESC".ljust(16, b"\0") + b"LECROY_2_3"
    fields = [
        (32, "2H", width - 1, order == "<"),
        (36, "4I", 346, 6, 0, 32),
        (60, "I", 8 * width),
        (116, "I", 8),
    ]
    fields += [(144, "I", 2), (156, "2f", 0.5, 1.0), (176, "fd", 0.25, -1.0), (344, "H", 2)]
    for offset, code, *values in fields:
        struct.pack_into(order + code, descriptor, offset, *values)
    triggers = struct.pack(order + "4d", 0, -1, 0.125, -1)
    return bytes(descriptor) + b"remark" + triggers + CODES.astype(f"{order}i{width}").tobytes()


def old_lecroy():
    descriptor = bytearray(320)
    descriptor[:26] = b"WAVEDESC".ljust(16, b"\0") + b"LECROY_1_0"
    struct.pack_into(">2H5I", descriptor, 32, 1, 0, 320, 0, 0, 16, 0)
    struct.pack_into(">16sI12xI8x2f6xfd", descriptor, 76, b"Trace2", 8, 2, 0.5, 1.0, 0.25, -1.0)
    return bytes(descriptor) + CODES.astype(">i2").tobytes()


def fastframe(codes=CODES, summary=0, x_unit=b"s"):
    """As real scopes write it: the frames after the first leave their own offsets blank."""
    header = bytearray(838 + 54 * (len(codes) - 1))
    header[:10] = b"\x0f\x0f:WFM#003"
    fields = [(15, "BI", 2, len(header)), (72, "I", len(codes) - 1), (122, "I", 2), (154, "H", summary)]
    fields += [(168, "2d", 0.5, -1), (488, "2d", 0.25, -1), (508, "2s", x_unit), (822, "4I", 4, 12, 16, 16)]
    for offset, code, *values in fields:
        struct.pack_into("<" + code, header, offset, *values)
    return bytes(header) + np.pad(codes, ((0, 0), (2, 2)), constant_values=999).astype("<i2").tobytes()


def siglent():
    """Channels 1 and 3 at 12.5 V a division, with an offset of 1000 mV and junk in a unit word."""
    header = bytearray(0x800)
    struct.pack_into("<4I" + 8 * "dII", header, 0, 1, 0, 1, 0, *4 * (12.5, 8, 0), *4 * (1000, 7, 0))
    struct.pack_into("<dIIdIIIdII", header, 0xD4, 0.125, 8, 17, 0.125, 8, 17, 4, 4, 8, 0x3139EC70)
    return bytes(header) + (CODES + 128).astype("u1").tobytes()


def newer_siglent():
    """Words of 16 bits, and a stated number of divisions and of codes in each."""
    header = bytearray(0x800)
    struct.pack_into("<5I" + 8 * "dI28x", header, 0, 2, 1, 0, 1, 0, *4 * (15, 8), *4 * (1, 8))
    struct.pack_into("<dI28xdI28xIdI", header, 0x198, 0.2, 8, 0, 8, 4, 4, 8)
    struct.pack_into("<B7x5I", header, 0x260, 1, 10, *4 * [7680])
    return bytes(header) + (256 * (CODES + 128)).astype("<u2").tobytes()


def isf(name, codes):
    preamble = f':WFMP:BYT_N 2;ENC BIN;BN_F RI;BYT_O LSB;WFI "{name}, DC; 1V";NR_P 4;PT_F Y;'
    preamble += "XIN 0.25;XZE -0.5;PT_O 2;"
    return f"{preamble}YMU 0.5;YOF 4;YZE 1;:CURV #18".encode() + codes.astype("<i2").tobytes()


def keysight(*labels):
    body = b""
    for label, codes in zip(labels, CODES, strict=True):
        body += struct.pack(
            "<5if3d2i16s16s24s16sdI", 140, 1, 1, 4, 1, 1, -1, 0.25, -1, 2, 1, b"", b"", b"DSO:1", label, 0, 0
        )
        body += struct.pack("<ihhi", 12, 1, 4, 16) + (codes / 2 - 1).astype("<f4").tobytes()
    return b"AG10" + struct.pack("<2i", 12 + len(body), 2) + body


FILES = {
    "lecroy, 8 bits": (lecroy("<", 1), ("C3",)),
    "lecroy, big-endian": (lecroy(">", 2), ("C3",)),
    "lecroy, old layout": (old_lecroy(), ("Trace2",)),
    "tektronix fastframe": (fastframe(), ("CH1",)),
    "siglent": (siglent(), ("CH1", "CH3")),
    "siglent, version 3": (newer_siglent(), ("CH1", "CH3")),
    "isf, two channels": (isf("Ch1", CODES[0]) + b";" + isf("Ch2", CODES[1]), ("Ch1", "Ch2")),
    "keysight": (keysight(b"1", b"3"), ("1", "3")),
    "keysight, segments": (keysight(b"2", b"2"), ("2",)),
}


@pytest.mark.parametrize(("data", "channels"), FILES.values(), ids=FILES)
def test_whole_file_is_read_and_cut_file_is_refused(tmp_path, data, channels):
    path = tmp_path / "trace.bin"
    path.write_bytes(data)
    traces = read_traces(path)
    assert traces.channels == channels
    np.testing.assert_array_equal(traces.axis, [-1, -0.75, -0.5, -0.25])
    np.testing.assert_array_equal(traces.values.reshape(2, 4), CODES / 2 - 1)
    path.write_bytes(data[:-3])
    with pytest.raises(InputError, match="is truncated"):
        read_traces(path)


def test_a_summary_frame_is_no_sweep(tmp_path):
    (tmp_path / "a.wfm").write_bytes(fastframe(CODES[[0, 1, 1]], summary=1))
    traces = read_traces(tmp_path / "a.wfm")
    np.testing.assert_array_equal(traces.values[0], CODES / 2 - 1)
    assert "sums up the others" in traces.warnings[0]


def test_a_scale_that_has_met_no_real_file_is_doubted(tmp_path):
    (tmp_path / "a").write_bytes(newer_siglent())
    assert "has not been checked" in read_traces(tmp_path / "a").warnings[0]


def test_half_of_a_pair_asks_for_the_other(tmp_path):
    (tmp_path / "a.Wfm.bin").write_bytes(bytes(range(64)))
    (tmp_path / "b.bin").write_bytes(b'<?xml version="1.0"?><Database SaveItemType="Data">')
    for name, missing in (("a.Wfm.bin", "a.bin"), ("b.bin", "b.Wfm.bin")):
        with pytest.raises(InputError, match=f"put {missing}, which"):
            read_traces(tmp_path / name)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (fastframe(x_unit=b"Hz"), "a spectrum"),
        (b"\xd0\xcf\x11\xe0" + bytes(range(64)), "old or encrypted Excel"),
        (b"\x89PNG\r\n\x1a\n\0", "a picture"),
        (bytes(range(256)), "neither text nor"),
        (b"PK\x03\x04\0\0", "truncated"),
    ],
)
def test_other_files_are_named(tmp_path, data, message):
    (tmp_path / "trace.csv").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_traces(tmp_path / "trace.csv")


def test_npz_with_a_falling_axis_and_powers(tmp_path):
    np.savez(tmp_path / "a.npz", Detuning_MHz=[3, 2, 1, 0], transmission=CODES, rf_power_dbm=[-np.inf, 3])
    traces = read_traces(tmp_path / "a.npz")
    np.testing.assert_array_equal(traces.axis, [0, 1e6, 2e6, 3e6])
    np.testing.assert_array_equal(traces.values[0], CODES[:, ::-1])
    np.testing.assert_array_equal(traces.rf_power_dbm, [-np.inf, 3])


def test_npz_against_the_ramp(tmp_path):
    np.savez(tmp_path / "a.npz", piezo_mV=[0, 1, 2, 3], signal=CODES)
    traces = read_traces(tmp_path / "a.npz")
    assert (traces.axis_kind, traces.axis[-1]) == ("ramp_v", 3e-3)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"transmission": CODES.T}, "one trace a row"),
        ({"transmission": CODES * 1j}, "real numbers"),
        ({"transmission": np.array([{}], object)}, "pickled"),
        ({"transmission": CODES, "rf_power_dbm": [1]}, "there are 2 traces"),
        ({"y": CODES}, "it has detuning_hz, y"),
    ],
)
def test_npz_that_cannot_be_used(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", detuning_hz=np.arange(4), **arrays)
    with pytest.raises(InputError, match=message):
        read_traces(tmp_path / "a.npz")


@pytest.mark.parametrize(("count", "message"), [(10**13, "the limit"), (10**8, "is truncated")])
def test_declared_size_is_checked_before_memory_is_taken(tmp_path, count, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (count,)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("transmission.npy", header.getvalue())
    with pytest.raises(InputError, match=message):
        read_arrays(tmp_path / "a.npz")
