"""The lines of a text table, or the rows of a workbook, as their fields."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dkqs.reading.delimited import SPACE, TextOptions, lines_and_separator, separator_of, split, split_line
from dkqs.reading.text import PLUS_MINUS, numbers_in

HASH = r"#(?!N/A|[A-Z]+(?:/0)?[!?])"  # a spreadsheet's #DIV/0! is a bad value, not a comment
COMMENT = re.compile(rf'\s*"?({HASH}#*|%+|!|//|@)')
LAST_COMMENT = re.compile(rf"\s+{HASH}.*")
HALF_JOINED_SIGN = re.compile(rf"(?<=\s)({PLUS_MINUS})(?=\S)|(?<=\S)({PLUS_MINUS})(?=\s)")
LOOSE_ERROR = re.compile(r"(?<=\S) (\(\d+\))(?!\S)")  # as in 0.3486 (17)


class Line(NamedTuple):
    """One line and its fields. `number` is the one that an editor shows."""

    number: int
    text: str  # without its comment sign
    fields: list[str]  # up to the last that is not blank
    is_comment: bool
    cell_count: int  # with the blank cells at its end

    @classmethod
    def of_cells(cls, number: int, text: str, cells: list[str], is_comment: bool) -> "Line":
        width = len(cells)
        while width and not cells[width - 1]:
            width -= 1
        return cls(number, text, cells[:width], is_comment, len(cells))

    @property
    def is_plain(self) -> bool:
        """Whether it is neither a comment, nor blank, nor the end of a block."""
        return not self.is_comment and self.fields not in ([], ["&"])

    @property
    def width(self) -> int:
        return len(self.fields)


def _respaced(text: str) -> str:
    """Set a ± apart, join an error in brackets to its value, and cut off a comment."""
    text = HALF_JOINED_SIGN.sub(r" \1\2 ", LAST_COMMENT.sub("", text))
    return LOOSE_ERROR.sub(r"\1 ", text)


def _without_last_comment(cells: list[str]) -> list[str]:
    """Cut off a comment, which a # starts after a number or in the last cell, but not among words."""
    for index, cell in enumerate(cells):
        before = LAST_COMMENT.sub("", cell)
        if before != cell and (index == len(cells) - 1 or numbers_in([before])):
            return [*cells[:index], before]
    return cells


def lines_of(text: str, options: TextOptions) -> tuple[list[Line], str]:
    """Split a table's text into lines of fields. Return those, and their separator."""
    numbered, separator = lines_and_separator(text, options)
    texts = dict(enumerate(numbered.to_pylist(), 1))
    comments = {number: one[sign.end() :] for number, one in texts.items() if (sign := COMMENT.match(one))}
    plain = {number: one for number, one in texts.items() if one.strip() and number not in comments}
    if not plain:
        return [], SPACE
    separator = separator or separator_of(pa.array(plain.values()), options.decimal)
    if separator == SPACE:
        plain = {number: _respaced(one) for number, one in plain.items()}
    rows, numbers = split(pa.array(plain.values()), np.array(list(plain)), separator, options.decimal)
    cells = dict(zip(numbers.tolist(), rows.to_pylist(), strict=True))
    for number, comment in comments.items():
        cells[number] = split_line(_respaced(comment) if separator == SPACE else comment, separator)
    lines = []
    for number, one in (texts | plain | comments).items():
        if number in cells or not one.strip():  # else it goes on with a quoted cell
            own = cells.get(number, [])
            own = _without_last_comment(own) if "#" in one else own
            lines.append(Line.of_cells(number, one, own, number in comments))
    return lines, separator
