"""The lines of a table as a sheet: its header, its rows, and the line that each row came from."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dkqs.reading.gaps import require_no_gaps
from dkqs.reading.lines import Line, numbers_in
from dkqs.reading.names import INDICES, RUNS, count_known, key
from dkqs.reading.separators import LINES_TO_SNIFF, separator_of
from dkqs.reading.sheet import Column, Sheet, listed
from dkqs.reading.sizes import SIZE_COMMENT
from dkqs.reading.text import PLUS_MINUS
from dkqs.reading.wide import names_sizes

NO_VALUE = re.compile(rf"[+-]?(nan|inf|infinity)|n/?a|\*+|#.*|{PLUS_MINUS}", re.IGNORECASE)
SIGN = re.compile(PLUS_MINUS)
SETTING = re.compile(r"\w\s*[=:]\s*[^\s,;|]+")
OPEN_QUOTE = re.compile(r'(^|[,;\t])"([^"]|"")*$')
GRACE_LEGEND = re.compile(r"\s*s(\d+)\s+legend")


class Header(NamedTuple):
    names: list[str]
    line: Line


def _physical_lines(text: str) -> list[tuple[int, str]]:
    """Numbered lines; a quoted cell that runs over several counts as one."""
    lines = text.split("\n")
    found = []
    index = 0
    while index < len(lines):
        last = index
        if lines[index].count('"') % 2 and OPEN_QUOTE.search(lines[index]):
            following = range(index + 1, min(len(lines), index + LINES_TO_SNIFF))
            last = next((later for later in following if lines[later].count('"') % 2), index)
        found.append((index + 1, " ".join(lines[index : last + 1])))
        index = last + 1
    return found


def _states_size(line: Line) -> bool:
    """A line such as "L = 16, T = 2", as opposed to a row that has those words in a cell."""
    if not SIZE_COMMENT.search(line.text):
        return False
    return line.is_comment or numbers_in(re.split(r"[\s,;|]+", SETTING.sub("", line.text))) < 2


def _looks_like_data(line: Line) -> bool:
    """Even a damaged row, which must not pass for a title."""
    filled = [field for field in line.fields if field and not NO_VALUE.fullmatch(field)]
    return 2 * numbers_in(filled) >= max(1, len(filled)) and not _states_size(line)


def _first_row(plain: list[Line]) -> Line | None:
    """The first line that is mostly numbers, or else the first that has numbers where the next one has."""
    for line, following in zip(plain, [*plain[1:], None], strict=False):
        if _looks_like_data(line):
            return line
        if following and not _states_size(line):
            own, next_ones = ([numbers_in([field]) for field in one.fields] for one in (line, following))
            if sum(own) >= 2 and own == next_ones:
                return line
    return None


def _named_places(row: Line, count: int) -> list[int] | None:
    """The fields of a row that `count` names would stand over, if that many fit it."""
    signs = [index for index, field in enumerate(row.fields) if SIGN.fullmatch(field)]
    every = list(range(row.width))
    without_signs = [index for index in every if index not in signs]
    without_errors = [index for index in without_signs if index - 1 not in signs]
    return next((places for places in (every, without_signs, without_errors) if len(places) == count), None)


def _has_same_cells(names: Line, row: Line) -> bool:
    """Whether they differ only in blank cells at their ends. A title fills too few to pass for names."""
    filled = sum(map(bool, names.fields))
    return names.cell_count == row.cell_count and filled > max(1, row.width / 2)


def _header_above(first: Line, lines: list[Line], given: list[str]) -> Header | None:
    """The nearest line of as many names as the row needs. Of comments, one with a known name wins."""
    fitting = []
    for line in reversed(lines[: lines.index(first)]):
        readings = [line.fields]
        if "" not in line.fields[1:]:  # which splitting its text anew would close up
            text = re.sub(r"^\s*(columns?|fields?)\s*[:=]", "", line.text, flags=re.IGNORECASE)
            readings.append(re.split(r"[\s,;]+", text.strip()))
        for names in readings:
            fits = _named_places(first, len(names)) or (names is line.fields and _has_same_cells(line, first))
            if line.is_comment:
                names = [re.sub(r"^\(?\d+[:)]", "", name) for name in names]  # as in "1:T 2:M"
            are_words = not numbers_in(names) and not any("=" in name for name in names)
            if fits and any(names) and (are_words or names_sizes(names)):
                fitting.append(Header(names, line))
    known = (one for one in fitting if one.line.is_plain or count_known(one.names, given))
    return next(known, fitting[0] if fitting else None)


def _header_and_first_row(lines: list[Line], given: list[str]) -> tuple[Header | None, Line | None]:
    plain = [line for line in lines if line.is_plain]
    for index, line in enumerate(plain[:LINES_TO_SNIFF]):
        is_wide = names_sizes(line.fields)
        if is_wide or (count_known(line.fields, given) > 1 and not _states_size(line)):
            # One line of numbers above a header may be a title; more are rows.
            above = [other for other in plain[:index] if _looks_like_data(other)]
            if len(above) < 2 and all(other.width != line.width for other in above):
                following = (other for other in plain[index + 1 :] if not _states_size(other))
                return Header(line.fields, line), next(following, None)
            break
    first = _first_row(plain)
    return _header_above(first, lines, given) if first else None, first


def _is_index(rows: list[Line]) -> bool:
    labels = [row.fields[0] for row in rows]
    first = Column("", 1, np.array(labels, object))
    return first.counts_rows or (first.is_whole and len(set(labels)) == len(rows) > 2)


def _require_named_index(header: Header, rows: list[Line], source: str) -> None:
    """R writes no name over its row numbers, and a spreadsheet that opens its file pads the header's end."""
    first = Column("", 1, np.array([row.fields[0] for row in rows], object))
    name = key(header.names[0])
    if first.counts_rows and not (INDICES.fullmatch(name) or RUNS.fullmatch(name)):
        raise ValueError(
            f"{source}, line {header.line.number}: the last column has no name, "
            "and the first numbers the rows, so the names may stand one column too far left; "
            "move them, or name the last column"
        )


