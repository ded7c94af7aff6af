"""Spare columns that split the rows into groups, such as two values of a second parameter."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dkqs.errors import Question
from dkqs.reading import names
from dkqs.reading.scatter import stencils

ORDER = 3  # of the differences
FEWEST_ROWS_A_GROUP = 3  # on average; a column with more values than that allows is a measurement
APART = 3.0  # how much rougher than within the groups the pooled curves must be
MAX_VALUES_LISTED = 5


def _codes(*columns: NDArray) -> NDArray:
    """One number for each distinct combination of values, row by row."""
    table = pd.DataFrame(dict(enumerate(columns)))
    return table.groupby(list(table.columns)).ngroup().to_numpy()


def _lie_apart(table: pd.DataFrame, p: NDArray, group: NDArray) -> bool:
    """Whether the curves jump, beyond any error bars, where they pass from one group to another."""
    L = table["L"].to_numpy()
    y = table["y"].to_numpy()
    pooled = stencils(L, p, ORDER)
    within = stencils(_codes(L, group), p, ORDER)
    is_mixed = np.ptp(group[pooled.rows], axis=1) > 0
    if not is_mixed.any() or not len(within.rows):
        return False
    jumps = np.abs(pooled.of(y))[is_mixed]
    if "dy" in table:
        errors = np.sqrt(pooled.mean(table["dy"].to_numpy() ** 2))[is_mixed]
        if np.mean(jumps > APART * errors) < 0.25:
            return False
    # Interleaved groups give many jumps, which are held against the usual roughness; groups that lie side by
    # side give a few, which must stand out from the sharpest bends.
    are_interleaved = is_mixed.mean() > 0.5
    level = 0.75 if are_interleaved else 0.95
    roughness = np.quantile(np.abs(within.of(y)), level)
    rounding = 1e-12 * np.ptp(y)
    return bool(np.quantile(jumps, 0.75) > APART * roughness + rounding)


def _axis(table: pd.DataFrame) -> NDArray | None:
    axis = table.get("p", table.get("t"))
    return None if axis is None else axis.to_numpy()


def are_different_curves(table: pd.DataFrame, labels: NDArray) -> bool:
    """Whether each of these groups has several sizes, and their curves lie apart."""
    p = _axis(table)
    if p is None or table.groupby(labels)["L"].nunique().min() < 2:
        return False
    return _lie_apart(table.dropna(axis="columns"), p, pd.factorize(labels)[0])


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value)


def require_one_group(table: pd.DataFrame, spare: pd.DataFrame, pool: list[str]) -> list[str]:
    """Raise ValueError if a column of `spare` splits the rows; return those that mark repeated runs."""
    axis = _axis(table)
    p = np.zeros(len(table)) if axis is None else axis
    point = _codes(table["L"].to_numpy(), p)
    repeats = len(table) - point.max() - 1
    pooled = []
    # Another column may tell why two of sinter's tasks differ, so their ids come last.
    for name, cells in sorted(spare.items(), key=lambda item: names.key(str(item[0])) == names.SINTER_TASK):
        group, values = pd.factorize(cells, use_na_sentinel=False)
        is_task = names.key(str(name)) == names.SINTER_TASK
        if not is_task and not 1 < len(values) <= len(table) / FEWEST_ROWS_A_GROUP:
            continue
        repeats_explained = _codes(point, group).max() - point.max()
        shares_points = repeats_explained > repeats / 2
        if "trials" in table:  # batches are added up, after which nothing can show that they differed
            shares_points = repeats_explained > 0
        marks_runs = name in ("file", "block") or names.RUNS.fullmatch(names.key(str(name)))
        is_pooled = names.key(str(name).removeprefix("column ")) in map(names.key, pool)
        is_second_parameter = shares_points and not marks_runs
        if is_task and is_second_parameter and not is_pooled:
            raise Question(
                f"rows of one L and p differ in their {name}, so they come from different circuits or "
                f"decoders: keep one kind with --where; if they are alike, say --pool {name}",
                pool=name,
            )
        are_apart = not (is_pooled or is_task) and axis is not None and _lie_apart(table, p, group)
        if are_apart or (is_second_parameter and not is_pooled):
            may_be_runs = bool(marks_runs and name != "file") or not are_apart
            raise _question(str(name), [_shown(value) for value in values], may_be_runs)
        if shares_points:
            pooled.append(str(name))
    return pooled


def _question(name: str, values: list[str], may_be_runs: bool) -> ValueError:
    """Ask what the groups are. Curves that lie apart may be different observables, never to be averaged."""
    name = name.removeprefix("column ")
    otherwise = f"if they are different observables, say --columns observable={name}"
    if may_be_runs:
        otherwise = f"if they are repeated runs, say --pool {name}"
    if name == "file":
        return ValueError(
            f"files of one size give different curves: pass the files of one study; {otherwise}"
        )
    if name == "block":
        return ValueError(
            f"blocks of rows give different curves: put a comment such as '# L = 16' above each; {otherwise}"
        )
    listed = ", ".join(values[:MAX_VALUES_LISTED])
    if len(values) > MAX_VALUES_LISTED:
        listed += ", ..."
    return Question(
        f"the column {name} splits the rows into {len(values)} groups ({listed}): "
        f"choose one with the row filter, as in --where '{name}={values[0]}'; {otherwise}",
        where=f"{name}={values[0]}",
    )
