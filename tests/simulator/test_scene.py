from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from daq.errors import InputError
from estimator import ArraySettings, LensSettings, estimate_angles
from simulator.scene import Scene, SceneSettings
from tests.estimator.closed_form import amplitudes
from tests.estimator.steady import fresnel_field, scaled_bench
from tests.estimator.trials import ARRAY, LENS

NOISE_POWER = (2 * np.pi * 4e6) ** 2


def scene(**keys):
    return Scene(SceneSettings(**keys), ARRAY, LENS)


def powers(count=16384, first=0, **keys):
    return scene(**keys).rabi_rad_s(first, count).astype(float) ** 2 / NOISE_POWER


def test_mean_power_is_the_papers_expectation():
    spots = np.array([1, 0.1, 0.5]) @ amplitudes([-8, 3, 10]) ** 2
    expected = spots * 10**0.5 / spots.mean() + 2.5 + 1
    measured = powers(65536, powers_db=(0, -10, -3.0103), lo_power=2.5).mean(axis=0)
    assert measured == pytest.approx(expected, rel=0.025)
    assert measured.mean() == pytest.approx(expected.mean(), rel=0.005)


@pytest.mark.parametrize(
    ("keys", "relative_variance", "correlation"),
    [
        ({}, 2, 0.5),
        ({"polarisation": "fixed"}, 1, 1),
        ({"simultaneous_cells": 4}, 2, 0),
        ({"fading": False}, 0.5, 0),
    ],
)
def test_fading_is_common_and_polarisation_is_each_cells_own(keys, relative_variance, correlation):
    pair = powers(angles_deg=(0.0,), snr_db=40, **keys)[:, 31:33]
    assert pair.var(axis=0) / pair.mean(axis=0) ** 2 == pytest.approx(relative_variance, rel=0.1)
    assert np.corrcoef(pair.T)[0, 1] == pytest.approx(correlation, abs=0.04)


def test_coherent_emitters_add_in_amplitude():
    keys = {"angles_deg": (-0.5, 0.5), "snr_db": 60, "coherent": True}
    fields = amplitudes([-0.5, 0.5])
    for phase_deg, sign in ((0.0, 1), (180.0, -1)):
        expected = (fields[0] + sign * fields[1]) ** 2 * 1e6 / (fields**2).mean(axis=1).sum()
        measured = powers(256, phases_deg=(0.0, phase_deg), **keys).mean(axis=0)
        assert np.abs(measured - expected).max() < 0.01 * expected.max()


def test_sweeps_are_the_same_however_and_whenever_they_are_asked_for():
    keys = {"rates_deg_per_sweep": (1e-3, 0, 0)}
    whole, shared = scene(**keys).rabi_rad_s(0, 900), scene(**keys)
    cuts = [(700, 200), (255, 2), (0, 255), (257, 443)] * 3
    with ThreadPoolExecutor(4) as pool:
        for (first, count), part in zip(
            cuts, pool.map(lambda cut: shared.rabi_rad_s(*cut), cuts), strict=True
        ):
            assert np.array_equal(part, whole[first : first + count])
    assert not np.array_equal(scene(seed=2, **keys).rabi_rad_s(0, 900), whole)


def test_sources_move_and_come_and_go():
    keys = {"angles_deg": (0.0,), "rates_deg_per_sweep": (0.001,), "active_sweeps": ((100, 11000),)}
    assert scene(**keys).angles_deg(99, 2)[:, 0] == pytest.approx([np.nan, 0.1], nan_ok=True)
    assert powers(100, first=10200, **keys).mean(axis=0).argmax() == 13
    assert powers(500, first=11000, **keys).mean() == pytest.approx(2, rel=0.05)


def test_cell_errors_belong_to_the_bench_and_not_to_the_run():
    gains = [np.sqrt(powers(4, seed=seed, gain_error=0.1) / powers(4, seed=seed))[0] for seed in (1, 2)]
    assert gains[0] == pytest.approx(gains[1], rel=1e-5)
    assert gains[0].std() == pytest.approx(0.1, rel=0.25)


def test_defocus_and_misplaced_cells_move_the_spot():
    keys = {"count": 64, "angles_deg": (15.0,), "snr_db": 60, "coherent": True}
    ideal, far = (powers(defocus=defocus, **keys).mean(axis=0) ** 2 for defocus in (0, 0.04))
    assert (far @ ARRAY.x_wavelengths / far.sum()) / (
        ideal @ ARRAY.x_wavelengths / ideal.sum()
    ) == pytest.approx(1.04, abs=0.005)
    misplaced = powers(position_error_wavelengths=0.05, **keys).mean(axis=0) ** 2
    assert 0.01 < np.abs(misplaced - ideal).max() / ideal.max() < 0.5


def test_faulty_cells():
    table = powers(4096, angles_deg=(0.0,), dead_cells=(30,), stuck_cells=(31,), deaf_cells=(32,))
    assert not table[:, 30].any()
    assert table[:, 31].min() == table[:, 31].max() > 0
    assert table[:, 32].mean() == pytest.approx(1, rel=0.06)
    with pytest.raises(InputError, match="dead_cells holds 64; allowed: 0 to 63"):
        scene(dead_cells=(64,))


