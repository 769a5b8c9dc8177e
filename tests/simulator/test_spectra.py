import numpy as np
import pytest
from scipy.signal import find_peaks

from daq.atoms import find_transition
from daq.errors import InputError
from simulator.spectra import SpectrumTable, Vapor, VaporSettings
from simulator.spectra.mixture import mixture, sublevel_shares

MHZ = 1e6


def vapor(scan="coupling", atom="cs", **settings):
    return Vapor(VaporSettings(**settings), find_transition(atom), scan)


def two_peaks(cell, rabi_hz, reach_hz):
    detuning = np.linspace(-reach_hz, reach_hz, 801)
    line = cell.line(2 * np.pi * rabi_hz, detuning)
    maxima = 1 + np.flatnonzero((line[1:-1] > line[:-2]) & (line[1:-1] > line[2:]))
    tallest = np.sort(maxima[np.argsort(line[maxima])[-2:]])
    return detuning[tallest], line[tallest]


@pytest.mark.parametrize("scan", ["probe", "coupling"])
def test_the_table_agrees_with_rydiqule(shared_data, scan):
    reference = np.load(shared_data / "rydiqule" / f"cs_{scan}_scan.npz")
    cell, detuning = vapor(scan), reference["detuning_hz"]
    spectra = SpectrumTable(cell, detuning[-1])(reference["rabi_rad_s"], detuning)
    assert np.abs(spectra - reference["transmission"]).max() < 1e-3 * cell.peak_height
    assert cell.background(detuning) == pytest.approx(reference["background_transmission"], abs=1e-6)
    assert cell.linewidth_hz == pytest.approx(reference["eit_fwhm_hz"], rel=1e-3)


@pytest.mark.parametrize(
    ("probe", "coupling", "width"), [(1, 4, 4.7), (5, 4, 7.9), (1, 10, 11.9), (10, 10, 17)]
)
def test_strong_beams_broaden_the_line_as_rydiqule_finds(probe, coupling, width):
    cell = vapor(probe_rabi_hz=probe * MHZ, coupling_rabi_hz=coupling * MHZ)
    assert cell.linewidth_hz == pytest.approx(width * MHZ, rel=0.02)


def test_a_weak_probe_follows_the_continued_fraction_summed_over_velocities():
    rabi, rf_detuning, probe = 9 * MHZ, 3 * MHZ, np.linspace(-12, 12, 25)[:, None] * MHZ
    speed = np.linspace(-4, 4, 80001)
    velocity = speed * np.sqrt(2 * 1.380649e-23 * 295 / (84.912 * 1.66054e-27))
    one_photon = probe - velocity / 780.241e-9
    two_photon = one_photon + velocity / 480.005e-9
    upper = 0.3507 * MHZ - 1j * (two_photon - rf_detuning)
    rydberg = 0.3515 * MHZ - 1j * two_photon + (rabi / 2) ** 2 / upper
    driven = (1 / (3.135 * MHZ - 1j * one_photon + (2 * MHZ) ** 2 / rydberg)).real @ np.exp(-(speed**2))
    bare = (1 / (3.135 * MHZ - 1j * one_photon[12])).real @ np.exp(-(speed**2))
    cell = vapor("probe", "rb", probe_rabi_hz=1e3, rf_detuning_hz=rf_detuning)
    assert cell.transmission(2 * np.pi * rabi, probe[:, 0]) == pytest.approx(
        np.exp(-0.8 * driven / bare), abs=1e-4
    )


@pytest.mark.parametrize(
    ("atom", "scan", "factor"), [("cs", "probe", 0.5977), ("rb", "probe", 0.6152), ("rb", "coupling", 1)]
)
def test_the_splitting_scales_with_the_scan(atom, scan, factor):
    places, _ = two_peaks(vapor(scan, atom), 80 * MHZ, 50 * MHZ * factor)
    assert np.ptp(places) == pytest.approx(80 * MHZ * factor, rel=4e-3)


def test_rf_above_resonance_leaves_the_taller_peak_just_below_the_line():
    places, heights = two_peaks(vapor(rf_detuning_hz=10 * MHZ), 20 * MHZ, 20 * MHZ)
    assert places == pytest.approx([-6.2 * MHZ, 16.3 * MHZ], abs=0.1 * MHZ)
    assert heights[0] / heights[1] == pytest.approx(1.85, abs=0.03)


@pytest.mark.parametrize(
    "settings", [{"probe_rabi_hz": 10 * MHZ, "coupling_rabi_hz": 10 * MHZ}, {"rf_detuning_hz": -15 * MHZ}]
)
def test_the_table_agrees_with_exact_spectra_between_its_rows(settings):
    cell = vapor("probe", "rb", **settings)
    rabi = 2 * np.pi * cell.linewidth_hz * np.array([0.013, 0.31, 1.7, 9.3, 41, 900, 1e9])
    detuning = np.linspace(-12, 12, 157) * cell.linewidth_hz
    error = SpectrumTable(cell, detuning[-1])(rabi, detuning) - cell.transmission(rabi[:, None], detuning)
    assert np.abs(error).max() < 1.5e-3 * cell.peak_height


def test_a_sweep_too_wide_to_tabulate_is_refused():
    with pytest.raises(InputError, match="linewidths"):
        SpectrumTable(vapor(), 1e11)


def test_sublevels_split_by_their_dipoles_and_a_tilted_field_leaves_a_centre_line():
    detuning = np.linspace(-6, 110, 233) * MHZ
    for angle_deg, expected in ((0, [81.6, 100]), (90, [0, 81.6, 100])):
        cell = vapor("coupling", rf_polarisation_deg=angle_deg)
        line = cell.line(2 * np.pi * 200 * MHZ, detuning) / cell.peak_height
        assert detuning[find_peaks(line, prominence=0.03)[0]] / MHZ == pytest.approx(expected, abs=0.6)


def test_at_the_magic_angle_the_sublevels_of_a_d32_level_share_alike():
    """Light aligns a level with j = 3/2 in rank 2 alone, which vanishes at 54.7 degrees."""
    level = find_transition("rb", "50D3/2")
    assert sublevel_shares(level, np.arccos(3**-0.5)) == pytest.approx([0.5, 0.5])
    assert sublevel_shares(level, 0)[1] > 0.7


def test_a_standing_wave_spreads_the_peaks_about_the_rms_field():
    ratios, shares = mixture(VaporSettings(rf_standing_wave=0.3), find_transition("cs"))
    assert shares @ ratios**2 == pytest.approx(1)
    assert ratios.max() / ratios.min() == pytest.approx(1.3 / 0.7, rel=0.01)


def test_the_taller_peak_changes_sides_when_the_partner_level_lies_above():
    cell = Vapor(VaporSettings(rf_detuning_hz=10 * MHZ), find_transition("cs", "52S"), "coupling")
    places, heights = two_peaks(cell, 20 * MHZ, 20 * MHZ)
    assert places == pytest.approx([-16.3 * MHZ, 6.2 * MHZ], abs=0.1 * MHZ) and heights[1] > heights[0]
