"""Steady horns behind the modelled lens: near, coherent, strayed upon, and on few cells."""

from dataclasses import replace

import numpy as np
import pytest

from daq.errors import InputError
from daq.snapshot import SnapshotBatch, Status
from estimator import ArraySettings, EstimatorSettings, LensSettings, Solver, estimate_angles, lens_field
from tests.estimator import steady
from tests.estimator.closed_form import draw_angles
from tests.estimator.steady import PEAK_RAD_S, apart, fresnel_field, horns, lone, sweeps
from tests.estimator.trials import ARRAY, LENS, run, scattered, simulated, tags

METHODS = ("refined", "sic", "nnlasso")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_near_source_has_the_field_of_a_fresnel_sum():
    ours, direct = lens_field(ARRAY, LENS, [11.0], range_m=6.0)[0], fresnel_field(11.0, 6.0)
    assert np.abs(ours) == pytest.approx(np.abs(direct), abs=1e-3)


@pytest.mark.parametrize("count", [1, 2, 16, 1024])
def test_a_flawless_steady_bench_draws_no_warning(count):
    (result,) = run(40, lone, horns(count=count))
    assert result.right_count == 1
    assert result.warned["any"] <= 0.05
    assert result.coverage >= 0.88
    assert result.rmse_deg < 0.008 / count**0.5


def test_error_bars_stop_shrinking_at_the_models_own_error(rng):
    sigmas_deg = [
        estimate_angles(horns(count=count, noise=1e-4)(rng, [3.0])).sources[0].sigma_deg
        for count in (16, 1024)
    ]
    assert sigmas_deg[1] > 0.8 * sigmas_deg[0]


def test_a_profile_with_no_floor_and_a_deaf_cell_divides_nothing_by_zero():
    readings = np.tile(np.abs(fresnel_field(3.0)), (16, 1))
    readings[:, 26] *= 0.01
    estimate = estimate_angles(readings)
    assert estimate.angles_deg == pytest.approx([3], abs=0.001)
    assert estimate.masked_cells == (26,)


@pytest.mark.parametrize("sigma", [0.03, np.nan])
def test_an_unresolved_reading_is_an_upper_limit(rng, sigma):
    table = sweeps(rng, fresnel_field(-5.3), 256, noise=0.002)
    faint = table < 0.1 * PEAK_RAD_S
    batch = SnapshotBatch.from_rabi(np.where(faint, 0.07 * PEAK_RAD_S, table))
    batch.sigma_rad_s[faint] = sigma * PEAK_RAD_S
    solver = Solver(ARRAY, LENS, EstimatorSettings())
    assert "poor fit" in tags(solver.solve(batch)[0])
    batch.status[faint] = Status.UNRESOLVED
    (estimate,) = solver.solve(batch)
    assert estimate.angles_deg == pytest.approx([-5.3], abs=0.003)
    assert not estimate.warnings


def test_the_fits_systematic_error_reaches_the_error_bar(rng):
    table = sweeps(rng, fresnel_field(2.0), 64) * rng.normal(1, 0.02, 64)
    plain = SnapshotBatch.from_rabi(table)
    admitted = replace(plain, systematic_rad_s=0.05 * plain.rabi_rad_s)
    solver = Solver(ARRAY, LENS, EstimatorSettings())
    flawless, (estimate,) = estimate_angles(sweeps(rng, fresnel_field(2.0), 64)), solver.solve(admitted)
    assert "poor fit" in tags(solver.solve(plain)[0])
    assert not estimate.warnings
    assert estimate.sources[0].sigma_deg > 3 * flawless.sources[0].sigma_deg


def test_auto_measures_the_range():
    (result,) = run(40, lone, horns(10), range_m="auto")
    sources = [estimate.sources[0] for estimate in result.estimates]
    misses = np.array([(source.range_m - 10) / source.range_sigma_m for source in sources])
    assert (result.right_count, result.warned["any"]) == (1, 0)
    assert result.rmse_deg < 0.005
    assert [source.range_m for source in sources] == pytest.approx([10] * 40, rel=0.005)
    assert 0.6 < np.sqrt(np.mean(misses**2)) < 1.5


def test_auto_gives_each_source_its_own_range_and_a_far_one_none(rng):
    table = sweeps(rng, [fresnel_field(-9.0, 25), fresnel_field(1.0), fresnel_field(10.0, 40)], 256)
    estimate = estimate_angles(table, range_m="auto")
    assert estimate.angles_deg == pytest.approx([-9, 1, 10], abs=0.02)
    near, far, farther = (source.range_m for source in estimate.sources)
    assert ([near, farther], far) == (pytest.approx([25, 40], rel=0.03), None)


@pytest.mark.parametrize("keys", [{"coherent": True}, {"count": 128}], ids=str)
def test_two_near_horns_whose_spots_overlap_are_two(keys):
    (result,) = run(12, apart(4, 10), horns(10, **keys), range_m="auto")
    assert (result.right_count, result.rmse_deg < 0.03) == (1, True)


@pytest.mark.parametrize("range_m", [10, "auto"])
def test_every_method_takes_the_range(range_m):
    for result in run(5, lone, horns(10), range_m=range_m, methods=METHODS):
        assert (result.right_count, result.warned["any"]) == (1, 0)
        assert result.rmse_deg < 0.05
        assert result.estimates[0].sources[0].range_m == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize("range_m", [10, 50, 180])