def _names(header: Header | None, rows: list[Line], source: str) -> list[str]:
    """One for each column, which is blank where the header's cell is."""
    first = rows[0]
    model = header.line if header else first
    widest = max((row.width for row in rows if row.cell_count == model.cell_count), default=0)
    if header is None:
        return [""] * widest
    places = _named_places(first, len(header.names))
    if places and first.width > len(header.names):
        named = dict(zip(places, header.names, strict=True))
        return [named.get(index, "") for index in range(first.width)]
    if first.cell_count == model.cell_count and header.names == model.fields:
        if first.width == len(header.names) + 1:
            _require_named_index(header, rows, source)
        return header.names + [""] * (widest - len(header.names))
    has_one_more = first.width == len(header.names) + 1 or first.cell_count == model.cell_count + 1
    if has_one_more and max(row.width for row in rows) > len(header.names) and _is_index(rows):
        return ["", *header.names]  # as pandas and R write one
    return header.names


def _require_width(rows: list[Line], width: int, header: Header | None, source: str) -> None:
    model = header.line if header else rows[0]
    for row in rows:
        if row.width == width or row.width < width <= row.cell_count:
            continue
        # A remark in the last column may have any number of words, or none.
        last = row.fields[width - 1 : width]
        remark = any(last) and not numbers_in(last) and numbers_in(row.fields[: width - 1])
        only_remark_absent = row.width == width - 1 and not numbers_in(rows[0].fields[-1:])
        too_few = row.width < width and not header and not only_remark_absent
        if too_few or (row.width > width and not remark):
            raise ValueError(
                f"{source}, line {row.number}: {row.width} fields, but line {model.number} has {width}; "
                "correct the line, or comment it out with #"
            )


def _columns(rows: list[Line], header: Header | None, source: str, is_spaced: bool) -> list[Column]:
    names = _names(header, rows, source)
    width = len(names)
    _require_width(rows, width, header, source)
    if is_spaced:
        require_no_gaps(rows, width, header.line if header else None, source)
    cells = np.array([(row.fields + [""] * width)[:width] for row in rows], object)
    signs = [index for index, field in enumerate(rows[0].fields) if SIGN.fullmatch(field)]
    return [
        Column(name, index + 1, cells[:, index], error_of=index - 1 if index - 1 in signs else 0)
        for index, name in enumerate(names)
        if index not in signs
    ]


def _grace_legends(lines: list[Line]) -> dict[int, str]:
    """xmgrace lists the legends of all its sets above the first."""
    found = {}
    for line in lines:
        if line.is_comment and (legend := GRACE_LEGEND.match(line.text)):
            size = SIZE_COMMENT.search(line.text)
            found[int(legend[1])] = size[1] if size else ""
    return found


def read_sheet(text: str, path: Path, source: str, given: list[str]) -> Sheet | None:
    """Of a text file."""
    numbered = _physical_lines(text)
    separator = separator_of([line for _, line in numbered])
    lines = [Line.of_text(number, line, separator) for number, line in numbered]
    return sheet_of_lines(lines, path, source, given, is_spaced=separator is None)


def sheet_of_lines(
    lines: list[Line], path: Path, source: str, given: list[str], is_spaced: bool = False
) -> Sheet | None:
    """Above the first row stand titles and the header; below it, every line is a row, a comment or blank.

    `given` are the names of columns that the user mentioned, and `is_spaced` says that white space separates
    the fields. Returns None if there is no row.
    """
    header, first = _header_and_first_row(lines, given)
    if first is None:
        return None
    names = header.names if header else []
    legends = _grace_legends(lines)
    rows = []
    sizes = []
    blocks = []
    commented_out = []
    size = legends.get(0, "")
    block = 1
    grace_set = 0
    for line in lines:
        is_below = line.number >= first.number
        if line.fields == names != [] or (legends and line.is_comment):
            continue
        if _states_size(line):
            size = SIZE_COMMENT.findall(line.text)[0]
        elif is_below and line.is_plain:
            rows.append(line)
            sizes.append(size)
            blocks.append(block)
        elif line.fields == ["&"]:
            grace_set = grace_set + 1
            block = block + 1
            size = legends.get(grace_set, "")
        elif is_below and not line.fields and blocks[-1:] == [block]:
            block += 1
        elif is_below and line.width == len(names) == count_known(line.fields, given) > 0:
            raise ValueError(
                f"{source}, line {line.number}: a second, different header; save each table by itself"
            )
        elif line.width == first.width and _looks_like_data(line):
            commented_out.append(line.number)
    is_doubtful = header and header.line.is_comment and not count_known(names, given)
    return Sheet(
        source,
        _columns(rows, header, source, is_spaced),
        np.array([row.number for row in rows]),
        "line",
        path,
        header_line=header.line.number if header else first.number,
        header_may_be_title=bool(is_doubtful) and not names_sizes(names),
        size_comments=np.array(sizes, object),
        blocks=np.array(blocks),
        left_out=[f"{listed('line', np.array(commented_out))}: commented out"] if commented_out else [],
    )
