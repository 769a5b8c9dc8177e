"""The doctor's judgement of a bench file, before any instrument is asked."""

import pytest

from rydaq import load_bench
from rydaq.doctor.assumptions import assumptions_of
from rydaq.doctor.physics import physics_problems, silent_defaults
from rydaq.examples import example_path, examples
from tests.rydaq.lab_benches import PROBE, write


@pytest.mark.parametrize("name", examples())
def test_every_example_is_possible(name):
    bench = load_bench(example_path(name))
    assert physics_problems(bench) + silent_defaults(bench) == []


@pytest.mark.parametrize(
    ("name", "changes", "said"),
    [
        ("lab", {"array.carrier_hz": 5e9}, "misses the transition Rb 53D5/2-54P3/2, which is at 14.23"),
        ("lab", {"array.carrier_hz": 14.3e9}, "set the generator to 14.3 GHz"),
        ("lab", {"lens.focal_length_wavelengths": 400}, "dwarf"),
        ("lab", {"lens.aperture_wavelengths": 250}, "focuses so steeply"),
        ("lab", {"array.spacing_wavelengths": 20}, "miss the cells"),
        ("paper", {"lens.focal_length_wavelengths": 400}, "miss the array"),
        ("small", {"lens.aperture_wavelengths": 300, "lens.focal_length_wavelengths": 400}, "miss the array"),
        ("small", {"array.positions_mm": list(range(500, 740, 30))}, "miss the array"),
        ("stage", {"array.spacing_mm": 25}, "contradict"),
        ("stage", {"selector.positions": list(range(0, 160, 10)), "array.spacing_mm": 30}, "contradict"),
    ],
)
def test_impossible_benches(name, changes, said):
    assert said in " ".join(physics_problems(load_bench(example_path(name), changes=changes)))


@pytest.mark.parametrize(
    ("positions", "unit"),
    [(range(1, 17), None), ([0.03 * i for i in range(16)], None), (range(16_000, 0, -1000), "steps")],
)
def test_positions_in_other_units_are_not_held_against_the_spacing(positions, unit):
    changes = {"selector.positions": list(positions), "selector.unit": unit, "array.spacing_mm": 30}
    assert physics_problems(load_bench(example_path("stage"), changes=changes)) == []


def test_the_paper_s_geometry():
    lens = assumptions_of(load_bench(None))["lens"]
    assert (lens["aperture_mm"], lens["far_field_m"]) == pytest.approx((2398, 192), rel=0.005)
    assert (lens["beamwidth_deg"], *lens["field_of_view_deg"]) == pytest.approx(
        (1.43, -16.85, 16.85), abs=0.01
    )


def test_a_real_bench_is_told_what_became_the_paper_s(tmp_path):
    notes = silent_defaults(
        load_bench(write(tmp_path / "b.toml", "[array]\ncells = 16\ncarrier_hz = 6.9452e9\n"))
    )
    assert [note.split()[0] for note in notes] == ["[fit]", "[lens]"]


def test_the_doctor_fails_what_only_draws_a_warning_elsewhere(cli, tmp_path):
    arguments = [write(tmp_path / "b.toml", PROBE), "--simulate", "--set", "array.carrier_hz=5e9"]
    checked = cli("doctor", *arguments)
    assert checked.code == 1
    assert all(
        words in checked.stdout for words in ("coupling laser", "14.2317 GHz", "field probe", "misses")
    )
    ran = cli("acquire", *arguments, "--snapshots", 1, "--linger", 0, "--out", tmp_path / "run.h5")
    assert (ran.code, "warning: The carrier" in ran.stderr) == (0, True)


def test_a_lens_too_absurd_to_simulate_is_still_explained(cli):
    checked = cli("doctor", example_path("lab"), "--simulate", "--set", "lens.aperture_wavelengths=250")
    assert (checked.code, "typed as wavelengths" in checked.stdout) == (1, True)