@pytest.mark.parametrize("fades", [False, True])
def test_a_near_source_that_nobody_announced_is_one_and_is_warned_of(range_m, fades):
    (result,) = run(6, lone, simulated(ranges_m=(range_m,)) if fades else horns(range_m))
    assert (result.right_count, result.rmse_deg < 0.03) == (1, True)
    assert result.warned["range"] >= (0.5 if fades and range_m == 180 else 1)


def test_a_wrong_range_is_warned_of_with_the_right_one(rng):
    (warning,) = estimate_angles(horns(20)(rng, [4.0]), range_m=12).warnings
    assert "range: the source at 4.0 degrees is out of focus, as if about 20 m away" in warning


@pytest.mark.parametrize(("gaps_deg", "limit_deg"), [((2, 8), 0.005), ((0.6, 2), 0.015)])
def test_horns_on_one_generator_are_fitted(gaps_deg, limit_deg):
    (result,) = run(50, apart(*gaps_deg), horns(coherent=True))
    assert result.right_count >= 0.96
    assert result.rmse_deg < limit_deg
    assert 0.88 <= result.coverage <= 0.99
    assert result.warned["any"] <= 0.04


def test_it_is_told_which_sources_are_coherent_with_which(rng):
    with_echo = fresnel_field(-6.0) + 0.3 * np.exp(0.5j) * fresnel_field(4.0)
    refined, by_sic = Solver(ARRAY, LENS, EstimatorSettings(methods=METHODS[:2])).solve(
        sweeps(rng, [with_echo, fresnel_field(-1.0)], 512)
    )
    assert refined.angles_deg == pytest.approx([-6, -1, 4], abs=0.02)
    assert [source["coherent_group"] for source in refined.to_json()["sources"]] == [1, None, 1]
    assert (tags(refined), tags(by_sic)) == (set(), {"coherent"})


def test_separate_generators_are_not_coherent_and_their_beat_masks_no_cell():
    bench, field = steady.scaled_bench(16)
    (result,) = run(40, apart(8, 16), horns(field=field, count=64), **bench)
    assert not any(source.coherent_group for estimate in result.estimates for source in estimate.sources)
    assert (result.right_count, result.warned["masked cells"]) == (1, 0)


def test_many_steady_sources_are_all_found():
    (result,) = run(4, scattered(5, 3), horns(count=128))
    assert (result.right_count, result.rmse_deg < 0.02) == (1, True)


def test_a_stray_wave_adds_no_source_and_is_within_the_error_bars():
    (result,) = run(60, lone, steady.with_stray_wave)
    assert (result.right_count, result.warned["poor fit"]) == (1, 1)
    assert result.coverage >= 0.88


@pytest.mark.parametrize("cells", [4, 8, 12])
def test_few_cells_seldom_miscount_in_silence(cells):
    bench, field = steady.scaled_bench(cells)
    for make in (simulated(**bench), horns(field=field, count=64)):
        (result,) = run(60, lambda rng: draw_angles(rng, rng.integers(1, 4)), make, **bench)
        assert result.silently_miscounted <= 0.05


def test_three_sources_on_eight_cells_are_never_two_in_silence():
    bench, _ = steady.scaled_bench(8)
    (result,) = run(40, lambda rng: np.array([-8.0, 3.0, 10.0]), simulated(**bench), **bench)
    assert result.silently_miscounted == 0
    assert min(len(estimate.sources) for estimate in result.estimates) >= 1


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"range_m": 1.5}, "1.5 m is too near the lens; allowed: at least its width, 2.4 m"),
        ({"range_m": -3}, "range_m = -3"),
        ({"lens": LensSettings(aperture_wavelengths=1000, focal_length_wavelengths=1)}, "two swapped"),
        ({"lens": LensSettings(present=False)}, "measures fields and no angles"),
        ({"lens": LensSettings(dictionary="spots.npz"), "range_m": "auto"}, "holds one range"),
    ],
)
def test_impossible_optics_are_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        estimate_angles(np.ones((4, 64)), array=ArraySettings(), **keys)


def test_a_fading_scene_loses_nothing_to_its_unresolved_readings():
    def as_fitted(rng, angles_deg):
        table = simulated()(rng, angles_deg)
        faint = table < np.quantile(table, 0.2)
        stand_in = np.sqrt(np.mean(table[faint] ** 2))
        batch = SnapshotBatch.from_rabi(np.where(faint, stand_in, table))
        batch.status[faint], batch.sigma_rad_s[faint] = Status.UNRESOLVED, stand_in
        return replace(batch, systematic_rad_s=0.05 * batch.rabi_rad_s)

    (true,), (fitted,) = (run(40, scattered(3, 2), make) for make in (simulated(), as_fitted))
    assert fitted.rmse_deg < 1.05 * true.rmse_deg


def test_a_window_in_which_nothing_is_resolved_holds_no_source():
    batch = SnapshotBatch.from_rabi(np.zeros((40, 4)))
    batch.status[:], batch.sigma_rad_s[:] = Status.UNRESOLVED, 1e7
    bench, _ = steady.scaled_bench(4)
    assert Solver(**bench, settings=EstimatorSettings()).solve(batch)[0].sources == ()
