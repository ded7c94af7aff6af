"""The search for L in a column, a comment, or the name of the file or its folder. All must agree."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.reading.names import RUNS
from dkqs.reading.sheet import Column, Sheet

SIZE_NUMBER = r"\d+(?:\^|\*\*)\d+|\d+(?:\.\d+)?(?:[eE]\+?\d+)?k?"
SIZE_COMMENT = re.compile(r"(?<![\w/])(L|[Ss]ize)\s*[=:]\s*(\d[\w.^*+]*(?:[ ,]+\d[\w.]*)*)")
SIZE_IN_NAME = re.compile(rf"(?:(?<![A-Za-z])(?:l|[Ss]ize)|(?<![A-Z])L)[_= -]?({SIZE_NUMBER})")
SIZE_WORD = re.compile(r"(?<![a-z])(side|length|width|distance)[\W_]*\d", re.IGNORECASE)
EXTENSIONS = re.compile(r"(\.([A-Za-z]+|bz2))+$")
FOLDERS_SEARCHED = 3  # above the file; higher ones name the project or its owner
SMALLEST_UNMARKED = 4  # a bare 1, 2 or 3 counts runs
LEAST_SPAN = 1.5  # of bare numbers; dates and job numbers lie closer together
REMEDY = "say where L is with --size-from column, comment, name or folder, or a pattern such as 'N{L}_'"


class Source(NamedTuple):
    """One place that gives L."""

    kind: str  # as `size_from` names it
    origin: str
    sizes: NDArray | float


def whole_size(text: str) -> float:
    """The size in 16, 16.0, 2e3, 2^10, 4k or 16x16; NaN if it is not plainly one whole number."""
    text = re.sub(r"^(\d+)([x×]\1)+$", r"\1", text.rstrip("."))
    text = re.sub(r"(?<=\d)_(?=\d{3}(?!\d))", "", text)
    if not re.fullmatch(SIZE_NUMBER, text) or re.fullmatch(r"\d{1,3}\.\d{3}", text):  # 1.000 may be 1000
        return math.nan
    base, _, power = text.replace("**", "^").partition("^")
    with np.errstate(over="ignore"):
        size = np.float64(base.removesuffix("k")) ** float(power or 1)
    if base.endswith("k"):
        size = round(size * 1000, 6)
    if 1 <= size < math.inf and size % 1 == 0:
        return float(size)
    return math.nan


def stated_size(line: str) -> str:
    """Return what follows "L =" in a line. If it says so of several sizes, that is all of them."""
    found = SIZE_COMMENT.findall(line)
    return " ".join(dict.fromkeys(size for word, size in found if word == found[0][0]))


def could_be_sizes(numbers: Sequence[float]) -> bool:
    """Whether bare numbers are more likely sizes than the numbers of runs."""
    distinct = np.unique(numbers)
    if len(distinct) == 1:
        return bool(distinct[0] >= SMALLEST_UNMARKED)
    are_consecutive = np.median(np.diff(distinct)) == 1
    are_spread = distinct[-1] >= LEAST_SPAN * distinct[0]
    return bool(distinct[0] >= SMALLEST_UNMARKED and are_spread and not are_consecutive)


def _stem(sheet: Sheet) -> str:
    if sheet.path:
        return EXTENSIONS.sub("", sheet.path.name)
    return ""


def _name(sheet: Sheet) -> str:
    return sheet.title or _stem(sheet)


def _folders(path: Path | None) -> list[Path]:
    if path:
        return list(Path(os.path.abspath(path)).parents[:FOLDERS_SEARCHED])
    return []


def _only_number(name: str) -> float:
    numbers = re.findall(SIZE_NUMBER, name)
    if len(numbers) == 1:
        return whole_size(numbers[0])
    return math.nan


def _marked(name: str, kind: str, origin: str) -> list[Source]:
    return [Source(kind, origin, whole_size(text)) for text in SIZE_IN_NAME.findall(name)]


def _from_comments(sheet: Sheet) -> Iterator[Source]:
    if sheet.size_comments is not None and sheet.size_comments.any():
        sizes = {text: whole_size(text) for text in set(sheet.size_comments)}
        values = np.array([sizes[text] for text in sheet.size_comments])
        yield Source("comment", "the comments 'L = ...'", values)


def _from_names(sheet: Sheet, sheets: list[Sheet], is_known: bool) -> list[Source]:
    """Find L in the names of the sheet, file and folders. `is_known` says whether the content gives it."""
    own = _marked(sheet.title, "name", "the sheet's name") or _marked(_stem(sheet), "name", "the file's name")
    for depth, folder in enumerate(_folders(sheet.path)):
        # A folder that holds all the files tells them apart no more than the project's name does.
        is_shared = all(folder in _folders(other.path) for other in sheets)
        is_only_parent = depth == 0 and len(sheets) == 1
        may_count = not is_shared or is_only_parent or not (is_known or own)
        of_folder = _marked(folder.name, "folder", "the folder's name")
        if may_count and of_folder:
            return own + of_folder
    return own


def _numbers_other_thing(name: str) -> bool:
    """Whether the word before the first number names a run or a parameter."""
    match = re.search(r"(?P<word>[A-Za-z]*)[\W_]*\d", name)
    if match is None:
        return False
    word = match["word"]
    is_parameter = len(word) == 1 and word not in "Nnm"
    return is_parameter or bool(RUNS.search(word.lower()))


def _bare_number_in_name(sheet: Sheet, sheets: list[Sheet]) -> Iterator[Source]:
    """Take a name's only number as L, as in data16.dat, but not run3.dat, T2.dat or 16/data1.dat."""
    size = _only_number(_name(sheet))
    if math.isnan(size) or _numbers_other_thing(_name(sheet)):
        return
    if sheet.path:
        folder = sheet.path.parent.name
        if folder.isdigit() and int(folder) != size:
            return
    numbers = [_only_number(_name(other)) for other in sheets]
    is_called_size = SIZE_WORD.search(_name(sheet))
    if is_called_size or could_be_sizes([number for number in numbers if not math.isnan(number)]):
        yield Source("name", "the only number in the name, which no L marks", size)


