import numpy as np
import pytest
from openpyxl import Workbook

from daq.errors import InputError
from daq.traces import read_angle_table, read_snapshot_table, read_traces

VOLTS = np.random.default_rng(0).uniform(0, 2, (2, 6)).round(3)
TIMES_S = 0.5 + 0.125 * np.arange(6)
TOP = "LabVIEW Measurement\t\nWriter_Version\t2\nOperator\tlab\n***End_of_Header***\t\n\t\n"


def segment(row="{t}\t{a}\t{mv}", t0=0.5, part=slice(None), heading="X_Value\tA\tB\tComment", gap="\t"):
    """A is in volts and B in millivolts."""
    volts = VOLTS[:, part]
    settings = {"Samples": volts.shape[1], "X_Dimension": "Time", "X0": t0, "Delta_X": 0.125}
    lines = [
        "Channels\t2\t",
        f"Y_Unit_Label\tVolts{gap}mV\t",
        *(f"{k}\t{v}{gap}{v}\t" for k, v in settings.items()),
    ]
    data = [row.format(t=t0 + i / 8, a=a, mv=round(1e3 * b, 1)) for i, (a, b) in enumerate(volts.T)]
    return "\n".join([*lines, "***End_of_Header***\t\t", heading, data[0] + "\t3 turns", *data[1:], "\n"])


NO_X = "\t{a}\t{mv}"
LVM = {
    "one x column": TOP + segment(),
    "no x column": TOP + segment(NO_X),
    "decimal commas": (TOP + segment(NO_X)).replace(".", ","),
    "commas between": (TOP + segment()).replace("\t", ","),
    "an x column each": TOP
    + segment("{t}\t{a}\t{t}\t{mv}", heading="X_Value\tA\tX_Value\tB\tComment", gap="\t\t"),
    "segments that follow on": TOP + segment(NO_X, part=slice(4)) + segment(NO_X, 1.0, slice(4, 6)),
    "a header for each reading": TOP
    + "".join(segment(t0=t, part=slice(i, i + 1)) for i, t in enumerate(TIMES_S)),
    "a special block": TOP + "***Start_Special***\nX_Value\t7\n***End_Special***\n" + segment(),
}


@pytest.mark.parametrize("text", LVM.values(), ids=LVM)
def test_labview_file_gives_the_record(tmp_path, text):
    (tmp_path / "a.lvm").write_text(text)
    traces = read_traces(tmp_path / "a.lvm")
    assert (traces.axis_kind, traces.channels, traces.warnings) == ("time_s", ("A", "B"), ())
    np.testing.assert_allclose(traces.axis, TIMES_S)
    np.testing.assert_allclose(traces.values[:, 0], VOLTS)


def test_labview_segments_that_start_over_are_sweeps(tmp_path):
    (tmp_path / "a.lvm").write_text(TOP + segment(part=slice(3)) + TOP + segment(part=slice(3, 6)))
    np.testing.assert_allclose(read_traces(tmp_path / "a.lvm").values, VOLTS.reshape(2, 2, 3))


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("Samples\t6\t6", "Samples\t9\t9", "line 19: the segment ends after 6 of its 9"),
        ("0.125", "1.0", "given none"),
    ],
)
def test_labview_doubts(tmp_path, old, new, warning):
    (tmp_path / "a.lvm").write_text(LVM["no x column"].replace(old, new))
    assert warning in read_traces(tmp_path / "a.lvm").warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOP, "is truncated"),
        (TOP + segment().replace(str(VOLTS[0, 2]), "oops"), "line 16, column 2: 'oops'"),
        (TOP + segment().replace("Time", "Frequency"), "a curve against Frequency"),
        (TOP + segment(NO_X).replace("0.125\t0.125", "0.125\t0.5"), "different time axes"),
        (TOP + segment() + segment(part=slice(4)), "differ in length"),
    ],
    ids=range(5),
)
def test_labview_refusals(tmp_path, text, message):
    (tmp_path / "a.lvm").write_text(text)
    with pytest.raises(InputError, match=message):
        read_traces(tmp_path / "a.lvm")


def workbook(path, **sheets):
    book = Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


ROWS = np.c_[1e3 * TIMES_S, VOLTS.T].tolist()
HEADING = ["Time\n(ms)", "A (V)", "B (V)"]
SHEETS = {
    "plain": [HEADING, *ROWS],
    "title and margins": [["Run 7, cell 3"], [], *([None, *row] for row in [HEADING, *ROWS])],
    "notes": [[*HEADING, "note"], [*ROWS[0], 'a "good"\tone'], *ROWS[1:]],
    "numbers as text": [HEADING, *([str(cell).replace(".", ",") for cell in row] for row in ROWS)],
    "never split, commas": [["Time (ms),A,B"], *([",".join(map(str, row))] for row in ROWS)],
    "never split": [["Time (ms);A;B"], *([";".join(map(str, row))] for row in ROWS)],
}


@pytest.mark.parametrize("rows", SHEETS.values(), ids=SHEETS)
def test_workbook_gives_the_record(tmp_path, rows):
    traces = read_traces(workbook(tmp_path / "a.xlsx", about=[["taken on Monday"]], data=rows))
    assert (traces.format, traces.channels, traces.warnings) == ("workbook", ("A", "B"), ())
    np.testing.assert_allclose(traces.axis, TIMES_S)
    np.testing.assert_allclose(traces.values[:, 0], VOLTS)


def test_workbook_names_its_rows_and_the_sheets_that_were_not_read(tmp_path):
    path = workbook(tmp_path / "a.xlsx", short=ROWS[:3], long=[HEADING, *ROWS])
    assert "'long', was read, and not 'short'" in read_traces(path).warnings[0]
    with pytest.raises(InputError, match="line 5, column 2: 'oops'"):
        read_traces(workbook(path, data=[HEADING, [], *ROWS[:2], [750, "oops", 1], *ROWS[3:]]))


def test_workbooks_of_snapshots_and_angles(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["cell 0", "cell 1"], *VOLTS.T.tolist()])
    np.testing.assert_array_equal(read_snapshot_table(path), VOLTS.T)
    table = read_angle_table(workbook(path, data=[["angle (mrad)", "a", "b"], *ROWS]))
    np.testing.assert_allclose(table.angles_deg, np.degrees(TIMES_S))
