"""From a tabulated lens, through atoms, emulated scopes and the fit, to a calibrated angle."""

import numpy as np
import pytest

from tests.estimator import steady, thick_lens

BENCH = """
[fit]
atom = "cs"
scan = "probe"
[estimator]
window = 16
[stream]
endpoint = "tcp://127.0.0.1:0"
[generator]
driver = "keysight"
resource = "TCPIP::127.0.0.1::5041::SOCKET"
power_dbm = 0
max_power_dbm = 0
[turntable]
driver = "esp300"
resource = "socket://127.0.0.1:5042"
min_angle_deg = -20
max_angle_deg = 20
[simulator]
angles_deg = [6.4]
fading = false
polarisation = "fixed"
lo_power = 0
noise_rabi_hz = 1e4
peak_rabi_hz = 6e7
gain_error = 0.05
ranges_m = [{range_m}]
lens_table = '{table}'
[array]
cells = {array.cells}
spacing_wavelengths = {array.spacing_wavelengths}
[lens]
aperture_wavelengths = {lens.aperture_wavelengths}
focal_length_wavelengths = {lens.focal_length_wavelengths}
distance_wavelengths = {lens.distance_wavelengths}
propagation = "exact"
"""
SCOPE = """
[[instruments]]
name = "scope-{0}"
driver = "keysight"
resource = "TCPIP::127.0.0.1::51{0:02}::SOCKET"
channels = {{ 1 = {0}, 2 = {1}, 3 = {2}, 4 = {3} }}
range_v = [-0.1, 1.1]
"""


@pytest.mark.parametrize("name", ["biconvex", "full-wave"])
def test_one_horn_behind_a_thick_lens_through_the_whole_chain(cli, request, tmp_path, name):
    if name == "biconvex":
        array, lens, range_m, table = (
            thick_lens.ARRAY,
            thick_lens.LENS,
            thick_lens.RANGE_M,
            tmp_path / "lens.npz",
        )
        angles_deg, field = np.arange(-16, 16.1, 0.25), thick_lens.true_field()
        fields = [[field(angle_deg, range_m) for angle_deg in angles_deg]]
        np.savez(
            table, field=fields, angles_deg=angles_deg, ranges_wavelengths=[range_m / array.wavelength_m]
        )
    else:
        array, lens, range_m = steady.THICK_ARRAY, steady.THICK_LENS, 100 * steady.WAVELENGTH_M
        table = request.getfixturevalue("shared_data") / "full-wave" / "ptfe.npz"
    scopes = "".join(SCOPE.format(*range(first, first + 4)) for first in range(0, array.cells, 4))
    bench, scan, learned = (tmp_path / name for name in ("bench.toml", "scan.h5", "array.json"))
    bench.write_text(BENCH.format(array=array, lens=lens, range_m=range_m, table=table) + scopes, "utf-8")

    assert cli("scan", bench, "--simulate", "--angles-deg", "-15:15:1", "--out", scan).code == 0
    (summary,) = cli("calibrate", "array", scan, "--out", learned, "--json").lines
    assert summary["before_rms_deg"] > 0.3
    keys = ("--calibration", learned, "--windows", 2, "--out", tmp_path / "run.h5", "--json")
    lines = cli("run", bench, "--simulate", *keys).lines
    assert [[source["angle_deg"] for source in line["sources"]] for line in lines] == [
        pytest.approx([6.4], abs=0.05)
    ] * 2
    assert [line["warnings"] for line in lines] == [[], []]

    wrong = cli("calibrate", "array", f"{scan}=3", "--out", tmp_path / "new.json")
    assert (wrong.code, "is a scan of several angles" in wrong.stderr) == (2, True)
