"""A text table as rows of fields, with its header and the line that each row came from."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dkqs.reading.text import number

DELIMITERS = ("\t", ";", ",", "|", None)  # None is any white space
HASH = r"#(?!N/A|[A-Z]+(?:/0)?[!?])"  # a spreadsheet's #DIV/0! is a bad value, not a comment
COMMENT = re.compile(rf"\s*({HASH}#*|%+|!|//)")
SIZE_COMMENT = re.compile(r"(?<![A-Za-z])L\s*[=:]\s*(\d+)(?![\d.,]\d)")
NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|\*+|#.*", re.IGNORECASE)
LINES_TO_SNIFF = 300


class Sheet(NamedTuple):
    header: list[str] | None
    header_line: int
    rows: list[list[str]]
    lines: list[int]
    block_sizes: list[int | None]  # from the last "L = 16" above each row
    first_gap: int | None  # the first blank line between rows


def _split(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [field.strip("\"'") for field in text.split()]
    fields = (
        next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        if '"' in text
        else text.split(delimiter)
    )
    fields = [field.strip().strip("'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _numbers_in(fields: list[str]) -> int:
    return sum(number(field) is not None for field in fields)


def _sniff(texts: list[str]) -> str | None:
    def score(delimiter: str | None) -> float:
        rows = [_split(text, delimiter) for text in texts]
        return sum(
            1.5 * _numbers_in(fields) - 0.5 * len(fields)
            for fields in rows
            if len(fields) > 1 and _numbers_in(fields)
        )

    # Tabs that only align columns leave empty fields, and lose to white space.
    return max(DELIMITERS, key=score)


def _looks_like_data(fields: list[str]) -> bool:
    """Even a damaged row, which must not pass for a title."""
    filled = [field for field in fields if field and not NO_VALUE.fullmatch(field)]
    return 2 * _numbers_in(filled) >= max(1, len(filled)) and not SIZE_COMMENT.search(" ".join(filled))


def read_sheet(text: str, path: Path, known_names: Callable[[list[str]], int]) -> Sheet:
    """Above the first row stand titles and the header; below it, every line is a row, a comment or blank."""
    lines = [(line, bool(COMMENT.match(line.lstrip('"')))) for line in text.split("\n")]
    bodies = [
        re.sub(rf"\s+{HASH}.*", "", line) if not commented else COMMENT.sub("", line, 1)
        for line, commented in lines
    ]
    plain = [
        body for body, (_, commented) in zip(bodies, lines, strict=True) if not commented and body.strip()
    ]
    delimiter = _sniff(plain[:LINES_TO_SNIFF])
    fields = [_split(body, delimiter) for body in bodies]
    is_plain = [bool(row) and not commented for row, (_, commented) in zip(fields, lines, strict=True)]
    headed = next(
        (i for i, row in enumerate(fields[:LINES_TO_SNIFF]) if is_plain[i] and known_names(row) > 1), None
    )
    first = next((i for i, row in enumerate(fields) if is_plain[i] and _looks_like_data(row)), None)
    header: list[str] | None
    # One line of numbers above a header may be a title; more are rows.
    above = [
        row
        for row, plain in zip(fields[: headed or 0], is_plain, strict=False)
        if plain and _looks_like_data(row)
    ]
    if headed is not None and len(above) < 2 and all(len(row) != len(fields[headed]) for row in above):
        header, header_index = fields[headed], headed
        first = next((i for i in range(headed + 1, len(fields)) if is_plain[i]), None)
    elif first is not None:
        header, header_index = _header_above(first, fields, bodies, is_plain, known_names)
    if first is None:
        raise ValueError(f"{path}: no rows of numbers found")
    sheet, size, gap = Sheet(header, header_index + 1, [], [], [], None), None, None
    for index, row in enumerate(fields):
        is_row = index >= first and is_plain[index] and row != header
        if not (is_row and _looks_like_data(row)) and (marked := SIZE_COMMENT.search(bodies[index])):
            size = int(marked[1])
        elif is_row:
            sheet.rows.append(row)
            sheet.lines.append(index + 1)
            sheet.block_sizes.append(size)
            sheet = sheet._replace(first_gap=gap) if gap and not sheet.first_gap else sheet
        elif index > first and len(row) == len(header or []) == known_names(row) > 0 and row != header:
            raise ValueError(
                f"{path}, line {index + 1}: a second, different header; save each table by itself"
            )
        elif index > first and not row:
            gap = gap or index + 1
    return sheet


def _header_above(
    first: int,
    fields: list[list[str]],
    bodies: list[str],
    is_plain: list[bool],
    known_names: Callable[[list[str]], int],
) -> tuple[list[str] | None, int]:
    """The nearest line of names above the first row. A comment counts only if it names known columns."""
    for index in reversed(range(first)):
        listed = re.sub(r"^\s*(columns?|fields?)\s*[:=]", "", bodies[index], flags=re.IGNORECASE)
        for names in (fields[index], re.split(r"[\s,;]+", listed.strip())):
            if (
                len(names) == len(fields[first])
                and not _numbers_in(names)
                and (is_plain[index] or known_names(names))
            ):
                return names, index
    return None, first
