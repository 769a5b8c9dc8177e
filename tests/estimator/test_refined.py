from functools import partial

import numpy as np
import pytest

from estimator import ArraySettings, LensSettings, angle_bound_deg, estimate_angles
from simulator.scene import Scene, SceneSettings
from tests.estimator.closed_form import NOISE_RAD_S, amplitudes, draw_angles, snapshots
from tests.estimator.trials import ARRAY, LENS, pair, run, scattered, simulated, tags


@pytest.mark.parametrize(
    ("count", "angles", "keys", "limit_rad"),
    [
        (3, scattered(3), {"snr_db": 10}, 3e-4),
        (3, scattered(3), {}, 4e-4),
        (5, scattered(5), {}, 8e-4),
        (3, scattered(3, 2), {"snr_db": 10, "powers_db": [-10, 0, -20]}, 4e-4),
    ],
)
def test_accuracy(count, angles, keys, limit_rad):
    (result,) = run(80, angles, partial(snapshots, **keys), sources=count)
    assert result.right_count == 1
    assert result.rmse_rad < limit_rad


def test_the_covariance_between_cells_sharpens_a_close_pair():
    (together,) = run(80, pair(0.3), sources=2)
    (multiplexed,) = run(80, pair(0.3), partial(snapshots, together=1), sources=2)
    assert together.rmse_rad < 3.5e-4 < multiplexed.rmse_rad < 8e-4
    assert min(together.coverage, multiplexed.coverage) > 0.9


def test_separate_sources_are_at_the_bound():
    (result,) = run(250, scattered(3, 2), partial(snapshots, count=256), sources=3)
    bounds_deg = [angle_bound_deg(ARRAY, LENS, truth, snapshots=256) for truth in result.truths]
    assert result.rmse_rad == pytest.approx(np.radians(np.sqrt(np.mean(np.square(bounds_deg)))), rel=0.1)


@pytest.mark.parametrize("polarisation", ["random", "fixed"])
def test_the_bound_is_that_of_the_sampled_covariance(polarisation):
    angles_deg = np.array([-3.0, -1.5, 9.0])
    table = snapshots(np.random.default_rng(0), angles_deg, count=40_000, fixed=polarisation == "fixed")
    spots = amplitudes(angles_deg) ** 2
    slopes = (amplitudes(angles_deg + 1e-6) ** 2 - spots) / 1e-6 * 10**0.5 * 64 / spots.sum()
    jacobian = np.vstack((slopes, spots, np.ones(64)))
    information = 1024 * jacobian @ np.linalg.solve(np.cov((table.T / NOISE_RAD_S) ** 2), jacobian.T)
    expected = np.sqrt(np.diag(np.linalg.inv(information))[:3])
    assert angle_bound_deg(ARRAY, LENS, angles_deg, polarisation=polarisation) == pytest.approx(
        expected, rel=0.04
    )


@pytest.mark.parametrize(
    "keys",
    [{}, {"fixed": True}, {"together": 4}, {"fixed": True, "snr_db": 30}, {"count": 32}],
    ids=str,
)
def test_the_count_is_right_and_the_intervals_cover(keys):
    make = partial(snapshots, **({"count": 256} | keys))
    (result,) = run(150, lambda rng: draw_angles(rng, rng.integers(1, 6), 2 if "count" in keys else 1), make)
    assert result.right_count >= 0.98
    assert 0.92 <= result.coverage <= 0.98
    assert result.warned["any"] <= 0.03


@pytest.mark.parametrize("count", [1, 8, 256])
def test_noise_alone_holds_no_source(count):
    (result,) = run(200, scattered(0), partial(snapshots, count=count))
    assert result.right_count >= 0.99


def test_powers_are_those_of_the_scene_at_any_scale():
    scene = Scene(SceneSettings(powers_db=(0, -6, -12), snr_db=10), ARRAY, LENS)
    table = scene.rabi_rad_s(0, 8192).astype(float)
    estimate, scaled = estimate_angles(table), estimate_angles(table * 1e-20)
    assert [source.power for source in estimate.sources] == pytest.approx(scene.source_powers, rel=0.05)
    assert scaled.angles_deg == pytest.approx(estimate.angles_deg, abs=1e-5)


def test_a_profile_without_noise_gives_the_exact_angles():
    power = np.array([1, 0.2]) @ amplitudes([-4.321, 12.345]) ** 2
    estimate = estimate_angles(np.tile(np.sqrt(power), (1024, 1)))
    assert estimate.angles_deg == pytest.approx([-4.321, 12.345], abs=1e-3)