def _unmarked_sizes(sheet: Sheet, size_from: str) -> list[float]:
    """The numbers in the part of the path that the user points to."""
    if "{L}" in size_from:
        before, after = map(re.escape, size_from.split("{L}"))
        path = Path(os.path.abspath(sheet.path or "")).as_posix()
        found = re.findall(rf"{before}({SIZE_NUMBER}){after}", f"{path}/{sheet.title}")
        return [whole_size(text) for text in found[-1:]]
    if size_from == "name":
        return [_only_number(_name(sheet))]
    if size_from == "folder":
        return [_only_number(folder.name) for folder in _folders(sheet.path)]
    return []


def _chosen(sheet: Sheet, sources: list[Source], size_from: str) -> Source:
    candidates = [source for source in sources if source.kind == size_from]
    for size in _unmarked_sizes(sheet, size_from):
        candidates.append(Source(size_from, f"the path, by size_from={size_from}", size))
    for source in candidates:
        if source.kind == "column" or np.isfinite(source.sizes).any():
            return source
    raise ValueError(f"{sheet.source}: --size-from {size_from} finds no L; {REMEDY}")


def _require_agreement(sheet: Sheet, first: Source, other: Source) -> None:
    ours, theirs, _ = np.broadcast_arrays(first.sizes, other.sizes, sheet.places)
    differ = np.isfinite(ours + theirs) & (ours != theirs)
    if differ.any():
        row = int(differ.argmax())
        raise ValueError(
            f"{sheet.place(row)}: L is {ours[row]:g} by {first.origin}, "
            f"but {theirs[row]:g} by {other.origin}; {REMEDY}"
        )


def _from_content(sheet: Sheet, column: Column | None) -> list[Source]:
    sources = []
    if column:
        origin = column.label
        if column.name:
            origin = f"the column {column.name}"
        sources.append(Source("column", sheet.size_origin or origin, column.values))
    return [*sources, *_from_comments(sheet)]


def _all_sources(sheet: Sheet, column: Column | None, sheets: list[Sheet]) -> list[Source]:
    """List the sources of L that count if the user names none."""
    inner = _from_content(sheet, column)
    is_stated = bool(inner) and (column is None or column.name.upper() == "L")
    sources = list(inner)
    # The name of a file that says it has several sizes cannot give the one size.
    if not (is_stated and len(np.unique(inner[0].sizes)) > 1):
        sources += _from_names(sheet, sheets, is_known=bool(inner))
    is_guess = column is not None and (not column.name or sheet.header_may_be_title)
    is_lone_guess = is_guess and len(sources) == 1 and np.ptp(sources[0].sizes) == 0
    if not sources or is_lone_guess:
        sources += _bare_number_in_name(sheet, sheets)
    return sources


def _agreed(sheet: Sheet, sources: list[Source]) -> Source:
    if not sources:
        raise ValueError(
            f"{sheet.source}: L is in no column, nor in a name such as data_L16.dat; name its column "
            f"with --columns L=..., put a comment such as '# L = 16' above each block, or {REMEDY}"
        )
    # A title such as "L = 16, 32, 64" gives no size, and leaves the word to the next source.
    with_sizes = (source for source in sources if np.isfinite(source.sizes).any())
    source = next(with_sizes, sources[0])
    for other in sources:
        _require_agreement(sheet, source, other)
    return source


def find_sizes(sheet: Sheet, column: Column | None, size_from: str | None, sheets: list[Sheet]) -> Source:
    """The size of each row. `sheets` are all that are read together."""
    if size_from:
        inner = _from_content(sheet, column)
        source = _chosen(sheet, inner + _from_names(sheet, sheets, is_known=bool(inner)), size_from)
    else:
        source = _agreed(sheet, _all_sources(sheet, column, sheets))
    sizes = np.broadcast_to(source.sizes, len(sheet.places))
    if source.kind != "column" and np.isnan(sizes).any():
        raise ValueError(
            f"{sheet.place(int(np.isnan(sizes).argmax()))}: no single whole L stands in {source.origin}; "
            f"write it as in '# L = 1024' above each block, or {REMEDY}"
        )
    return source._replace(sizes=sizes)


def has_number_in_name(sheet: Sheet, sheets: list[Sheet]) -> bool:
    """Whether a bare number there would count as L."""
    return any(_bare_number_in_name(sheet, sheets))


def states_size(sheet: Sheet, sheets: list[Sheet]) -> bool:
    """Whether a comment or a name gives L, so that no column has to."""
    sources = [*_from_comments(sheet), *_from_names(sheet, sheets, is_known=False)]
    return any(np.isfinite(source.sizes).all() for source in sources)
