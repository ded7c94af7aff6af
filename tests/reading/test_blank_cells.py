"""A blank cell never moves its neighbours into other columns."""

import itertools
import random

import openpyxl
import pandas as pd
import pytest
from running import ROOT

import dkqs
from dkqs import read_tables

TABLES = ROOT / "tests/awkward/tables"
NAMES = ["L", "p", "tau", "rho", "m"]
ROWS = [
    [
        str(L),
        f"{0.5 + i / 80:g}",
        f"{L**1.6 * 1.7**i:.{3 + i}f}",
        f"{(i * i + 1) / 70:.4f}",
        f"{1.3 - i / 30:.3f}",
    ]
    for L in (8, 128)
    for i in range(5)
]
EXPECTED = pd.DataFrame([[row[0], row[1], row[3]] for row in ROWS], columns=["L", "p", "y"]).astype(float)
MARKED = ["xlsx", "\t", ",", ", ", ";", "|", " | ", "trimmed tabs"]


def saved(tmp_path, rows, form):
    path = tmp_path / "table"
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(
                [float(cell) if cell.replace(".", "", 1).isdigit() else cell or None for cell in row]
            )
        book.save(path)
    elif form == "trimmed tabs":
        path.write_text("".join("\t".join(row).rstrip() + "\n" for row in rows))
    else:
        path.write_text("".join(form.join(row) + "\n" for row in rows))
    return path


def assert_right(path, **columns):
    pd.testing.assert_frame_equal(read_tables(path, {"y": "rho", "dy": "none"} | columns), EXPECTED)


def blanked(rows, *places):
    return [["" if (i, j) in places else cell for j, cell in enumerate(row)] for i, row in enumerate(rows)]


def reordered(rows, order):
    return [[row[index] for index in order] for row in rows]


@pytest.mark.parametrize("ending", ["tsv", "xlsx"])
def test_the_awkward_files_read_as_their_csv(ending):
    table = read_tables(TABLES / f"blank_cells.{ending}", {"y": "rho"})
    pd.testing.assert_frame_equal(table, read_tables(TABLES / "blank_cells.csv", {"y": "rho"}), rtol=1e-14)
    assert dkqs.collapse(table).p_c == pytest.approx(0.70538, abs=1e-5)


@pytest.mark.parametrize("form", MARKED)
def test_blank_cells_anywhere_in_the_unused_columns(tmp_path, form):
    rng = random.Random(0)
    for order in rng.sample(list(itertools.permutations(range(5))), 40):
        share = rng.choice([0.1, 0.5, 1])
        places = [(i, j) for i in range(len(ROWS)) for j in (2, 4) if rng.random() < share]
        header = rng.choice([NAMES, NAMES, ["L", "p", "", "rho", "m"]])
        if form == "trimmed tabs":
            header = NAMES
        assert_right(saved(tmp_path, reordered([header, *blanked(ROWS, *places)], order), form))


@pytest.mark.parametrize("form", MARKED[:-1])
def test_blank_cells_without_a_header_or_under_unknown_names(tmp_path, form):
    rows = blanked(ROWS, (0, 4), (3, 2), (7, 2))
    assert_right(saved(tmp_path, rows, form), L=1, p=2, y=4)
    assert_right(saved(tmp_path, [["n", "q", "tau", "rho", "m"], *rows], form), L=1, p=2)


@pytest.mark.parametrize("form", MARKED)
def test_a_blank_cell_that_is_needed_is_named_or_skipped(tmp_path, form):
    path = saved(tmp_path, [NAMES, *blanked(ROWS, (2, 3))], form)
    with pytest.raises(ValueError, match="(line|row) 4: column 4 is empty"):
        read_tables(path, {"y": "rho"})
    table = read_tables(path, {"y": "rho", "dy": "none"}, skip_nonfinite=True)
    assert table["y"].tolist() == EXPECTED["y"].drop(2).tolist()


@pytest.mark.parametrize("form", MARKED)
@pytest.mark.parametrize("remark", ["run 1 2 3 4 5 6 of 7", "1 000 000"])
def test_a_cell_of_several_words_stays_one_cell(tmp_path, form, remark):
    rows = [[remark if index % 3 else "", *row] for index, row in enumerate(ROWS)]
    path = saved(tmp_path, [["sweeps", *NAMES], *rows], form)
    table = read_tables(path, {"y": "rho", "dy": "none"}, pool="sweeps")
    pd.testing.assert_frame_equal(table, EXPECTED)


def test_a_blank_cell_far_down_a_long_file(tmp_path):
    rows = [["16", f"{i / 1000}", "" if i == 900 else "7.5", f"{i / 500}", "1.2"] for i in range(1000)]
    table = read_tables(saved(tmp_path, [NAMES, *rows], "\t"), {"y": "rho", "dy": "none"})
    assert table["y"].tolist() == pytest.approx(2 * table["p"])


def test_a_header_that_may_lack_the_name_of_an_index_is_refused(tmp_path):
    rows = [[str(number), *row] for number, row in enumerate(ROWS, 1)]
    with pytest.raises(ValueError, match="one column too far left"):
        read_tables(saved(tmp_path, [NAMES, *rows], "xlsx"), {"y": "rho"})
    assert_right(saved(tmp_path, [NAMES, *blanked(rows, (0, 5), (4, 3))], "\t"))


def test_a_workbook_of_whole_rows_in_single_cells_is_explained(tmp_path):
    with pytest.raises(ValueError, match="split it into columns"):
        read_tables(saved(tmp_path, [[",".join(row)] for row in [NAMES, *ROWS]], "xlsx"))


def to_tab_stops(row, stop):
    return "".join(cell + "\t" * -((len(cell) - 16) // stop) for cell in row).rstrip()


ALIGNED = {
    "to the right": lambda row: "".join(cell.rjust(16) for cell in row),
    "to the left": lambda row: "".join(cell.ljust(16) for cell in row),
    "single spaces": " ".join,
    "tab stops of 8": lambda row: to_tab_stops(row, 8),
    "tab stops of 4": lambda row: to_tab_stops(row, 4),
    "double tabs": "\t\t".join,
    "indented tab stops": lambda row: "\t" + to_tab_stops(row, 8),
}


def aligned(tmp_path, rows, form):
    (tmp_path / "table").write_text("".join(ALIGNED[form](row) + "\n" for row in rows))
    return tmp_path / "table"


@pytest.mark.parametrize("form", ALIGNED)
def test_aligned_columns_are_read(tmp_path, form):
    assert_right(aligned(tmp_path, [NAMES, *ROWS], form))
    assert_right(aligned(tmp_path, ROWS, form), L=1, p=2, y=4)
    assert_right(aligned(tmp_path, [NAMES, *blanked(ROWS, (6, 4))], form))
    remarks = [[*row, "a slow run" * (index % 2)] for index, row in enumerate(ROWS)]
    assert_right(aligned(tmp_path, [[*NAMES, "run"], *remarks], form))


@pytest.mark.parametrize("form", ALIGNED)
@pytest.mark.parametrize("rows", [[0], [6], range(10)])
@pytest.mark.parametrize("remark", [[], ["all is well"]])
def test_a_gap_between_aligned_columns_is_read_rightly_or_refused(tmp_path, form, rows, remark):
    table = [row + remark for row in blanked(ROWS, *((row, 2) for row in rows))]
    path = aligned(tmp_path, [NAMES + ["run"] * len(remark), *table], form)
    try:
        assert_right(path)
    except ValueError as error:
        assert f"line {rows[0] + 2}: " in str(error)