def test_a_pair_in_one_spot_is_marked_even_beside_a_brighter_source():
    table = snapshots(np.random.default_rng(0), [-6, 5, 5.02], powers_db=[4, 0, 0])
    told, counted = estimate_angles(table, sources=3), estimate_angles(table)
    assert told.angles_deg == pytest.approx([-6, 5, 5.02], abs=0.1)
    assert [source.unresolved for source in told.sources] == [False, True, True]
    assert [source.unresolved for source in counted.sources] == [False, True]
    assert tags(told) == tags(counted) == {"unresolved"}


def test_too_low_a_count_gives_the_clearest_and_says_so():
    table = snapshots(np.random.default_rng(0), [-6, 1, 9], powers_db=[0, -10, 0])
    estimate = estimate_angles(table, sources=2)
    assert estimate.angles_deg == pytest.approx([-6, 9], abs=0.03)
    assert estimate.warnings == ("more sources: the data hold 3 spots, not 2",)


def test_a_count_does_not_make_noise_pass_for_sources():
    (result,) = run(20, scattered(0), partial(snapshots, count=64), sources=2)
    assert all(tags(estimate) & {"faint", "fewer sources"} for estimate in result.estimates)


@pytest.mark.parametrize("flaw", [{"gain_error": 0.05}, {"propagation": "exact"}], ids=str)
def test_a_wrong_model_is_a_poor_fit_for_every_method(flaw):
    for result in run(8, scattered(3, 2), simulated(**flaw), methods=("refined", "sic")):
        assert result.warned["poor fit"] == 1


def test_gain_errors_widen_the_error_bars_and_invent_nothing():
    (result,) = run(40, scattered(3, 2), simulated(gain_error=0.1))
    assert result.right_count >= 0.95
    assert result.coverage > 0.85


@pytest.mark.parametrize("sources", ["auto", 3])
@pytest.mark.parametrize(("angle_deg", "power_db"), [(17, 0), (-20, 0), (28, 15)])
def test_a_source_outside_the_view_is_a_warning_and_not_an_angle(angle_deg, power_db, sources):
    table = snapshots(np.random.default_rng(0), [-5, 4, angle_deg], powers_db=[0, 0, power_db])
    estimate = estimate_angles(table, sources=sources)
    assert estimate.angles_deg == pytest.approx([-5, 4], abs=0.03)
    assert "outside field of view" in tags(estimate)


def test_a_small_array_keeps_the_source_near_its_edge():
    array, lens = ArraySettings(cells=16), LensSettings(aperture_wavelengths=10, focal_length_wavelengths=13)
    for angles_deg in [(-9.14, 5.13, 14.16), (0.11, 7.6, 14.22), (-14.64, -9.52, -0.51)]:
        table = Scene(SceneSettings(angles_deg=angles_deg), array, lens).rabi_rad_s(0, 1024)
        assert estimate_angles(table, sources=3, lens=lens).angles_deg == pytest.approx(angles_deg, abs=0.5)


@pytest.mark.parametrize("travel_deg", [0.3, 0.8, 1.5])
def test_a_source_that_moves_within_the_window_is_one_source(travel_deg):
    make = simulated(rates_deg_per_sweep=(travel_deg / 1024,))
    estimate = estimate_angles(make(np.random.default_rng(0), [2.0]))
    assert estimate.angles_deg == pytest.approx([2 + travel_deg / 2], abs=0.06)
    assert not estimate.warnings


def test_a_faint_surplus_source_never_displaces_a_bright_one():
    (result,) = run(20, lambda rng: np.array([-12.0, 4.0, 14.0]), surplus, sources=3)
    assert result.warned["more sources"] > 0.5
    assert result.rmse_rad < 3e-4


def surplus(rng, angles_deg):
    return snapshots(rng, [*angles_deg, 1.0], powers_db=[0, 0, 0, -17])


def test_seven_cells_can_count_two_sources():
    array, lens = ArraySettings(cells=7), LensSettings(aperture_wavelengths=5, focal_length_wavelengths=6)
    table = Scene(SceneSettings(angles_deg=(-7, 8), snr_db=10), array, lens).rabi_rad_s(0, 1024)
    assert estimate_angles(table, lens=lens).angles_deg == pytest.approx([-7, 8], abs=0.7)


@pytest.mark.parametrize(("angles_deg", "warned"), [((-8, 3, 10), True), ((3,), False)])
def test_a_count_at_the_limit_of_a_short_array_is_warned_of(angles_deg, warned):
    array = ArraySettings(cells=7)  # three sources and a floor have seven unknowns
    lens = LensSettings(aperture_wavelengths=4.5, focal_length_wavelengths=5.7)
    rabi_rad_s = Scene(SceneSettings(angles_deg=angles_deg), array, lens).rabi_rad_s(0, 1024)
    estimate = estimate_angles(rabi_rad_s, array=array, lens=lens)
    assert len(estimate.sources) == min(len(angles_deg), 2)
    assert ("few cells" in tags(estimate)) == warned
