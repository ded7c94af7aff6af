"""The search for a table's header, its first row, and the name of each column."""

import re
from typing import NamedTuple

import numpy as np

from dkqs.errors import Question
from dkqs.reading.delimited import SAMPLE
from dkqs.reading.lines import Line
from dkqs.reading.names import INDICES, RUNS, count_known, key
from dkqs.reading.sheet import Column
from dkqs.reading.sizes import SIZE_COMMENT
from dkqs.reading.text import PLUS_MINUS, numbers_in
from dkqs.reading.wide import names_sizes

LEAST_NUMBERS = 2  # of a row: p and y
NO_VALUE = re.compile(rf"[+-]?(nan|inf|infinity)|n/?a|\*+|#.*|{PLUS_MINUS}", re.IGNORECASE)
SIGN = re.compile(PLUS_MINUS)
SETTING = re.compile(r"\w\s*[=:]\s*[^\s,;|]+")
INTRODUCTION = re.compile(r"^\s*(columns?|fields?)\s*[:=]", re.IGNORECASE)
NUMBERING = re.compile(r"^\(?\d+[:)]")  # as in "1:T 2:M"


class Header(NamedTuple):
    """The names of the columns, and the line that has them."""

    names: list[str]
    line: Line


def is_size_line(line: Line) -> bool:
    """Whether a line is such as "L = 16, T = 2", as opposed to a row that has those words in a cell."""
    if not SIZE_COMMENT.search(line.text):
        return False
    beside_settings = re.split(r"[\s,;|]+", SETTING.sub("", line.text))
    return line.is_comment or numbers_in(beside_settings) < LEAST_NUMBERS


def looks_like_data(line: Line) -> bool:
    """Whether a line is a row, even a damaged one, which must not pass for a title."""
    filled = [field for field in line.fields if field and not NO_VALUE.fullmatch(field)]
    is_half_numbers = 2 * numbers_in(filled) >= max(1, len(filled))
    return is_half_numbers and not is_size_line(line)


def places_of_signs(row: Line) -> list[int]:
    """The fields that hold only a ±."""
    return [index for index, field in enumerate(row.fields) if SIGN.fullmatch(field)]


def _which_are_numbers(line: Line) -> list[int]:
    return [numbers_in([field]) for field in line.fields]


def _first_row(plain: list[Line]) -> Line | None:
    """The first line that is mostly numbers, or else the first that has numbers where the next one has."""
    for line, following in zip(plain, [*plain[1:], None], strict=False):
        if looks_like_data(line):
            return line
        if following and not is_size_line(line):
            numbers = _which_are_numbers(line)
            if sum(numbers) >= LEAST_NUMBERS and numbers == _which_are_numbers(following):
                return line
    return None


def _named_places(row: Line, count: int) -> list[int] | None:
    """The fields of a row that `count` names would stand over, if that many fit it."""
    signs = places_of_signs(row)
    every = list(range(row.width))
    without_signs = [index for index in every if index not in signs]
    without_errors = [index for index in without_signs if index - 1 not in signs]
    for places in (every, without_signs, without_errors):
        if len(places) == count:
            return places
    return None


def _has_same_cells(names: Line, row: Line) -> bool:
    """Whether they differ only in blank cells at their ends. A title fills too few to pass for names."""
    filled = sum(map(bool, names.fields))
    return names.cell_count == row.cell_count and filled > max(1, row.width / 2)


def _fitting_readings(line: Line, row: Line) -> list[list[str]]:
    """The ways to cut a line into as many names as the row needs."""
    readings = []
    if _named_places(row, line.width) or _has_same_cells(line, row):
        readings.append(line.fields)
    if "" not in line.fields[1:]:  # which splitting its text anew would close up
        words = re.split(r"[\s,;]+", INTRODUCTION.sub("", line.text).strip())
        if _named_places(row, len(words)):
            readings.append(words)
    return readings


def _phrases(line: Line) -> list[str]:
    """Cut a line into names that keep their single spaces, as in `L, T, mean energy`."""
    return re.split(r"\s*[,;\t]\s*|  +", INTRODUCTION.sub("", line.text).strip())


def _could_be_names(names: list[str]) -> bool:
    are_words = not numbers_in(names) and not any("=" in name for name in names)
    return any(names) and (are_words or names_sizes(names))


