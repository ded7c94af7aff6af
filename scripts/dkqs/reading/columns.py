"""The roles of a table's columns: L, p (or the time t), and the observables.

What the user names comes first. The rest is told by the names in the header or, where there is none, by the
order of the columns. Wherever two readings are possible, the table is refused.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from dkqs.errors import Question, prefixed
from dkqs.reading import names
from dkqs.reading.account import shortened
from dkqs.reading.counts import CountColumns, find_counts
from dkqs.reading.names import key
from dkqs.reading.options import ReadOptions
from dkqs.reading.sheet import Column, Sheet

REMEDY = "name the columns, as in --columns p=T,y=M or L=1,p=2,y=3,dy=4"
REMEDY_FOR_COUNTS = "name the counts, as in --columns failures=k,trials=n, or else y"
MOST_COLUMNS_LISTED = 30
LEAST_SPAN_OF_TIME = 10  # a column t that spans less, or ends sooner, is a temperature


class Roles(NamedTuple):
    """The column that plays each part."""

    L: Column | None
    axis: str  # "p" or "t"; empty for one value a size
    p: Column | None
    y: list[Column]
    dy: Column | None = None  # if only its place suggests it
    counts: CountColumns | None = None  # if y is made from them


class SizeOutside(NamedTuple):
    """The evidence on L in the comments and the name of a file."""

    is_stated: bool
    may_be_in_name: bool  # as a bare number


def named_column(sheet: Sheet, name: str | int) -> Column | None:
    """Find a column by its exact name, its name in any spelling, or its number."""
    matches = [column for column in sheet.columns if column.name == name]
    if not matches:
        matches = [column for column in sheet.columns if column.name and key(column.name) == key(name)]
    if not matches:
        matches = [column for column in sheet.columns if str(column.number) == str(name)]
    if len(matches) == 1:
        return matches[0]
    return None


def required_column(sheet: Sheet, role: str, name: str | int) -> Column:
    """Find the column that the user has named, perhaps by a unique part. Raises ValueError if none is."""
    column = named_column(sheet, name)
    having = [sheet.columns[place] for place in names.places_with(name, [one.name for one in sheet.columns])]
    if column is None and len(having) == 1:
        (column,) = having
    if column is None:
        known = ", ".join(column.name or str(column.number) for column in having or sheet.columns)
        raise ValueError(f"{role}={name} must name one column; there are {known}")
    return column


def _given(sheet: Sheet, options: ReadOptions) -> dict[str, list[Column]]:
    """The columns that the user has named, by role."""
    found: dict[str, list[Column]] = {}
    for role in options.columns.keys() - {"observable"}:
        for name in options.named(role):
            if name is not None and not is_none(name):
                found.setdefault(role, []).append(required_column(sheet, role, name))
    every = list(chain(*found.values()))
    if len(set(every)) < len(every):
        raise ValueError("one column is named for two roles")
    return found


def _without_role(sheet: Sheet, given: dict[str, list[Column]]) -> list[Column]:
    taken = set(chain(*given.values()))
    return [column for column in sheet.columns if column not in taken]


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
    """Whether a column is measured, as opposed to words, an error, a setting, a count or an index."""
    is_bookkeeping = names.INDICES.fullmatch(key(column.name)) or names.RUNS.fullmatch(key(column.name))
    return column.varies and not (column.is_whole or is_bookkeeping or is_error(column, sheet))


def _only(matches: list[Column], role: str) -> Column | None:
    if len(matches) > 1:
        first = matches[0].name or matches[0].number
        message = f"{' and '.join(one.label for one in matches)} could each be {role}; {REMEDY}"
        raise Question(message, columns={role: first})
    if matches:
        return matches[0]
    return None


def _called(free: list[Column], role: str, aliases: tuple[str, ...]) -> Column | None:
    """The column that has the role's own name, or else one of its aliases."""
    matches = [column for column in free if column.name == role]
    if not matches:
        matches = [column for column in free if key(column.name) in aliases]
    if not matches:
        matches = [column for column in free if key(names.last_part(column.name)) in aliases]
    return _only(matches, role)


def _is_time(column: Column) -> bool:
    """Whether a column is the time. A capital T is a temperature, as is a t of small span or both signs."""
    name = names.last_part(column.name)
    if key(name) != "t":
        return key(name) in names.TIMES
    if name.startswith("T") or (column.values < 0).any():
        return False
    times = column.values[column.values > 0]
    return len(times) > 0 and times.max() >= LEAST_SPAN_OF_TIME * max(1, times.min())


