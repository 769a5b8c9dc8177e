import numpy as np
import pytest

from daq.errors import InputError
from daq.traces import read_angle_list, read_angle_table

ANGLES_DEG = np.arange(-10, 10.1, 2.5)
POWER = np.random.default_rng(0).uniform(0.01, 1, (9, 5)).round(4)
CELLS = "cell_0,cell_1,cell_2,cell_3,cell_4"


def rows(pattern="{deg},{power}", order=slice(None), number=str):
    return "".join(
        pattern.format(i=i, deg=number(deg), rad=np.radians(deg), power=",".join(map(number, power[order])))
        + "\n"
        for i, (deg, power) in enumerate(zip(ANGLES_DEG, POWER, strict=True))
    )


def read(tmp_path, text, reader=read_angle_table):
    (tmp_path / "spots.csv").write_text(text, encoding="utf-8")
    notes = []
    return reader(tmp_path / "spots.csv", notes.append), " ".join(notes)


PLAIN = f"angle_deg,{CELLS}\n" + rows()
BACKWARDS = rows(order=slice(None, None, -1))
TABLES = {
    "bare": (rows(), ""),
    "named": (PLAIN, ""),
    "numpy": ("# angle cells\n" + rows(number="{:.18e}".format).replace(",", " "), ""),
    "aligned": (rows(number="{:10.4f}".format).replace(",", ""), ""),
    "comma and space": (PLAIN.replace(",", ", "), ""),
    "too few headings": ("angle_deg,cells\n" + rows(), ""),
    "titles": ("Spots of lens 2\n2026-03-01\n5 cells, 9 angles\n\nangle\n" + rows(), ""),
    "semicolons": (PLAIN.replace(",", ";").replace(".", ",").replace("\n", ";;\n;;\n"), ""),
    "tabs": (PLAIN.replace(",", "\t").replace(".", ","), ""),
    "spaces and decimal commas": (PLAIN.replace(",", " ").replace(".", ","), ""),
    "quoted": (rows(number='"{}"'.format), ""),
    "signs": (rows(number="{:+}".format), ""),
    "minus": (PLAIN.replace("-", "\u2212"), ""),
    "en dash": (PLAIN.replace("-", "\u2013"), ""),
    "radians": (f"angle (rad),{CELLS}\n" + rows("{rad},{power}"), ""),
    "radians in a units row": (f"theta,{CELLS}\nrad,mW,mW,mW,mW,mW\n" + rows("{rad},{power}"), ""),
    "radians in the title": ("theta_rad,cells\n" + rows("{rad},{power}"), "read as radians"),
    "degree sign": (f"θ [°],{CELLS}\n" + rows(), ""),
    "both units": (f"theta_rad,theta_deg,{CELLS}\n" + rows("{rad},{deg},{power}"), ""),
    "notes": (f"angle,{CELLS},note\n" + rows("{deg},{power},checked"), ""),
    "angle last": (f"{CELLS},azimuth\n" + rows("{power},{deg}"), ""),
    "pandas": (f",angle,{CELLS}\n" + rows("{i},{deg},{power}"), ""),
    "pandas, angles as the index": (",0,1,2,3,4\n" + rows(), ""),
    "x for the angle": (f"x,{CELLS}\n" + rows(), ""),
    "numbered": ("angle,0,1,2,3,4\n" + rows(), ""),
    "positions": ("angle,-1.0,-0.5,0.0,0.5,1.0\n" + rows(), ""),
    "positions alone": (",-1.0,-0.5,0.0,0.5,1.0\n" + rows(), "taken for headings"),
    "reversed": ("angle,c4,c3,c2,c1,c0\n" + BACKWARDS, "put in the order"),
    "reversed, with hyphens": ("angle,c-5,c-4,c-3,c-2,c-1\n" + BACKWARDS, "put in the order"),
    "reversed numbers": (",4,3,2,1,0\n" + BACKWARDS, "put in the order"),
    "reversed positions": ("angle,1.0,0.5,0.0,-0.5,-1.0\n" + BACKWARDS, "put in the order"),
    "reversed, with a second number": (
        "angle," + ",".join(f"5.8GHz cell {cell} run2" for cell in range(4, -1, -1)) + "\n" + BACKWARDS,
        "put in the order",
    ),
    "scopes and channels": ("angle,s1c3,s1c4,s2c1,s2c2,s2c3\n" + rows(), ""),
    "letters backwards": ("angle,PD E,PD D,PD C,PD B,PD A\n" + rows(), "run backwards"),
    "a fixed elevation": (f"elevation (deg),azimuth (deg),{CELLS}\n" + rows("0,{deg},{power}"), ""),
    "two angles": (f"source angle,stage angle,{CELLS}\n" + rows("{deg},{i},{power}"), "column 1 ('source"),
    "reversed millimetres": ("angle,x=8mm,x=4mm,x=0mm,x=-4mm,x=-8mm\n" + BACKWARDS, "put in the order"),
}