def test_an_lo_through_the_lens_is_a_spot_that_stays_with_the_emitters_off():
    spot = amplitudes(5)[0] ** 2
    assert powers(rf="emitters-off", lo_angle_deg=5).mean(axis=0) == pytest.approx(
        1 + spot / spot.mean(), rel=0.04
    )
    rippled = powers(rf="emitters-off", lo_ripple=0.5).mean(axis=0)
    assert (rippled.min(), rippled.max()) == pytest.approx((1.5, 2.5), rel=0.04)


def test_no_field_and_the_test_field():
    assert not scene(rf="off").rabi_rad_s(0, 3).any()
    assert scene(test_field_dbm=-20).rabi_rad_s(5, 3) == pytest.approx(np.full((3, 64), 2 * np.pi * 1e6))
    assert scene(test_field_dbm=-20).angles_deg(5, 3).shape == (3, 0)


def test_lists_must_match_the_sources():
    with pytest.raises(ValueError, match="powers_db has 2 values; allowed: one for each of the 3"):
        SceneSettings(powers_db=(0, 0))


STEADY = {"fading": False, "polarisation": "fixed", "lo_power": 0, "noise_rabi_hz": 1, "peak_rabi_hz": 1e7}


def steady_field(array=ARRAY, lens=LENS, **keys):
    """Over that of the brightest cell of the source alone."""
    return Scene(SceneSettings(**STEADY, **keys), array, lens).rabi_rad_s(0, 1)[0] / (2 * np.pi * 1e7)


def test_echoes_and_stray_waves_add_to_a_near_source_as_fields():
    echo, stray = {"angle_deg": -6, "power_db": -6, "phase_deg": 70}, {"angle_deg": 40, "power_db": -20}
    own = fresnel_field(3.0, 20)
    peak, x = np.abs(own).max(), ARRAY.x_wavelengths
    # The closed form leaves out the phase of a cylindrical wave's amplitude, an eighth of a turn.
    through = (own + 10**-0.3 * np.exp(1j * np.radians(70)) * fresnel_field(-6.0, 20)) * np.exp(
        -0.25j * np.pi
    )
    beside = 0.1 * peak * np.exp(-2j * np.pi * x * np.sin(np.radians(40)))
    paths = {"echoes": [echo], "stray_waves": [stray | {"range_m": 1e6}]}
    assert steady_field(angles_deg=[3], ranges_m=[20], **paths) == pytest.approx(
        np.abs(through + beside) / peak, abs=3e-3
    )


def test_steering_turns_and_dims_the_scene():
    scene = Scene(SceneSettings(**STEADY, angles_deg=[0]), ARRAY, LENS)
    peak_rad_s = scene.rabi_rad_s(0, 1).max() / amplitudes(0).max()
    scene.steer(angle_deg=-7.0, power_db=-20)
    assert scene.rabi_rad_s(0, 1) / peak_rad_s == pytest.approx(0.1 * np.abs(amplitudes(-7)), abs=1e-4)
    scene.steer(on=False)
    assert scene.rabi_rad_s(0, 1).max() < 1e-5 * peak_rad_s


@pytest.fixture
def lens_table(tmp_path):
    """Each range has a phase of its own, as the path from a real source gives."""
    angles_deg, ranges_m = np.arange(0, 6.1, 0.1), np.array([80, 120, 240, np.inf])
    field = [
        [np.exp(2j * index) * fresnel_field(angle, one if one < np.inf else None) for angle in angles_deg]
        for index, one in enumerate(ranges_m)
    ]
    arrays = {"field": field, "angles_deg": angles_deg, "ranges_wavelengths": ranges_m / ARRAY.wavelength_m}
    np.savez(tmp_path / "lens.npz", **arrays)
    return tmp_path / "lens.npz"


def test_a_lens_table_is_interpolated_in_angle_and_range(lens_table):
    expected = np.abs(fresnel_field(3.33, 95))
    other_lens = LensSettings(aperture_wavelengths=5)
    found = steady_field(lens=other_lens, angles_deg=[3.33], ranges_m=[95], lens_table=lens_table)
    assert found == pytest.approx(expected / expected.max(), abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"angles_deg": [7]}, "from 7 degrees, but .* holds 0 to 6"),
        ({"angles_deg": [3], "ranges_m": [20]}, "from 20 m, but .* 80, 120, 240, inf"),
        ({"angles_deg": [3], "array": ArraySettings(cells=8)}, "the 8 cells of"),
    ],
)
def test_a_lens_table_is_never_extrapolated(lens_table, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        steady_field(lens_table=lens_table, **keys)


@pytest.mark.parametrize(("cells", "count"), [(8, 1), (16, 2), (19, 3), (64, 3)])
def test_the_default_scene_suits_the_bench(cells, count):
    bench, _ = scaled_bench(cells)
    settings = SceneSettings().suited_to(**bench)
    estimate = estimate_angles(Scene(settings, **bench).rabi_rad_s(0, 1024), **bench)
    assert len(settings.angles_deg) == count
    assert (estimate.angles_deg, estimate.warnings) == (pytest.approx(settings.angles_deg, abs=0.3), ())
    assert SceneSettings(angles_deg=(1, 2)).suited_to(**bench).angles_deg == (1, 2)
