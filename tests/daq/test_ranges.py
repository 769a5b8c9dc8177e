import math

import pytest

from daq import InputError
from daq.ranges import parse_values


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-3,0 3", [-3, 0, 3]),
        ("\N{MINUS SIGN}1 : 1 : 1, 5", [-1, 0, 1, 5]),
        ("0:0.4:0.1", [0, 0.1, 0.2, 0.3, 0.4]),
        ("2:-2:-2", [2, 0, -2]),
        ("4:4:1", [4]),
        ("OFF,-40", [-math.inf, -40]),
    ],
)
def test_lists_and_ranges(text, expected):
    assert parse_values(text, "--x", allow_off=True) == expected


@pytest.mark.parametrize(
    "text", ["", "off", "nan", "1:2", "0:1:0", "0:1:0.3", "0:5:-1", "0:1e9:1", "-1e308:1e308:1"]
)
def test_a_bad_list_names_its_option(text):
    with pytest.raises(InputError, match=r"^--x: "):
        parse_values(text, "--x")
