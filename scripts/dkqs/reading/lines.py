"""A line of a text table, or a row of a workbook, as its fields."""

import csv
import re
from typing import NamedTuple

import numpy as np

from dkqs.reading.text import PLUS_MINUS, measurement

HASH = r"#(?!N/A|[A-Z]+(?:/0)?[!?])"  # a spreadsheet's #DIV/0! is a bad value, not a comment
COMMENT = re.compile(rf'\s*"?({HASH}#*|%+|!|//|@)')
LAST_COMMENT = re.compile(rf"\s+{HASH}.*")
HALF_JOINED_SIGN = re.compile(rf"(?<=\s)({PLUS_MINUS})(?=\S)|(?<=\S)({PLUS_MINUS})(?=\s)")
SPACED_FIELD = re.compile(r'"[^"]*"|\S+(?: \(\d+\)(?!\S))?')

Separator = str | None  # None is any white space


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

    @classmethod
    def of_text(cls, number: int, text: str, separator: Separator) -> "Line":
        sign = COMMENT.match(text)
        if sign:
            text = text[sign.end() :]
        return cls.of_cells(number, text, _cells(text, separator), bool(sign))

    @property
    def is_plain(self) -> bool:
        """Whether it is neither a comment, nor blank, nor the end of a block."""
        return not self.is_comment and self.fields not in ([], ["&"])

    @property
    def width(self) -> int:
        return len(self.fields)


def numbers_in(fields: list[str]) -> int:
    """Count how many of these fields are numbers, with or without an error."""
    return sum(not np.isnan(measurement(field).value) for field in fields)


def spaced_fields(text: str) -> list[re.Match]:
    """Split a line at white space, and return the fields with their places in it."""
    text = LAST_COMMENT.sub("", text)
    text = HALF_JOINED_SIGN.sub(r" \1\2 ", text)
    return list(SPACED_FIELD.finditer(text))


def _without_last_comment(cells: list[str]) -> list[str]:
    """Cut off a comment, which a # starts after a number or in the last cell, but not among words."""
    for index, cell in enumerate(cells):
        before = LAST_COMMENT.sub("", cell)
        is_last = index == len(cells) - 1
        if before != cell and (is_last or numbers_in([before.strip()])):
            return [*cells[:index], before]
    return cells


def _cells(text: str, separator: Separator) -> list[str]:
    if separator is None:
        return [field[0].strip("\"'") for field in spaced_fields(text)]
    if '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    if "#" in text:
        cells = _without_last_comment(cells)
    return [cell.strip().strip("'") for cell in cells]
