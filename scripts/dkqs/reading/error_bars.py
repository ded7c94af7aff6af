"""The search for an observable's column of errors. Where names are unclear, the scatter of y decides."""

import numpy as np
from numpy.typing import NDArray

from dkqs.errors import Question
from dkqs.reading import names
from dkqs.reading.columns import Roles, is_error, is_measurement
from dkqs.reading.names import key
from dkqs.reading.scatter import stencils, typical
from dkqs.reading.sheet import Column, Sheet

ORDER = 4  # of the differences: high enough to cancel most curves, and low enough for short ones
FEWEST_DIFFERENCES = 6  # with fewer, the scatter can be off by more than TOLERANCE
TOLERANCE = 4.0  # the scatter of ten differences can be off by a factor 2 or 3 by chance
CLOSE_MATCH = 2.0  # stricter, for a column whose name does not speak of errors at all


def _scatter_over(errors: Column, y: Column, roles: Roles, sizes: NDArray) -> float | None:
    """The scatter of y in units of these errors; None if the rows are too few to tell."""
    if roles.p is None:
        return None
    usable = np.isfinite(roles.p.values + y.values + errors.values) & (errors.values > 0)
    differences = stencils(sizes[usable], roles.p.values[usable], ORDER)
    if len(differences.rows) < FEWEST_DIFFERENCES:
        return None
    expected = np.sqrt(differences.mean(errors.values[usable] ** 2))
    return typical(differences.of(y.values[usable]) / expected)


def _question(sheet: Sheet, column: Column, y: Column, query: str) -> Question:
    name = column.name or column.number
    return Question(
        f"{sheet.heading}: is {column.label} the error of {y.label}? {query}; "
        f"say --columns y={y.name or y.number},dy={name} or dy=none",
        columns={"y": y.name or y.number, "dy": name},
    )


def _confirmed(column: Column, y: Column, sheet: Sheet, roles: Roles, sizes: NDArray) -> Column:
    """Accept a sigma or std as the error if it is not far above y's scatter, and varies or matches it."""
    ratio = _scatter_over(as_absolute(column, y), y, roles, sizes)
    if ratio is not None and ratio < 1 / TOLERANCE:
        raise _question(sheet, column, y, "It is far larger than the scatter of the rows")
    if not column.varies and (ratio is None or ratio > TOLERANCE):
        raise _question(sheet, column, y, "It is the same in every row, as a parameter would be")
    return column


def _owner(column: Column, sheet: Sheet, roles: Roles) -> Column | None:
    """The observable to which a column called just "err" belongs: the only one, or the one before it."""
    spare = [other for other in sheet.columns if other not in (roles.L, roles.p, column)]
    observables = [other for other in spare if other in roles.y or is_measurement(other, sheet)]
    if len(observables) == 1:
        return observables[0]
    before = [other for other in observables if other.number < column.number]
    is_last = before and not any(other.number > column.number for other in observables)
    is_alone = sum(is_error(other, sheet) for other in sheet.columns) == 1
    # After two observables with no errors of their own, it may belong to either.
    if before and not (is_last and is_alone):
        return before[-1]
    return None


def _only(matches: list[Column], y: Column, sheet: Sheet) -> Column | None:
    matches = [one for one in matches if not names.relative_unit(one.name, y.name)] or matches
    if len(matches) > 1:
        labels = [column.label for column in matches]
        raise Question(
            f"{sheet.heading}: which of {', '.join(labels)} is the error of {y.label}? "
            "Name it as dy in --columns, or say dy=none",
            columns={"y": y.name or y.number, "dy": "none"},
        )
    return next(iter(matches), None)


def _by_name(y: Column, sheet: Sheet, roles: Roles, sizes: NDArray) -> Column | None:
    """Find y's errors by name. An error wins over a spread, and a name that says whose over a plain one."""
    spare = [one for one in sheet.columns if one.name and one not in (roles.L, roles.p, *roles.y)]
    keys = {column: key(column.name) for column in spare}
    plain = [one for one in spare if names.is_plain_error(keys[one]) or names.is_plain_spread(keys[one])]
    own = [column for column in plain if _owner(column, sheet, roles) is y]

    errors_of_y = [column for column in spare if names.is_error_of(keys[column], key(y.name))]
    plain_errors = [column for column in own if names.is_plain_error(keys[column])]
    if error := _only(errors_of_y or plain_errors, y, sheet):
        return error

    spreads_of_y = [column for column in spare if names.is_spread_of(keys[column], key(y.name))]
    plain_spreads = [column for column in own if names.is_plain_spread(keys[column])]
    if spread := _only(spreads_of_y or plain_spreads, y, sheet):
        return _confirmed(spread, y, sheet, roles, sizes)

    for column in plain:
        if not _owner(column, sheet, roles):
            raise _question(sheet, column, y, "Its name does not say whose error it is")
    hinted = [one for one in spare if names.ERROR_HINT.search(keys[one]) and not is_error(one, sheet)]
    if likely := _only([one for one in hinted if one.is_numeric], y, sheet):
        raise _question(sheet, likely, y, "Its name suggests some kind of error")
    return None


def _require_no_unnamed_errors(y: Column, sheet: Sheet, roles: Roles, sizes: NDArray) -> None:
    """Raise ValueError if the column after y looks like its errors."""
    for column in sheet.columns:
        is_next = column.number == y.number + 1 and column not in (roles.L, roles.p, *roles.y)
        if is_next and column.is_numeric and not column.is_whole and not (column.values < 0).any():
            ratio = _scatter_over(column, y, roles, sizes)
            if ratio is not None and 1 / CLOSE_MATCH < ratio < CLOSE_MATCH:
                raise _question(sheet, column, y, "It follows it, and matches the scatter of the rows")


def as_absolute(errors: Column, y: Column, unit: float | None = None) -> Column:
    """Make errors absolute. `unit` is the share of y that 1 means; without it, the name tells."""
    unit = unit or names.relative_unit(errors.name, y.name)
    if unit is None:
        return errors
    return Column(
        f"{errors.label}, as a relative error", errors.number, unit * errors.values * np.abs(y.values)
    )


def require_one_unit(errors: Column, y: Column, sheet: Sheet) -> None:
    """Raise ValueError if the names say that the errors are on another scale than y."""
    if errors.name and names.differ_in_scale(names.unit_of(errors.name), names.unit_of(y.name)):
        raise ValueError(f"{sheet.heading}: {y.label} and {errors.label} differ in their unit; convert one")


def find_errors(y: Column, sheet: Sheet, roles: Roles, sizes: NDArray) -> Column | None:
    """The errors of y, if the sheet has them. Raises ValueError where a column may or may not be them."""
    if roles.counts:
        return roles.counts.error
    if y.own_errors:
        return y.own_errors
    for column in sheet.columns:
        if column.error_of == y.number:
            return column
    if roles.dy:
        # Under a comment that may name it as something else, its place alone is not enough.
        if sheet.header_may_be_title:
            ratio = _scatter_over(roles.dy, y, roles, sizes)
            if ratio is not None and ratio < 1 / TOLERANCE:
                raise _question(sheet, roles.dy, y, "It is far larger than the scatter of the rows")
        return roles.dy
    found = _by_name(y, sheet, roles, sizes)
    if found is None:
        _require_no_unnamed_errors(y, sheet, roles, sizes)
    return found