def _parameter(free: list[Column]) -> Column | None:
    groups = (names.CALLED_P, names.USUAL_PARAMETERS + names.TIMES, names.RARE_PARAMETERS)
    varying = [column for column in free if column.varies]
    for candidates in (varying, free):
        for aliases in groups:
            if found := _called(candidates, "p", aliases):
                return found
    return None


def _axis(
    sheet: Sheet, given: dict[str, list[Column]], free: list[Column], with_axis: bool
) -> tuple[str, Column | None]:
    """The `axis` and the `p` of the roles."""
    for axis in ("p", "t"):
        if axis in given:
            (column,) = given[axis]
            return axis, column
    if not with_axis:
        return "", None
    p = _parameter(free)
    if p is None and sheet.size_origin:
        p = sheet.columns[0]  # the one column that the sizes share
    if p and _is_time(p):
        return "t", p
    return "p", p


def _could_be_y(sheet: Sheet, free: list[Column]) -> list[Column]:
    """The measurements or, if there are none, the counts."""
    if measurements := [column for column in free if is_measurement(column, sheet)]:
        return measurements
    return [column for column in free if column.name and column.is_numeric and not is_error(column, sheet)]


def _unknown_role(sheet: Sheet, role: str) -> ValueError:
    listed = shortened([column.label for column in sheet.columns], MOST_COLUMNS_LISTED)
    return ValueError(f"none of the columns {listed} is known to be {role}; {REMEDY}")


def _rare_size(free: list[Column], size_in_name: bool, needs_repeats: bool) -> Column | None:
    """Find L under a rarer name, such as N. A constant N beside a number in the file's name is not taken."""
    possible = [one for one in free if one.is_whole and (one.varies or not size_in_name)]
    if needs_repeats:
        possible = list(filter(_could_be_size, possible))
    return next(filter(None, (_called(possible, "L", aliases) for aliases in names.RARE_SIZES)), None)


def _is_setting(column: Column) -> bool:
    """Whether its values were chosen, and not measured: they are evenly spaced, or nearly all recur."""
    _, counts = np.unique(column.finite_values, return_counts=True)
    return _is_long_grid(column) or bool(len(counts) > 3 and np.mean(counts > 1) > 0.9)


def _only_setting(sheet: Sheet, free: list[Column]) -> Column:
    """Take the only column of chosen values as p, when no name is known."""
    settings = [column for column in free if is_measurement(column, sheet) and _is_setting(column)]
    if len(settings) != 1:
        raise _unknown_role(sheet, "p")
    return settings[0]


def _require_no_other_parameter(sheet: Sheet, p: Column, free: list[Column]) -> None:
    """Ask which is the parameter if p is constant, and another column has chosen values."""
    for column in free:
        if is_measurement(column, sheet) and _is_setting(column):
            query = f"{p.label} is {p.finite_values[0]:g} in every row. Is {column.label} the parameter?"
            name = column.name or column.number
            raise Question(f"{query} Say --columns p={name}, or p={p.label}", columns={"p": name})


def _by_name(sheet: Sheet, given: dict[str, list[Column]], with_axis: bool, size: SizeOutside) -> Roles:
    free = _without_role(sheet, given)
    L = _only(given.get("L", []), "L") or _called(free, "L", names.SIZES)
    axis, p = _axis(sheet, given, free, with_axis)
    if L is None and not size.is_stated:
        L = _rare_size(free, size.may_be_in_name, needs_repeats=with_axis and (p is None or p.varies))
    if with_axis and not p:
        p = _only_setting(sheet, free)
    elif p and p.is_numeric and not p.varies and axis not in given:
        _require_no_other_parameter(sheet, p, [column for column in free if column is not L])
    if "y" in given:
        return Roles(L, axis, p, given["y"])
    free = [column for column in free if column not in (L, p)]
    called_y = [column for column in free if key(column.name) == "y"]
    y = _only(called_y or _could_be_y(sheet, free), "y")
    if y is None:
        raise _unknown_role(sheet, "y")
    others = [column for column in free if column is not y and column.is_whole and column.varies]
    if others and y.is_whole and names.counted_thing(y.name) in names.TRIALS:
        raise ValueError(f"{y.label} and {others[0].label} look like counts; {REMEDY_FOR_COUNTS}")
    return Roles(L, axis, p, [y])


def _is_grid(column: Column) -> bool:
    """Whether the column moves in a few kinds of step, as a parameter does and a measurement does not."""
    steps = np.abs(np.diff(column.finite_values))
    if len(steps) <= 5 or not steps.any():
        return False
    kinds = np.unique(np.round(steps / steps.max(), 5))
    return len(kinds) <= len(steps) / 3


def _could_be_size(column: Column) -> bool:
    values = column.finite_values
    values_repeat = len(np.unique(values)) <= max(1, len(values) / 3)
    return column.is_whole and values.min() >= 2 and values_repeat