def _header_above(first: Line, lines: list[Line], given: list[str]) -> Header | None:
    """The nearest line of as many names as the row needs. Of comments, one with a known name wins."""
    nearest = None
    above = lines[: lines.index(first)]
    for line in reversed(above):
        readings = _fitting_readings(line, first)
        phrases = _phrases(line)
        if not readings and _named_places(first, len(phrases)) and count_known(phrases, given):
            raise Question(
                f"does line {line.number} name the columns, as {phrases}? "
                f"Say `header: {line.number}`, or `header: no`",
                header=line.number,
            )
        for names in readings:
            if line.is_comment:
                names = [NUMBERING.sub("", name) for name in names]
            if not _could_be_names(names):
                continue
            if line.is_plain or count_known(names, given):
                return Header(names, line)
            nearest = nearest or Header(names, line)
    return nearest


def _is_plainly_header(line: Line, given: list[str]) -> bool:
    if names_sizes(line.fields):
        return True
    return count_known(line.fields, given) > 1 and not is_size_line(line)


def _told_header(lines: list[Line], number: int) -> tuple[Header, Line | None]:
    """Take the line that the user points to as the header, and the next as the first row."""
    line = next((line for line in lines if line.number == number and line.fields), None)
    if line is None:
        raise ValueError(f"header: line {number} has no names")
    rows = (row for row in lines if row.number > number and row.is_plain and not is_size_line(row))
    first = next(rows, None)
    readings = _fitting_readings(line, first) if first else []
    if first and _named_places(first, len(_phrases(line))):
        readings.append(_phrases(line))
    names, *_ = [*readings, line.fields]
    return Header([NUMBERING.sub("", name) if line.is_comment else name for name in names], line), first


def header_and_first_row(
    lines: list[Line], given: list[str], told: bool | int | None
) -> tuple[Header | None, Line | None]:
    """Find the header and the first row, by the columns that the user has named, and the option `header`."""
    plain = [line for line in lines if line.is_plain]
    if told is False or not plain:
        return None, _first_row(plain)
    if told is not None:
        return _told_header(lines, plain[0].number if told is True else told)
    for index, line in enumerate(plain[:SAMPLE]):
        if _is_plainly_header(line, given):
            # One line of numbers above a header may be a title; more are rows.
            above = [other for other in plain[:index] if looks_like_data(other)]
            if len(above) < 2 and all(other.width != line.width for other in above):
                rows = (other for other in plain[index + 1 :] if not is_size_line(other))
                return Header(line.fields, line), next(rows, None)
            break
    first = _first_row(plain)
    if first is None:
        return None, None
    return _header_above(first, lines, given), first


def _first_column(rows: list[Line]) -> Column:
    return Column("", 1, np.array([row.fields[0] for row in rows], object))


def _is_index(rows: list[Line]) -> bool:
    first = _first_column(rows)
    are_distinct = len(set(first.cells)) == len(rows) > 2
    return first.counts_rows or (first.is_whole and are_distinct)


def _require_named_index(header: Header, rows: list[Line], source: str) -> None:
    """Raise ValueError if the names may be shifted: R leaves one out, and spreadsheets pad the end."""
    name = key(header.names[0])
    if _first_column(rows).counts_rows and not (INDICES.fullmatch(name) or RUNS.fullmatch(name)):
        raise ValueError(
            f"{source}, line {header.line.number}: the last column has no name, "
            "and the first numbers the rows, so the names may stand one column too far left; "
            "move them, or name the last column"
        )


def column_names(header: Header | None, rows: list[Line], source: str) -> list[str]:
    """Return a name for each column, which is blank where the header's cell is."""
    first = rows[0]
    model = header.line if header else first
    widest = max((row.width for row in rows if row.cell_count == model.cell_count), default=0)
    if header is None:
        return [""] * widest
    count = len(header.names)

    places = _named_places(first, count)
    if places and first.width > count:  # the signs ±, and perhaps the errors, have no names
        named = dict(zip(places, header.names, strict=True))
        return [named.get(index, "") for index in range(first.width)]

    if first.cell_count == model.cell_count and header.names == model.fields:
        if first.width == count + 1:
            _require_named_index(header, rows, source)
        return header.names + [""] * (widest - count)

    has_one_more = first.width == count + 1 or first.cell_count == model.cell_count + 1
    if has_one_more and max(row.width for row in rows) > count and _is_index(rows):
        return ["", *header.names]  # as pandas and R write one
    return header.names
