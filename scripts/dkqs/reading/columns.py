"""Which column is L, which is p (or the time t), and which are the observables."""

from typing import NamedTuple

import numpy as np

from dkqs.reading import names
from dkqs.reading.names import key
from dkqs.reading.options import ReadOptions
from dkqs.reading.sheet import Column, Sheet

REMEDY = "name the columns, as in --columns p=T,y=M or L=1,p=2,y=3,dy=4"
LEAST_SPAN_OF_TIME = 10  # a column t that spans less, or ends sooner, is a temperature


class Roles(NamedTuple):
    """The column that plays each part."""

    L: Column | None
    axis: str  # "p" or "t"; empty for one value a size
    p: Column | None
    y: list[Column]
    dy: Column | None = None  # if only its place suggests it


def named_column(sheet: Sheet, name: str | int) -> Column | None:
    """By its exact name, its name in any spelling, or its number."""
    for matches in (
        [column for column in sheet.columns if column.name == name],
        [column for column in sheet.columns if column.name and key(column.name) == key(name)],
        [column for column in sheet.columns if str(column.number) == str(name)],
    ):
        if matches:
            return matches[0] if len(matches) == 1 else None
    return None


def required_column(sheet: Sheet, role: str, name: str | int) -> Column:
    """The one that the user has named for this role. Raises ValueError if there is none."""
    if (column := named_column(sheet, name)) is None:
        known = ", ".join(column.name or str(column.number) for column in sheet.columns)
        raise ValueError(f"{role}={name} must name one column; there are {known}")
    return column


def _given(sheet: Sheet, options: ReadOptions) -> dict[str, list[Column]]:
    found = {
        role: [required_column(sheet, role, name) for name in options.named(role) if not is_none(name)]  # type: ignore[arg-type]
        for role in options.columns
    }
    every = [column for columns in found.values() for column in columns]
    if len(set(every)) < len(every):
        raise ValueError("one column is named for two roles")
    return {role: columns for role, columns in found.items() if columns}


def is_none(name: str | int | None) -> bool:
    """Whether the user says that there is no such column."""
    return name is None or str(name).lower() == "none"


def is_error(column: Column, sheet: Sheet) -> bool:
    """Whether its name or its sign ± makes it the error of some column."""
    own = key(column.name)
    others = [key(other.name) for other in sheet.columns if other is not column]
    is_of_other = any(names.is_error_of(own, other) or names.is_spread_of(own, other) for other in others)
    return bool(column.error_of) or is_of_other or names.is_plain_error(own) or names.is_plain_spread(own)


def is_measurement(column: Column, sheet: Sheet) -> bool:
    """As opposed to words, an error, a setting, a count or an index."""
    is_bookkeeping = names.INDICES.fullmatch(key(column.name)) or names.RUNS.fullmatch(key(column.name))
    return column.varies and not (column.is_whole or is_bookkeeping or is_error(column, sheet))


def _only(matches: list[Column], role: str) -> Column | None:
    if len(matches) > 1:
        raise ValueError(f"{' and '.join(one.label for one in matches)} could each be {role}; {REMEDY}")
    return matches[0] if matches else None


def _called(free: list[Column], role: str, aliases: tuple[str, ...]) -> Column | None:
    exact = [column for column in free if column.name == role]
    return _only(exact or [column for column in free if key(column.name) in aliases], role)


def _is_time(column: Column) -> bool:
    """A capital T is a temperature, and so is a t of small span or of both signs."""
    times = column.values[column.values > 0]
    if key(column.name) not in names.TIMES or column.name.startswith("T") and key(column.name) == "t":
        return False
    is_long = len(times) > 0 and times.max() >= LEAST_SPAN_OF_TIME * max(1, times.min())
    return key(column.name) != "t" or (is_long and not (column.values < 0).any())


def _parameter(free: list[Column]) -> Column | None:
    groups = (names.PARAMETERS[0], names.PARAMETERS[1] + names.TIMES, names.PARAMETERS[2])
    for candidates in ([column for column in free if column.varies], free):
        for aliases in groups:
            if found := _called(candidates, "p", aliases):
                return found
    return None