def _without_index(free: list[Column], L: Column | None, needed: int) -> list[Column]:
    if len(free) <= needed:
        return free
    first, *others = free
    if not first.counts_rows:
        return free
    # No parameter or time runs on from one size into the next.
    if L and L.varies and (np.diff(first.values) == 1).all():
        return others
    raise ValueError(f"there is no header, and {first.label} could be p or count the rows; {REMEDY}")


def _could_be_errors(dy: Column, y: Column) -> bool:
    return bool(np.nanmin(dy.values) >= 0 and np.nanmedian(dy.values) <= np.nanmax(abs(y.values)))


def _is_long_grid(column: Column | None) -> bool:
    """Whether a column is a grid of many values, since a count of few also moves in few kinds of step."""
    return column is not None and _is_grid(column) and len(np.unique(column.values)) > 8


def _require_usual_order(p: Column, y: Column, dy: Column | None) -> None:
    is_swapped = not _is_grid(p) and (_is_long_grid(y) or _is_long_grid(dy))
    if is_swapped or (dy and not _could_be_errors(dy, y)):
        raise ValueError(
            f"there is no header, and the columns do not look like p, y, dy in that order; {REMEDY}"
        )


def _by_position(sheet: Sheet, given: dict[str, list[Column]], size_is_elsewhere: bool) -> Roles:
    """Assign roles without a header: L is any column of whole numbers, and the rest are p, y and dy."""
    free = [column for column in _without_role(sheet, given) if column.is_numeric and not column.error_of]
    found = {role: columns[0] for role, columns in given.items()}
    axis = "t" if "t" in found else "p"
    needed = [role for role in (axis, "y") if role not in found]

    L = found.get("L")
    if L is None and (needed or not size_is_elsewhere):
        L = _only([column for column in free if _could_be_size(column)], "L")
    if not needed:
        return Roles(L, axis, found[axis], given["y"])

    free = [column for column in free if column is not L]
    free = _without_index(free, L, len(needed))
    has_errors = found.keys() & {"dy", "rel_dy", "trials"} or any(
        column.error_of or column.own_errors for column in sheet.columns
    )
    open_roles = needed if has_errors else [*needed, "dy"]
    if not len(needed) <= len(free) <= len(open_roles):
        raise ValueError(f"there is no header for the {sheet.columns[-1].number} columns; {REMEDY}")
    found |= zip(open_roles, free, strict=False)
    _require_usual_order(found[axis], found["y"], found.get("dy"))
    return Roles(L, axis, found[axis], given.get("y", [found["y"]]), found.get("dy"))


def _roles(sheet: Sheet, given: dict[str, list[Column]], with_axis: bool, size: SizeOutside) -> Roles:
    if sheet.has_header and not sheet.header_may_be_title:
        return _by_name(sheet, given, with_axis, size)
    return _by_position(sheet, given, size.is_stated)


def _has_other_measurement(sheet: Sheet, roles: Roles, counts: CountColumns) -> bool:
    """Whether a column is measured besides the share and timings. The counts are then only bookkeeping.

    Raises ValueError if the failures could also be its error, or if it could also be a timing.
    """
    failures, *_ = counts.sources
    for column in sheet.columns:
        if column in (roles.L, roles.p, *counts.sources) or not is_measurement(column, sheet):
            continue
        is_share = np.allclose(column.values, counts.share.values, rtol=1e-2, atol=1e-4)
        if is_share or _is_setting(column) or names.is_timing(column.name):
            continue
        has_own_errors = any(names.is_error_of(key(one.name), key(column.name)) for one in sheet.columns)
        if has_own_errors:
            return True
        if is_error(failures, sheet):
            raise ValueError(
                f"{failures.label} could be a count, or the error of {column.label}; {REMEDY_FOR_COUNTS}"
            )
        if names.may_be_timing(column.name):
            raise ValueError(f"{column.label} could be the observable, or a timing; {REMEDY_FOR_COUNTS}")
        return True
    return False


def find_roles(sheet: Sheet, options: ReadOptions, with_axis: bool, size: SizeOutside) -> Roles:
    """Assign each role its column. `with_axis` is false for a table of one value a size."""
    with prefixed(sheet.heading):
        given = _given(sheet, options)
        if counts := find_counts(sheet, given):
            with_counts = given | {"y": [counts.share], "trials": counts.sources}
            roles = _roles(sheet, with_counts, with_axis, size)
            if given.keys() & {"failures", "trials"} or not _has_other_measurement(sheet, roles, counts):
                return roles._replace(counts=counts)
        return _roles(sheet, given, with_axis, size)
