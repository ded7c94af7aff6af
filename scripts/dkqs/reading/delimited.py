"""The one reader of delimited text, for tables and for lists of edges: its options, separator and fields.

Arrow holds the lines, for there may be twenty million, and splits them. If they have quotes, `csv` does that.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute
from pydantic import Field, field_validator

from dkqs.errors import Question
from dkqs.reading.text import numbers_in
from dkqs.settings import Settings

TAB = "\t"
SPACE = " "  # as a separator, any run of white space
SIGNS = (TAB, ";", "|", ",")  # a comma comes last, since names and numbers may have one
NAMED_SEPARATORS = {"tab": TAB, "\\t": TAB, "space": SPACE, "comma": ",", "semicolon": ";"}
STAND_IN = "\x1f"  # for a separator of several characters, which `csv` does not take
SAMPLE = 300  # lines that stand for all: enough to pass any titles, and few enough to split in five ways
BATCH = 500  # lines; Python's garbage collector would go through the lists of a longer batch again and again
JOINED_NUMBERS = re.compile(r"^\d[\d.]* +-?\d|(?:\d[\d.]* +-?){2}\d")


class TextOptions(Settings):
    """The options that override what is told from a text itself."""

    separator: str | None = Field(
        default=None, min_length=1, description="between the fields of a line, such as `;`, `tab` or `space`"
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="the decimal mark, `.` or `,`; the other one may then part thousands"
    )

    @field_validator("separator")
    @classmethod
    def _as_sign(cls, separator: str | None) -> str | None:
        return separator and NAMED_SEPARATORS.get(separator, separator)

    def refuse(self, what: str, *names: str) -> None:
        """Raise ValueError if one of these options is given, since it cannot be honoured for `what`."""
        if given := [f"`{name}`" for name in names if getattr(self, name) is not None]:
            raise ValueError(f"{what} takes no {' and no '.join(given)}")


def matches(texts: pa.Array, pattern: str) -> NDArray:
    """Mark the texts in which a regular expression is found."""
    return compute.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def lines_and_separator(text: str, options: TextOptions) -> tuple[pa.Array, str | None]:
    """Cut a text into lines. Return the separator too, if the user or Excel's line `sep=;` has given it."""
    if told := re.match(r'"?sep=(.)"?(?=\n)', text):
        text = text[told.end() :]
    lines = compute.split_pattern(pa.array([text]), "\n").values
    return lines, options.separator or (told[1] if told else None)


def split_line(text: str, separator: str) -> list[str]:
    """Split one line, with quotes as a spreadsheet writes them."""
    text = SPACE.join(text.split()) if separator == SPACE else text.replace(separator, STAND_IN)
    (fields,) = csv.reader([text], delimiter=SPACE if separator == SPACE else STAND_IN, skipinitialspace=True)
    return [field.replace(STAND_IN, separator).strip().strip("'") for field in fields]


def _batches(texts: pa.Array, numbers: NDArray, sign: str) -> Iterator[tuple[pa.Array, NDArray]]:
    """Yield the fields of some rows, and the number of each row's first line."""
    batches = (texts[start : start + BATCH].to_numpy(False) for start in range(0, len(texts), BATCH))
    lines = (f"{line}\n" for batch in batches for line in batch)  # a quoted cell keeps its line breaks
    reader = csv.reader(lines, delimiter=sign, skipinitialspace=True)
    start = 0
    try:
        while rows := list(islice(reader, BATCH)):
            firsts = np.arange(start, reader.line_num)
            if len(rows) < len(firsts):  # a quoted cell runs over several lines, or a quote is a slip
                strict = csv.reader(texts[start : reader.line_num].to_pylist(), reader.dialect, strict=True)
                ends = [start]
                for _ in strict:
                    ends.append(firsts[0] + strict.line_num)
                    start = ends[-1]
                firsts = np.array(ends[:-1])
            start = reader.line_num
            yield pa.array(rows, pa.list_(pa.string())), numbers[firsts]
    except csv.Error:
        row = start + matches(texts[start:], '"').argmax()
        raise ValueError(f"line {numbers[row]}: a quote is not closed at the end of its field") from None


