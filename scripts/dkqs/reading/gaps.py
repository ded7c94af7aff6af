"""Gaps in a table that white space separates.

Such a table cannot mark a blank cell, so the fields after one would move into other columns. A row that has
fewer values than others is therefore read only if its numbers stand where theirs do.
"""

import re
from typing import NamedTuple

from dkqs.reading.lines import Line
from dkqs.reading.text import numbers_in

TAB_STOPS = (8, 4)  # of terminals, and of most editors
STARTS_AS_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d")  # quick enough for every field of a large file


class FieldPlace(NamedTuple):
    """The place of a field on a screen."""

    start: int
    end: int
    space_before: int


class Places(NamedTuple):
    """The places of one column's fields in the complete rows."""

    starts: set[int]
    ends: set[int]
    spaces_before: set[int]

    def admit(self, place: FieldPlace) -> bool:
        """Whether a field at this place belongs to the column."""
        if self.starts == {place.start} or self.ends == {place.end}:
            return True
        is_aligned = len(self.starts) == 1 or len(self.ends) == 1
        is_padded = is_aligned and len(self.spaces_before) > 1
        return not is_padded and place.space_before <= max(self.spaces_before)


def _places(line: Line, tab_stop: int) -> list[FieldPlace]:
    places = []
    end = 0
    for field in re.finditer(r'"[^"]*"|\S+', line.text.expandtabs(tab_stop)):
        places.append(FieldPlace(field.start(), field.end(), field.start() - end))
        end = field.end()
    return places


class Alignment:
    """The places of the columns of some lines, at the tab stop that aligns them best."""

    def __init__(self, lines: list[Line], width: int) -> None:
        by_stop = {stop: self._columns(lines, width, stop) for stop in TAB_STOPS}
        self.tab_stop = min(by_stop, key=lambda stop: sum(len(column.starts) for column in by_stop[stop]))
        self.columns = by_stop[self.tab_stop]

    @staticmethod
    def _columns(lines: list[Line], width: int, tab_stop: int) -> list[Places]:
        columns = [Places(set(), set(), set()) for _ in range(width)]
        for line in lines:
            for column, place in zip(columns, _places(line, tab_stop), strict=False):
                column.starts.add(place.start)
                column.ends.add(place.end)
                column.spaces_before.add(place.space_before)
        return columns

    def first_misplaced(self, row: Line) -> str | None:
        """The first number that is out of its column."""
        for field, place, column in zip(row.fields, _places(row, self.tab_stop), self.columns, strict=False):
            if column.starts and numbers_in([field]) and not column.admit(place):
                return field
        return None


def _stands_under_names(row: Line, header: Line) -> bool:
    for stop in TAB_STOPS:
        pairs = zip(_places(row, stop), _places(header, stop), strict=False)
        if all(field.start < name.end and name.start < field.end for field, name in pairs):
            return True
    return False


def _complete(rows: list[Line], width: int) -> list[Line]:
    """Select the rows with a number where the last one belongs; a remark's words can fill up the others."""
    wide = [row for row in rows if row.width >= width]
    last = 0  # of the columns that have a number in some row
    for index in range(width):
        if any(STARTS_AS_NUMBER.match(row.fields[index]) for row in wide):
            last = index
    has_remarks = any(row.width > width for row in wide)
    if last == width - 1 and not has_remarks:
        return wide
    if last < width - 2 and has_remarks:  # they start too early, in every row
        return []
    return [row for row in wide if STARTS_AS_NUMBER.match(row.fields[last])]


def require_no_gaps(rows: list[Line], width: int, header: Line | None, source: str) -> None:
    """Raise ValueError if a number may have moved into a gap. The table has `width` columns."""
    models = _complete(rows, width)
    complete = {row.number for row in models}
    suspect = [row for row in rows if row.number not in complete]
    if not models and header:
        models = [header]
        suspect = [row for row in suspect if not _stands_under_names(row, header)]
    if not suspect:
        return
    layout = Alignment(models, width)
    for row in suspect:
        if field := layout.first_misplaced(row):
            raise ValueError(
                f"{source}, line {row.number}: a value is missing, and {field!r} stands after a gap, so its "
                "column is in doubt; write nan in the gap, or separate the columns with commas"
            )
