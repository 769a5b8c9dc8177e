import math

import pytest

from daq.atoms import EA0_C_M, find_transition
from daq.errors import InputError
from daq.fit import FitSettings


def test_a_probe_scan_shrinks_the_splitting_by_the_ratio_of_wavelengths():
    assert find_transition("cs").splitting_factor("probe") == pytest.approx(0.5977, abs=1e-4)
    assert find_transition("rb").splitting_factor("probe") == pytest.approx(0.6152, abs=1e-4)
    assert find_transition("cs").splitting_factor("coupling") == 1


def test_one_volt_per_metre_is_22_85_mhz_in_caesium():
    assert find_transition("cs").field_per_rabi * math.tau * 22.85e6 == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(  # from ARC 3.10.2
    ("atom", "name", "full_name", "frequency_ghz", "dipole_ea0"),
    [
        ("cs", "47D", "47D5/2-48P3/2", 6.9452, 1443.48),
        ("cs", "20d", "20D5/2-21P3/2", 115.6001, 223.02),
        ("cs", "52S", "52S1/2-52P3/2", 28.8139, 1237.27),
        ("cs", "52D-50F", "52D5/2-50F7/2", 23.1371, 1498.01),
        ("cs", "52D3/2", "52D3/2-53P1/2", 6.3207, 1708.66),
        ("rb", "53D5/2 -> 54P3/2", "53D5/2-54P3/2", 14.2317, 1774.84),
        ("rb", "20S1/2-19P1/2", "20S1/2-19P1/2", 753.4964, 95.51),
        ("rb", "52D3/2-51F", "52D3/2-51F5/2", 16.6141, 1691.87),
    ],
)
def test_frequencies_and_dipoles_of_each_kind_of_line(atom, name, full_name, frequency_ghz, dipole_ea0):
    transition = find_transition(atom, name)
    assert transition.name == full_name
    assert transition.rf_frequency_hz == pytest.approx(1e9 * frequency_ghz, rel=5e-5)
    assert transition.dipole_c_m / EA0_C_M == pytest.approx(dipole_ea0, rel=1e-4)


def test_the_fine_structure_and_the_sublevels():
    assert find_transition("rb", "53D").neighbour_hz == pytest.approx(-77.5e6, rel=1e-3)
    assert find_transition("cs", "52D3/2").neighbour_hz == pytest.approx(495.0e6, rel=1e-3)
    assert find_transition("cs").sublevel_ratios == pytest.approx((1, 1458.19 / 1785.90, 0), abs=1e-5)
    assert (find_transition("rb", "60S").neighbour_hz, find_transition("rb", "60S").sublevel_ratios) == (
        0,
        (1,),
    )


@pytest.mark.parametrize("name", ["53P", "19D", "53D5/2-53P3/2", "53D5/2-54P1/2", ""])
def test_other_transitions_are_refused_with_what_is_allowed(name):
    with pytest.raises(InputError, match="with n from 20 to 120"):
        find_transition("rb", name)


@pytest.mark.parametrize(
    ("atom", "carrier_hz", "name"),
    [
        ("cs", 5e9, "52D5/2-53P3/2"),
        ("rb", 3.35e9, "85D5/2-86P3/2"),
        ("rb", 14.24e9, "53D5/2-54P3/2"),
        ("cs", 28.814e9, "52S1/2-52P3/2"),
        ("rb", 1e8, None),
    ],
)
def test_a_carrier_chooses_the_transition(atom, carrier_hz, name):
    assert FitSettings(atom=atom).for_carrier(carrier_hz).transition == name
    assert FitSettings(atom=atom, transition="40D").for_carrier(carrier_hz).transition == "40D"


def test_a_transition_that_is_not_used_is_not_named():
    assert FitSettings().describe_transition() == "Cs 52D5/2-53P3/2 (assumed)"
    assert FitSettings(dipole_ea0=900).describe_transition() == "Cs with a dipole moment of 900 e a0"


def test_a_stated_dipole_replaces_the_tabulated_one():
    assert FitSettings(dipole_ea0=1000).find_transition().dipole_c_m == 1000 * EA0_C_M
