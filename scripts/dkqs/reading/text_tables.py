"""The lines of a table as a sheet: its rows, and the line, block and stated size of each."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dkqs.errors import prefixed
from dkqs.reading.delimited import SPACE
from dkqs.reading.gaps import STARTS_AS_NUMBER, require_no_gaps
from dkqs.reading.headers import (
    Header,
    column_names,
    header_and_first_row,
    is_size_line,
    looks_like_data,
    places_of_signs,
)
from dkqs.reading.lines import Line, lines_of
from dkqs.reading.names import count_known
from dkqs.reading.options import ReadOptions
from dkqs.reading.sheet import Column, Sheet, listed
from dkqs.reading.sizes import stated_size
from dkqs.reading.stacked_headers import with_one_header
from dkqs.reading.text import numbers_in
from dkqs.reading.wide import names_sizes

ROWS_FOR_FORMAT = 30  # one number in ten loses a last 0, so so many rarely have one length by chance
GRACE_LEGEND = re.compile(r"\s*s(?P<set>\d+)\s+legend")


@dataclass
class _Body:
    """The rows of a table, with the stated size and the block of each."""

    rows: list[Line] = field(default_factory=list)
    sizes: list[str] = field(default_factory=list)
    blocks: list[int] = field(default_factory=list)
    commented_out: list[int] = field(default_factory=list)  # the numbers of lines


def _ends_in_remark(row: Line, width: int) -> bool:
    """Whether numbers are followed by words in the last column."""
    last = row.fields[width - 1 : width]
    return any(last) and not numbers_in(last) and numbers_in(row.fields[: width - 1]) > 0


def _require_width(rows: list[Line], width: int, header: Header | None, source: str) -> None:
    model = header.line if header else rows[0]
    last_is_remark = not numbers_in(rows[0].fields[-1:])
    for row in rows:
        # A remark in the last column may have any number of words, or none.
        if row.width > width:
            fits = _ends_in_remark(row, width)
        else:
            lacks_only_remark = last_is_remark and row.width == width - 1
            fits = width <= row.cell_count or header is not None or lacks_only_remark
        if not fits:
            raise ValueError(
                f"{source}, line {row.number}: {row.width} fields, but line {model.number} has {width}; "
                "correct the line, or comment it out with #"
            )


def _columns(rows: list[Line], header: Header | None, source: str, is_spaced: bool) -> list[Column]:
    names = column_names(header, rows, source)
    width = len(names)
    _require_width(rows, width, header, source)
    if is_spaced:
        require_no_gaps(rows, width, header.line if header else None, source)
    padded = [row.fields + [""] * width for row in rows]
    cells = np.array([fields[:width] for fields in padded], object)
    signs = places_of_signs(rows[0])
    columns = []
    for index, name in enumerate(names):
        if index in signs:
            continue
        error_of = 0
        if index - 1 in signs:
            error_of = index - 1  # the number, from 1, of the column before the sign
        columns.append(Column(name, index + 1, cells[:, index], error_of))
    return columns


def _grace_legends(lines: list[Line]) -> dict[int, str]:
    """Read the size of each xmgrace set from the legends, which all stand above the first set."""
    found = {}
    for line in lines:
        if line.is_comment and (legend := GRACE_LEGEND.match(line.text)):
            found[int(legend["set"])] = stated_size(line.text)
    return found


def _is_other_header(line: Line, names: list[str], given: list[str]) -> bool:
    """Whether a line has a word for each column, and most of those are names of columns."""
    if line.width != len(names) or any(map(STARTS_AS_NUMBER.match, line.fields)):
        return False
    return 2 * count_known(line.fields, given + names) > len(names)


def _body(lines: list[Line], first: Line, names: list[str], source: str, given: list[str]) -> _Body:
    """Sort the lines into rows, statements of the size, ends of blocks and comments."""
    legends = _grace_legends(lines)
    body = _Body()
    size = legends.get(0, "")
    block = 1
    grace_set = 0
    for line in lines:
        is_header = bool(names) and line.fields == names
        if is_header or (legends and line.is_comment):
            continue
        is_below = line.number >= first.number
        if is_size_line(line):
            size = stated_size(line.text)
        elif is_below and _is_other_header(line, names, given):
            raise ValueError(
                f"{source}, line {line.number}: a second, different header; save each table by itself"
            )
        elif is_below and line.is_plain:
            body.rows.append(line)
            body.sizes.append(size)
            body.blocks.append(block)
        elif line.fields == ["&"]:
            grace_set += 1
            block += 1
            size = legends.get(grace_set, "")
        elif is_below and not line.fields and body.blocks[-1:] == [block]:
            block += 1  # several blank lines end only one
        elif line.width == first.width and looks_like_data(line):
            body.commented_out.append(line.number)
    return body


def _may_be_title(header: Header | None, given: list[str]) -> bool:
    """Whether it is a comment with no known name."""
    if header is None or not header.line.is_comment:
        return False
    return not count_known(header.names, given) and not names_sizes(header.names)


def _unused_header(lines: list[Line], first: Line, given: list[str]) -> list[str]:
    """Return a remark for the account on a line that might have been meant as the header."""
    for line in reversed(lines[: lines.index(first)]):
        words = re.split(r"[\s,;]+", line.text.strip())
        if len(words) > 1 and not is_size_line(line) and (line.is_plain or count_known(words, given)):
            return [
                f"line {line.number}: taken for a title, since its {len(words)} words do not fit "
                f"the {first.width} columns, which are read by their order; "
                "`header` and `separator` override that"
            ]
    return []


def _ends_short(column: Column) -> bool:
    """Whether all cells have one format, of which the last has only the beginning."""
    *others, last = (re.sub(r"\d", "0", re.sub(r"^[+-]?\d*", "", cell)) for cell in column.cells)
    formats = {cell.replace("+", "-") for cell in others}
    if len(others) < ROWS_FOR_FORMAT or len(formats) > 1 or not column.is_numeric:
        return False
    (usual,) = formats
    return len(last) < len(usual) and usual.startswith(last.replace("+", "-"))


def read_sheet(text: str, path: Path, source: str, options: ReadOptions) -> Sheet | None:
    """Read a text file as a sheet; None if it has no row."""
    with prefixed(source):
        lines, separator = lines_of(text, options)
    sheet = sheet_of_lines(lines, path, source, options, is_spaced=separator == SPACE)
    if sheet and sheet.places[-1] == len(text.split("\n")) and _ends_short(sheet.columns[-1]):
        return sheet.without(
            sheet.places == sheet.places[-1], "it seems to be cut off inside its last number"
        )
    return sheet


def sheet_of_lines(
    lines: list[Line], path: Path, source: str, options: ReadOptions, is_spaced: bool = False
) -> Sheet | None:
    """Make a sheet of lines: titles and the header above the first row, then rows, comments and blanks.

    `is_spaced` says that white space separates the fields. Returns None if there is no row.
    """
    given = options.all_named
    lines, left_out = with_one_header(lines, given)
    with prefixed(source):
        header, first = header_and_first_row(lines, given, options.header)
    if first is None:
        return None
    names = []
    heading = first
    if header:
        names = header.names
        heading = header.line
    body = _body(lines, first, names, source, given)
    if header is None and options.header is None:
        left_out += _unused_header(lines, first, given)
    if body.commented_out:
        left_out.append(f"{listed('line', np.array(body.commented_out))}: commented out")
    return Sheet(
        source=source,
        columns=_columns(body.rows, header, source, is_spaced),
        places=np.array([row.number for row in body.rows]),
        unit="line",
        path=path,
        header_line=heading.number,
        header_may_be_title=not options.header and _may_be_title(header, given),
        size_comments=np.array(body.sizes, object),
        blocks=np.array(body.blocks),
        left_out=left_out,
    )
