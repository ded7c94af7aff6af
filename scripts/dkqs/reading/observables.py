"""The split of rows into observables, where a column names them or each has its own files."""

import os
import re

from dkqs.reading import names
from dkqs.reading.columns import is_none, required_column
from dkqs.reading.options import ReadOptions
from dkqs.reading.sheet import Sheet
from dkqs.reading.sizes import EXTENSIONS, SIZE_IN_NAME

BY_FILE = "file"  # as the role `observable` says it
SEPARATORS = re.compile(r"[\s_=,-]+")


def split_by_column(sheet: Sheet, options: ReadOptions) -> dict[str, Sheet]:
    """The rows of each observable; all of them under no name, unless a column names several."""
    if named := options.named("observable"):
        if is_none(named[0]) or named[0] == BY_FILE:
            return {"": sheet}
        column = required_column(sheet, "observable", str(named[0]))
    else:
        called = (one for one in sheet.columns if names.key(one.name) in names.OBSERVABLES)
        if (found := next((one for one in called if not one.is_numeric), None)) is None:
            return {"": sheet}
        column = found
    labels = column.cells.astype(str)
    rest = sheet.without_column(column)
    return {str(label): rest.only(labels == label) for label in dict.fromkeys(labels)}


def _words(sheet: Sheet, with_numbers: bool) -> list[str]:
    """List the words in the names of a sheet's folder, file and title, but for the size."""
    if sheet.path is None:
        return []
    folder = os.path.basename(os.path.dirname(os.path.abspath(sheet.path)))
    text = SIZE_IN_NAME.sub(" ", f"{folder} {EXTENSIONS.sub('', sheet.path.name)} {sheet.title}")
    words = filter(None, SEPARATORS.split(text))
    return [word for word in words if with_numbers or not re.fullmatch(r"[\d.]+", word)]


def names_of_files(sheets: list[Sheet], with_numbers: bool) -> list[str]:
    """The words that tell them apart, as U and M for separate_U_L16.dat and separate_M_L16.dat."""
    words = [_words(sheet, with_numbers) for sheet in sheets]
    shared = set.intersection(*map(set, words))
    return ["_".join(word for word in own if word not in shared) or "y" for own in words]


def differ_in_words(labels: list[str]) -> bool:
    """Whether labels differ beyond numbers, as M and M2 do, and run1 and run2, or h0.1 and h0.2, do not."""
    return len({re.sub(r"[\d.]+", "0", label) for label in labels}) > 1
