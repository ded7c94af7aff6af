"""Where L stands: in a column, a comment, or the name of the file or its folder. All must agree."""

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
SIZE_COMMENT = re.compile(r"(?<![\w/])(?:L|[Ss]ize)\s*[=:]\s*(\d[\w.^*+]*(?:[ ,]+\d[\w.]*)*)")
SIZE_IN_NAME = re.compile(rf"(?:(?<![A-Za-z])(?:l|[Ss]ize)|(?<![A-Z])L)[_= -]?({SIZE_NUMBER})")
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
    base, *power = re.split(r"\^|\*\*", text)
    with np.errstate(over="ignore"):
        size = np.float64(base.removesuffix("k")) ** float(power[0] if power else 1)
    size = round(size * 1000, 6) if base.endswith("k") else size
    if 1 <= size < math.inf and size % 1 == 0:
        return float(size)
    return math.nan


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
    """`is_known` says whether the file's content gives L."""
    own = _marked(sheet.title, "name", "the sheet's name") or _marked(_stem(sheet), "name", "the file's name")
    for depth, folder in enumerate(_folders(sheet.path)):
        # A folder that holds all the files tells them apart no more than the project's name does.
        is_shared = all(folder in _folders(other.path) for other in sheets)
        is_only_parent = depth == 0 and len(sheets) == 1
        may_count = not is_shared or is_only_parent or not (is_known or own)
        if may_count and (found := _marked(folder.name, "folder", "the folder's name")):
            return own + found
    return own


def _bare_number_in_name(sheet: Sheet, sheets: list[Sheet]) -> Iterator[Source]:
    """As in data16.dat, but not run3.dat, T2.dat or 16/data1.dat."""
    name = sheet.title or _stem(sheet)
    word = re.findall(r"([A-Za-z]*)[\W_]*\d", name)[:1]
    names_other_thing = any(RUNS.search(one.lower()) or (len(one) == 1 and one not in "Nnm") for one in word)
    numbers = [_only_number(other.title or _stem(other)) for other in sheets]
    numbers = [number for number in numbers if not math.isnan(number)]
    size = _only_number(name)
    folder = sheet.path.parent.name if sheet.path else ""
    folder_differs = folder.isdigit() and int(folder) != size
    if not (math.isnan(size) or names_other_thing or folder_differs) and could_be_sizes(numbers):
        yield Source("name", "the only number in the name, which no L marks", size)


def _chosen(sheet: Sheet, sources: list[Source], size_from: str) -> Source:
    if "{L}" in size_from:
        before, after = map(re.escape, size_from.split("{L}"))
        path = Path(os.path.abspath(sheet.path or "")).as_posix()
        found = re.findall(rf"{before}({SIZE_NUMBER}){after}", f"{path}/{sheet.title}")
        fallback = [whole_size(text) for text in found[-1:]]
    elif size_from == "name":
        fallback = [_only_number(sheet.title or _stem(sheet))]
    else:
        fallback = [_only_number(folder.name) for folder in _folders(sheet.path) if size_from == "folder"]
    candidates = [source for source in sources if source.kind == size_from]
    candidates += [Source(size_from, f"the path, by size_from={size_from}", size) for size in fallback]
    for source in candidates:
        if np.isfinite(source.sizes).any():
            return source
    raise ValueError(f"{sheet.source}: --size-from {size_from} finds no L; {REMEDY}")


def _require_agreement(sheet: Sheet, first: Source, other: Source) -> None:
    ours, theirs = np.broadcast_arrays(first.sizes, other.sizes, sheet.places)[:2]
    if (differ := np.isfinite(ours + theirs) & (ours != theirs)).any():
        row = int(differ.argmax())
        raise ValueError(
            f"{sheet.place(row)}: L is {ours[row]:g} by {first.origin}, "
            f"but {theirs[row]:g} by {other.origin}; {REMEDY}"
        )


def find_sizes(sheet: Sheet, column: Column | None, size_from: str | None, sheets: list[Sheet]) -> Source:
    """The size of each row. `sheets` are all that are read together."""
    inner = list(_from_comments(sheet))
    if column:
        origin = f"the column {column.name}" if column.name else column.label
        inner.insert(0, Source("column", sheet.size_origin or origin, column.values))
    sources = inner + _from_names(sheet, sheets, bool(inner))
    is_guess = column is not None and (not column.name or sheet.header_may_be_title)
    is_stated = bool(inner) and (column is None or column.name.upper() == "L")
    if is_stated and not size_from and len(np.unique(inner[0].sizes)) > 1:
        sources = inner  # the name of a file that says it has several sizes cannot give the one size
    if size_from:
        source = _chosen(sheet, sources, size_from)
    else:
        if not sources or (is_guess and len(sources) == 1 and np.ptp(sources[0].sizes) == 0):
            sources += _bare_number_in_name(sheet, sheets)
        if not sources:
            raise ValueError(
                f"{sheet.source}: L is in no column, nor in a name such as data_L16.dat; name its column "
                f"with --columns L=..., put a comment such as '# L = 16' above each block, or {REMEDY}"
            )
        # A title such as "L = 16, 32, 64" gives no size, and leaves the word to the next source.
        source = next((one for one in sources if np.isfinite(one.sizes).any()), sources[0])
        for other in sources:
            _require_agreement(sheet, source, other)
    sizes = np.broadcast_to(source.sizes, len(sheet.places))
    if source.kind != "column" and np.isnan(sizes).any():
        raise ValueError(
            f"{sheet.place(int(np.isnan(sizes).argmax()))}: no single whole L stands in {source.origin}; "
            f"write it as in '# L = 1024' above each block, or {REMEDY}"
        )
    return source._replace(sizes=sizes)


def states_size(sheet: Sheet, sheets: list[Sheet]) -> bool:
    """Whether a comment or a name gives L, so that no column has to."""
    return any(
        np.isfinite(one.sizes).all() for one in (*_from_comments(sheet), *_from_names(sheet, sheets, False))
    )