@pytest.mark.parametrize(("text", "warning"), TABLES.values(), ids=TABLES)
def test_table_gives_angles_and_powers(tmp_path, text, warning):
    table, notes = read(tmp_path, text)
    np.testing.assert_allclose(table.angles_deg, ANGLES_DEG)
    np.testing.assert_allclose(table.power, POWER)
    assert warning in notes and bool(warning) == bool(notes)


def test_rows_know_their_lines(tmp_path):
    table, _ = read(tmp_path, PLAIN.replace("\n", "\n\n"))
    assert table.lines.tolist() == list(range(3, 20, 2))


def test_small_angles_with_no_unit_are_doubted(tmp_path):
    assert "if they are radians" in read(tmp_path, rows("{rad},{power}"))[1]


def bracketed(number):
    return f"({-number})" if number < 0 else str(number)


REFUSED = {
    "first angle blank": (PLAIN.replace("-10.0", ""), "line 2, column 1: the angle is missing"),
    "power blank": (PLAIN.replace(str(POWER[2, 1]), ""), "line 4, column 3: the power is missing"),
    "brackets first": (f"angle,{CELLS}\n" + rows(number=bracketed), r"line 2\b.*\(10.0\)"),
    "brackets first, bare": (rows(number=bracketed), r"line 1\b.*\(10.0\)"),
    "brackets last": ("\n".join(rows(number=bracketed).splitlines()[::-1]), r"line 6\b.*\(2.5\)"),
    "first angle mistyped, bare": (rows().replace("-10.0", "-1O.0"), r"line 1\b"),
    "degree signs": (rows("{deg}°,{power}"), "line 1, column 1: .*belongs in the heading"),
    "sines": (f"sin_theta,{CELLS}\n" + rows(), "degrees or radians"),
    "decibels": ("angle,a (dB),b (dB),c (dB),d (dB),e (dB)\n" + rows(), "not in dB"),
    "mixed units": ("angle,a (W),b (mW),c (W),d (W),e (W)\n" + rows(), "different units"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_no_row_is_dropped_in_silence(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        rows("{deg}"),
        rows("{deg},"),
        rows("{deg};").replace(".", ",").replace("-", "\u2013"),
        ",".join(map(str, ANGLES_DEG)),
        " ".join(map(str, ANGLES_DEG)),
        "angle (rad)\n" + rows("{rad}"),
        "file,step,angle\n" + rows("at{i}.h5,{i},{deg}"),
    ],
)
def test_list_of_angles(tmp_path, text):
    np.testing.assert_allclose(read(tmp_path, text, read_angle_list)[0], ANGLES_DEG)


def test_typed_dictionaries(shared_data):
    def typed(name):
        return read_angle_table(shared_data / "typed" / f"dict_{name}.csv", lambda _: None)

    expected = np.loadtxt(shared_data / "typed" / "dict_reference.csv", delimiter=",", skiprows=1)
    for name in ("reference", "cells_reversed", "angle_in_radians", "en_dash_minus", "notes_column"):
        np.testing.assert_allclose(typed(name).angles_deg, expected[:, 0], atol=1e-3)
        np.testing.assert_array_equal(typed(name).power, expected[:, 1:])
    for name in ("first_angle_blank", "negatives_in_brackets"):
        with pytest.raises(InputError, match=r"line 2\b"):
            typed(name)


def test_list_with_decimal_commas_is_not_cut_to_whole_degrees(tmp_path):
    with pytest.raises(InputError, match="decimal point"):
        read(tmp_path, "angle\n" + rows("{deg}").replace(".", ","), read_angle_list)


@pytest.mark.parametrize("first", ["10.0-", "about -10", "(10)", ""])
def test_a_mistyped_first_angle_is_not_taken_for_a_title(tmp_path, first):
    with pytest.raises(InputError, match=r"line 2\b"):
        read(tmp_path, "file,angle\n" + rows("at{i}.h5,{deg}").replace("-10.0", first), read_angle_list)
