"""An Excel workbook as sheets. Its cells are never joined and split again, so each stays in its column."""

import io
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from dkqs.reading.lines import COMMENT, Line
from dkqs.reading.options import ReadOptions
from dkqs.reading.sheet import Sheet
from dkqs.reading.text_tables import sheet_of_lines


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(str(value).split()).strip("'")


def _line(number: int, cells: list[str]) -> Line:
    """Make a line of a row's cells. It is a comment if its first cell starts as one."""
    first, *others = cells
    sign = COMMENT.match(first)
    if sign:
        cells = [first[sign.end() :].strip(), *others]
    return Line.of_cells(number, " ".join(cells).strip(), cells, bool(sign))


def _lines(rows: list[list[str]]) -> list[Line]:
    """Make lines of equal length, without the blank columns to the left of the table."""
    filled = {index for cells in rows for index, cell in enumerate(cells) if cell}
    if not filled:
        return []
    first = min(filled)
    end = max(filled) + 1
    padded = [cells + [""] * (end - len(cells)) for cells in rows]
    return [_line(number, cells[first:end]) for number, cells in enumerate(padded, 1)]


def _has_merged_cells(content: bytes) -> bool:
    archive = zipfile.ZipFile(io.BytesIO(content))
    pages = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
    return any(b"mergeCell " in archive.read(name) for name in pages)


def _fill_down(page: Any) -> None:
    """Copy a number that is merged over several rows into each."""
    for merged in list(page.merged_cells.ranges):
        value = page.cell(merged.min_row, merged.min_col).value
        if isinstance(value, int | float):
            page.unmerge_cells(merged.coord)
            for row in range(merged.min_row, merged.max_row + 1):
                page.cell(row, merged.min_col, value)


def _lines_by_title(content: bytes) -> dict[str, list[Line]]:
    from openpyxl import load_workbook  # it is slow to import, and seldom needed

    is_plain = not _has_merged_cells(content)  # the quick way to read does not see them
    book = load_workbook(io.BytesIO(content), read_only=is_plain, data_only=True, keep_links=False)
    found = {}
    for page in book.worksheets:
        if is_plain:
            page.reset_dimensions()  # some programs store wrong ones
        else:
            _fill_down(page)
        rows = [list(map(_text, row)) for row in page.iter_rows(values_only=True)]
        found[page.title] = _lines(rows)
    return found


def read_workbook(content: bytes, path: Path, options: ReadOptions) -> list[Sheet]:
    """Read all sheets, which may have titles."""
    options.refuse(f"{path}: a workbook", "separator", "decimal")
    pages = _lines_by_title(content)
    sheets = []
    for title, lines in pages.items():
        source = str(path)
        if len(pages) > 1:
            source += f", sheet {title!r}"
        else:
            title = ""  # that of a lone sheet says nothing of its size
        if sheet := sheet_of_lines(lines, path, source, options):
            sheets.append(replace(sheet, title=title, unit="row"))
    if not sheets and any(lines and lines[0].cell_count == 1 for lines in pages.values()):
        raise ValueError(
            f"{path}: no rows of numbers found; if a cell holds a whole row, split it into columns"
        )
    return sheets