def split(texts: pa.Array, numbers: NDArray, separator: str, decimal: str | None) -> tuple[pa.Array, NDArray]:
    """Split numbered lines, none of them blank, into rows of fields. Return those, and their numbers."""
    sign = separator if len(separator) == 1 else STAND_IN
    if separator == SPACE:
        texts = compute.binary_join(compute.utf8_split_whitespace(compute.utf8_trim_whitespace(texts)), SPACE)
    elif sign != separator:
        texts = compute.replace_substring(texts, separator, sign)
    if compute.any(compute.match_substring(texts, '"')).as_py():
        batches, firsts = zip(*_batches(texts, numbers, sign), strict=True)
        rows, numbers = pa.concat_arrays(batches), np.concatenate(firsts)
        del batches
    else:
        rows = compute.split_pattern(texts, sign)
    del texts
    fields = compute.utf8_trim_whitespace(rows.values)
    if sign != separator:
        fields = compute.replace_substring(fields, sign, separator)
    if compute.any(compute.starts_with(fields, "'")).as_py():
        fields = compute.replace_substring_regex(fields, "^'(.*)'$", r"\1")
    if decimal:
        mark = "," if decimal == "." else "."
        is_grouped = matches(fields, rf"^[-+]?[1-9]\d?\d?(\{mark}\d\d\d)+($|[^\d{mark}])")
        fields = compute.if_else(is_grouped, compute.replace_substring(fields, mark, ""), fields)
    return pa.ListArray.from_arrays(rows.offsets, fields), numbers


def _numbers_found(rows: list[list[str]]) -> int:
    """Count the numbers in the rows that have several."""
    return sum(count for count in map(numbers_in, rows) if count > 1)


def _tab_or_space(texts: pa.Array) -> str:
    """Tell whether runs of tabs mark blank cells, or only line up the columns."""
    lines = texts.filter(matches(texts, r"\t"))
    has_blank = matches(lines, r"(^|\t) *\t")
    if not has_blank.any():
        return TAB
    sample = [*lines[:SAMPLE].to_pylist(), *lines.filter(has_blank)[:SAMPLE].to_pylist()]
    blanks = {tuple(not cell for cell in split_line(line, TAB)) for line in sample}
    first = split_line(sample[0], TAB)
    are_cells = len(set(map(len, blanks))) == 1
    if len({len(split_line(line, SPACE)) for line in sample}) > 1:
        is_trimmed = all(first[1:]) and not numbers_in(first) and max(map(len, blanks)) <= len(first)
        lacks_index_name = {len(split_line(line, TAB)) for line in sample[1:]} == {len(first) + 1}
        return TAB if are_cells or is_trimmed or (lacks_index_name and not numbers_in(first)) else SPACE
    if are_cells and len(blanks) > 1:
        query = (
            "do its tabs mark blank cells, or only line up the columns? Give the `separator` as tab or space"
        )
        raise Question(query, separator="tab")
    return SPACE


def separator_of(texts: pa.Array, decimal: str | None, signs: Sequence[str] = SIGNS) -> str:
    """Find the separator of lines that are neither blank nor comments.

    It is the sign that finds most numbers, or else the first that most lines have. White space takes its
    place if it parts numbers that the sign leaves joined, unless a header shows that the sign is right.
    """
    places = np.union1d(
        np.arange(min(len(texts), SAMPLE)), np.linspace(0, len(texts) - 1, SAMPLE).astype(int)
    )
    sample = texts.take(places).to_pylist()
    if decimal == "," and '"' not in "".join(sample):
        signs = [sign for sign in signs if sign != decimal]
    rows = {sign: [split_line(line, sign) for line in sample] for sign in (*signs, SPACE)}
    found = {sign: _numbers_found(own) for sign, own in rows.items()}
    later = [re.sub(r'"[^"]*"', "", line) for line in sample[len(sample) // 2 :]]
    is_common = {sign: np.mean([sign in line.strip(" ") for line in later]) > 0.5 for sign in signs}
    sign = max(signs, key=lambda sign: (found[sign], is_common[sign]))
    if not is_common[sign] and found[sign] <= found[SPACE]:
        return SPACE
    if found[SPACE] > found[sign] and any(JOINED_NUMBERS.search(cell) for row in rows[sign] for cell in row):
        widest = max(map(len, rows[sign]))
        headers = [
            at
            for at, row in enumerate(rows[sign])
            if len(row) == widest and not re.search(r"\b\d", sample[at])
        ]
        if not headers or len(set(map(len, rows[SPACE][headers[0] :]))) == 1:
            return SPACE
    return _tab_or_space(texts) if sign == TAB else sign