def _by_name(sheet: Sheet, given: dict[str, list[Column]], with_axis: bool) -> Roles:
    free = [column for column in sheet.columns if not any(column in own for own in given.values())]
    L = given["L"][0] if "L" in given else _called(free, "L", names.SIZES)
    axis = ""
    p = None
    if named := given.keys() & {"p", "t"}:
        (axis,) = named
        p = given[axis][0]
    elif with_axis:
        p = _parameter(free)
        if p is None and sheet.size_origin:
            p = sheet.columns[0]  # the one column that the sizes share
        axis = "t" if p and _is_time(p) else "p"
    free = [column for column in free if column not in (L, p)]
    y = given.get("y") or [column for column in free if key(column.name) == "y"]
    if not y and (p or not with_axis):
        counts = [
            column for column in free if column.name and column.is_numeric and not is_error(column, sheet)
        ]
        y = [column for column in free if is_measurement(column, sheet)] or counts
    if not y or (with_axis and not p):
        listed = ", ".join(column.label for column in sheet.columns)
        raise ValueError(
            f"none of the columns {listed} is known to be {'y' if p or not axis else 'p'}; {REMEDY}"
        )
    if "y" not in given:
        _only(y, "y")
    return Roles(L, axis, p, y)


def _is_grid(column: Column) -> bool:
    """Whether the column moves in a few kinds of step, as a parameter does and a measurement does not."""
    steps = np.abs(np.diff(column.values[np.isfinite(column.values)]))
    if len(steps) <= 5 or not steps.any():
        return False
    return len(np.unique(np.round(steps / steps.max(), 5))) <= len(steps) / 3


def _could_be_size(column: Column) -> bool:
    values = column.values[np.isfinite(column.values)]
    return column.is_whole and values.min() >= 2 and len(np.unique(values)) <= max(1, len(values) / 3)


def _without_index(free: list[Column], L: Column | None, needed: int) -> list[Column]:
    if len(free) <= needed or not free[0].counts_rows:
        return free
    # No parameter or time runs on from one size into the next.
    if L and L.varies and (np.diff(free[0].values) == 1).all():
        return free[1:]
    raise ValueError(f"there is no header, and {free[0].label} could be p or count the rows; {REMEDY}")


def _require_usual_order(p: Column, y: Column, dy: Column | None) -> None:
    rivals = [y, dy] if dy else [y]
    swapped = not _is_grid(p) and any(_is_grid(one) and len(np.unique(one.values)) > 8 for one in rivals)
    if swapped or (
        dy and not 0 <= np.nanmin(dy.values) <= np.nanmedian(dy.values) <= np.nanmax(abs(y.values))
    ):
        raise ValueError(
            f"there is no header, and the columns do not look like p, y, dy in that order; {REMEDY}"
        )


def _by_position(sheet: Sheet, given: dict[str, list[Column]], size_is_elsewhere: bool) -> Roles:
    """L is the column of whole numbers, if there is one; the rest are p, y and dy, in that order."""
    free = [column for column in sheet.columns if not any(column in own for own in given.values())]
    free = [column for column in free if column.is_numeric and not column.error_of]
    found = {role: columns[0] for role, columns in given.items()}
    axis = "t" if "t" in found else "p"
    is_complete = {axis, "y"} <= found.keys()
    whole = [column for column in free if _could_be_size(column)]
    if "L" not in found and not (is_complete and size_is_elsewhere) and (L := _only(whole, "L")):
        found["L"] = L
    if is_complete:
        return Roles(found.get("L"), axis, found[axis], given["y"])
    needed = [role for role in (axis, "y") if role not in found]
    free = _without_index([one for one in free if one is not found.get("L")], found.get("L"), len(needed))
    has_errors = "dy" in found or any(column.error_of or column.own_errors for column in sheet.columns)
    if not len(needed) <= len(free) <= len(needed) + (not has_errors):
        raise ValueError(f"there is no header for the {sheet.columns[-1].number} columns; {REMEDY}")
    found |= zip([*needed, "dy"], free, strict=False)
    _require_usual_order(found[axis], found["y"], found.get("dy"))
    return Roles(found.get("L"), axis, found[axis], given.get("y", [found["y"]]), found.get("dy"))


def find_roles(sheet: Sheet, options: ReadOptions, with_axis: bool, size_is_elsewhere: bool) -> Roles:
    """`with_axis` is false for a table of one value a size."""
    try:
        given = _given(sheet, options)
        if sheet.has_header and not sheet.header_may_be_title:
            return _by_name(sheet, given, with_axis)
        return _by_position(sheet, given, size_is_elsewhere)
    except ValueError as error:
        raise ValueError(f"{sheet.heading}: {error}") from None
