"""qs.parquet: the scalars of the config's points, and the way back to their distributions."""

import json
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from dkqs.api import cautions_of_space
from dkqs.cautions import codes_of
from dkqs.models.model import Point
from dkqs.models.population.model import reaction_network_of
from dkqs.models.records import LARGEST_SNAPSHOT
from dkqs.models.registry import Options, get_model
from dkqs.models.splitting.history import LAGS
from dkqs.numerics.joint import Joint
from dkqs.numerics.result import BY_NAME, Result
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.rules.networks import Network
from dkqs.rules.rule import Rule, StoredRule
from dkqs.rules.shipped import DEFAULT, as_rule
from dkqs.rules.spaces import RING, Lattice
from dkqs.settings import suggests_keywords
from dkqs.workflow.config import Config
from dkqs.workflow.config.study import Study
from dkqs.workflow.jobs.means import store_means
from dkqs.workflow.stored import solves
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import opened, read_table, stamp_of, write_parts

SCALARS = [one.name for one in fields(Result) if one.name in solves.RESERVED - {"model", "L", "rule"}]
ALWAYS = SCALARS[: SCALARS.index("steps")]  # even if every point has failed
BYTES_A_BATCH = 10**6  # of distributions, which as text take fifty times as much
TEXTS = ("model", "rule", "warning", "failure")  # which are empty, and never missing


def _parameter_columns(rules: set[Rule]) -> list[str]:
    """List the columns of the parameters. A table without points has those of the default rule."""
    if not rules:
        return list(PARAMETERS)
    columns: set[str] = set()
    for rule in rules:
        columns.update(map(solves.column_of, rule.parameters))
    return sorted(columns)


def _option_columns(rules: set[Rule]) -> list[str]:
    """List the options' columns: their own names, and then those that have given way to a parameter."""
    names = [*Options.model_fields, *solves.OF_DRAWS]
    columns: set[str] = set()
    for rule in rules:
        columns.update(solves.column_of_option(name, rule) for name in names)
    return names + sorted(columns.difference(names))


def _caution_codes(table: pa.Table, points: list[Point]) -> pa.Array:
    """Return the column `cautions`: the codes of each point's graph as it is read now, and of its solve."""
    blank = [None] * len(points)
    stored, warnings = (
        table[name].to_pylist() if name in table.column_names else blank
        for name in (solves.CAUTIONS, "warning")
    )
    of_spaces: dict[tuple, str] = {}
    column = []
    for point, codes, warning in zip(points, stored, warnings, strict=True):
        if codes is None and warning:  # an earlier release stored only the text
            codes = "unclassified"
        key = id(point.rule), id(point.space)  # two files with one graph may have been tidied differently
        if key not in of_spaces:
            of_spaces[key] = codes_of(cautions_of_space(point))
        column.append(" ".join(filter(None, [of_spaces[key], codes])))
    return pa.array(column, pa.string())


def _with_derived(table: pa.Table, points: list[Point]) -> pa.Table:
    """Add the columns that follow from the points and the moments, under marked names. The ring has none."""
    derived = {
        "rule": pa.array([point.rule.name for point in points], pa.string()),
        solves.marked("sites"): pa.array([point.sites for point in points], pa.int64()),
        solves.CAUTIONS: _caution_codes(table, points),
    }
    for name, kind in (("lattice", Lattice), ("graph", Network)):
        if any(isinstance(point.space, kind) and point.space != RING for point in points):
            texts = [str(point.space) if isinstance(point.space, kind) else "" for point in points]
            derived[solves.marked(name)] = pa.array(texts)
    if "m" in table.column_names:
        chi = compute.multiply(compute.subtract(table["m"], 1), table["mean_N"])
        if solves.marked("chi") in table.column_names:  # a mean over graphs has its own
            chi = compute.coalesce(table[solves.marked("chi")], chi)
        derived[solves.marked("chi")] = chi
        gamma = table["gamma"].to_numpy()
        is_continuous = np.array([point.process.is_continuous for point in points])
        with np.errstate(divide="ignore", over="ignore"):
            derived[solves.marked("mean_steps")] = pa.array(1 / gamma, mask=is_continuous | np.isnan(gamma))
    table = table.drop_columns([name for name in derived if name in table.column_names])
    for name, column in derived.items():
        table = table.append_column(name, column)
    return table


def _arranged(table: pa.Table, points: list[Point]) -> pa.Table:
    """Arrange the same columns in the same order, whichever jobs solved the points."""
    rules = {point.rule for point in points}
    own = {name: solves.column_of_result(name, rules) for name in solves.YIELDING_RESULTS}
    table = _with_derived(table, points)
    unmarked = {solves.marked(name): column for name, column in own.items()}
    table = table.rename_columns([unmarked.get(name, name) for name in table.column_names])
    means = sorted(name for name in table.column_names if name.startswith(BY_NAME))
    parameters = _parameter_columns(rules)
    texts = (*TEXTS, own["cautions"])
    columns = {}
    of_point = [
        "model",
        "L",
        *parameters,
        "rule",
        own["lattice"],
        own["graph"],
        own["sites"],
        *_option_columns(rules),
    ]
    for name in (
        *of_point,
        *SCALARS,
        own["chi"],
        own["chi_err"],
        own["period"],
        own["mean_steps"],
        *means,
        "warning",
        "failure",
        own["cautions"],
    ):
        is_filled = name in table.column_names and table[name].null_count < len(table)
        if name in texts and is_filled:
            columns[name] = table[name].fill_null("")
        elif name in texts:
            columns[name] = pa.array([""] * len(table), pa.string())
        elif is_filled:
            columns[name] = table[name]
        elif name == "L":
            columns[name] = pa.nulls(len(table), pa.int64())
        elif name in parameters or name in ALWAYS:
            columns[name] = pa.nulls(len(table), pa.float64())
    return pa.table(columns)


def _studies_of_points(config: Config) -> pa.Array:
    """Name the studies that have each point, with spaces between them."""
    names: dict[Point, list[str]] = {point: [] for point in config.points}
    for study in sorted(config.grids, key=lambda study: study.name):
        for point in study.points:
            names[point].append(study.name)
    return pa.array([" ".join(dict.fromkeys(own)) for own in names.values()], pa.string())


def write_scalars(config: Config, results: Results) -> None:
    """Write qs.parquet. Its metadata holds the rules, and the files that the rows came from."""

    def gathered() -> tuple[pa.Table, list[str]]:
        stored = solves.current_index(results, config.points)
        absent = [point for point in config.points if point not in stored]
        if absent:
            raise ValueError(
                f"{results.solves} no longer holds the solve of {absent[0]}; run the workflow again"
            )
        places = [stored[point] for point in config.points]
        if places:
            table = solves.read_rows(places, lambda name: not solves.is_array(name))
        else:
            table = pa.table({"L": pa.array([], pa.int64())})
        return table, sorted({place.path.name for place in places})

    solves.steadily(lambda: store_means(results, config.points))
    table, files = solves.steadily(gathered)
    rules = {study.rule.name: study.rule.definition for study in config.grids}
    table = _arranged(table, config.points).append_column("study", _studies_of_points(config))
    write_parts([table], results.qs, solve_files=json.dumps(files), rules=json.dumps(rules))


def _points(rows: pd.DataFrame, results: Results) -> list[Point]:
    with opened(results.qs) as file:
        definitions = json.loads(stamp_of(file, "rules") or "{}")
    rules = {DEFAULT: as_rule(None)}
    for name, definition in definitions.items():
        rules[name] = StoredRule(definition, name)
    rows = rows.reset_index(drop=True)
    found: dict[int, Point] = {}
    rule_names = rows.get("rule", pd.Series(DEFAULT, rows.index))
    blank = pd.Series("", rows.index)
    spaces = [rows.get(solves.column_of_result(key, rules.values()), blank) for key in ("lattice", "graph")]
    for (model, rule, lattice, graph), own in rows.groupby([rows["model"], rule_names, *spaces]):
        space = solves.space_named({"lattice": lattice, "graph": graph})
        points = solves.points_of(get_model(model), rules[rule], own.to_dict("list"), space)
        found.update(zip(own.index, points, strict=True))
    return [found[row] for row in rows.index]


def _shaped(snapshot: NDArray | None, point: Point) -> NDArray | None:
    """Give a snapshot, which is stored as one list, the shape of its lattice."""
    if snapshot is None:
        return None
    assert isinstance(point.space, Lattice)
    return snapshot.astype(np.uint8).reshape(point.space.shape(min(point.L, LARGEST_SNAPSHOT)))


def _joint(stored: NDArray | None, point: Point) -> Joint | None:
    if stored is None or (network := reaction_network_of(point)) is None:
        return None
    table = stored.reshape(-1, len(network.species) + 1)
    return Joint(network.species, table[:, :-1].astype(np.int32), table[:, -1])


def _places(points: list[Point], results: Results) -> list[solves.Place]:
    with opened(results.qs) as file:
        listed = set(json.loads(stamp_of(file, "solve_files") or "[]"))
    paths = solves.solve_files(results, {point.model.name for point in points})
    # The files that the table names come first, even after an upgrade; some may since have been merged.
    stored = solves.index(path for path in paths if path.name in listed)
    if not stored.keys() >= set(points):
        stored = solves.index(paths, solves.usable_places) | stored
    absent = [point for point in points if point not in stored]
    if absent:
        raise ValueError(f"{results.root} holds no solve of {absent[0]}")
    return [stored[point] for point in points]


def _with_distributions(rows: pd.DataFrame, points: list[Point], results: Results) -> pd.DataFrame:
    lists = pd.DataFrame(columns=solves.DISTRIBUTIONS)
    if points:
        lists = solves.steadily(
            lambda: solves.read_rows(_places(points, results), solves.is_array)
        ).to_pandas()
    return _with_lists(rows, points, lists)


def in_batches_with_distributions(rows: pd.DataFrame, results: Results) -> Iterator[pd.DataFrame]:
    """Yield the rows with their distributions, so few at a time that any number fits the memory."""
    points = _points(rows, results)
    places = solves.steadily(lambda: _places(points, results))
    start, count = 0, 1
    while start < len(points):
        batch = slice(start, start + count)
        lists = solves.read_rows(places[batch], solves.is_array)
        yield _with_lists(rows.iloc[batch], points[batch], lists.to_pandas())
        start += count
        count = min(2 * count, 1 + count * BYTES_A_BATCH // (1 + lists.nbytes))


def _with_lists(rows: pd.DataFrame, points: list[Point], lists: pd.DataFrame) -> pd.DataFrame:
    columns = dict.fromkeys(solves.DISTRIBUTIONS)  # None for those that no model here gives
    for name in lists.columns.intersection(solves.DISTRIBUTIONS):
        columns[name] = lists[name].to_numpy()
    for name in lists:
        if name.startswith(solves.PREFIXES) and lists[name].notna().any():
            columns[name] = lists[name].to_numpy()
    if solves.SNAPSHOT in lists and lists[solves.SNAPSHOT].notna().any():
        snapshots = pd.Series(list(map(_shaped, lists[solves.SNAPSHOT], points)), rows.index, object)
        columns[solves.SNAPSHOT if "snapshot" in rows else "snapshot"] = snapshots
    for name in solves.ROUTE_PICTURES:
        if name in lists and lists[name].notna().any():
            pictures = [None if own is None else own.reshape(LAGS, -1) for own in lists[name]]
            plain = name.split()[0]
            columns[name if plain in rows else plain] = pd.Series(pictures, rows.index, object)
    if solves.JOINT in lists and lists[solves.JOINT].notna().any():
        joints = pd.Series(list(map(_joint, lists[solves.JOINT], points)), rows.index, object)
        columns[solves.JOINT if "joint" in rows else "joint"] = joints
    if solves.NODES in lists and lists[solves.NODES].notna().any():
        for name in ("nodes", "degrees"):
            columns[solves.marked(name) if name in rows else name] = lists[solves.marked(name)].to_numpy()
    return rows.assign(**columns)


def profiles_of_row(row: dict[str, Any]) -> dict[str, NDArray]:
    """Return the profiles, their errors and the attributes that a row has, by their columns."""
    names = [
        "profile",
        "profile_err",
        *(name for name in row if name.startswith((solves.PROFILES, solves.ATTRIBUTES))),
    ]
    return {name: row[name] for name in names if np.ndim(row[name])}


def table_of_row(row: dict[str, Any], table: str) -> dict[str, NDArray]:
    """Return the columns of `by_phase` or `realisations` that a row with its distributions has."""
    names = [name for name in row if name.startswith(f"{table}.") and np.ndim(row[name])]
    return {name.removeprefix(f"{table}."): row[name] for name in names}


def nodes_of_row(row: dict[str, Any]) -> pd.DataFrame:
    """Tabulate each node's name, degree and profiles, from a row on a graph with its distributions."""
    names, degrees = (row.get(solves.marked(name), row.get(name)) for name in ("nodes", "degrees"))
    return pd.DataFrame({"node": names, "degree": np.asarray(degrees, int), **profiles_of_row(row)})


@suggests_keywords
def with_distributions(rows: pd.DataFrame, results: str | Path = "results") -> pd.DataFrame:
    """Add their distributions to rows of qs.parquet.

    Args:
        rows: Any selection of its rows, with all their columns.
        results: The folder that holds it.

    Returns:
        The rows, with the columns N, p_N, dN, p_N_err, p_NZ, profile and profile_err from the solve files.
        Points in the plane add `snapshot`, and species `joint`. Those on a graph add `nodes` and `degrees`.
        Graphs and strips add the profile of each state, as `profiles.S`, and seasons each column of
        `by_phase`, as `by_phase.t`. So it is with `attributes`, `realisations` and `route`. The pictures of a
        route have a flat row for each of its times.
    """
    folder = Results(results)
    return _with_distributions(rows, _points(rows, folder), folder)


def all_rows(results: Results, studies: list[Study]) -> dict[str, pd.DataFrame]:
    """Each study's rows, failed ones too, indexed by their place among its points."""
    qs = read_table(results.qs)
    tables = {}
    row_of = {point: row for row, point in enumerate(_points(qs, results))}
    for study in studies:
        table = qs.iloc[[row_of[point] for point in study.points]].reset_index(drop=True)
        others = map(solves.column_of, study.others)
        axis = map(solves.column_of, filter(None, [study.axis]))
        tables[study.name] = table.sort_values([*others, "L", *axis])
    return tables


def solved_rows(results: Results, study: Study, table: pd.DataFrame, distributions: bool) -> pd.DataFrame:
    """Select a study's rows that did not fail, with their distributions if these are wanted."""
    table = table[table["failure"] == ""]
    if distributions:
        table = _with_distributions(table, [study.points[index] for index in table.index], results)
    return table.reset_index(drop=True)


def study_tables(
    results: Results, studies: list[Study], distributions: bool = False
) -> dict[str, pd.DataFrame]:
    """Each study's solved rows."""
    tables = all_rows(results, studies)
    return {study.name: solved_rows(results, study, tables[study.name], distributions) for study in studies}


def describe_failures(failures: dict[Point, str], most: int = 10) -> str:
    """Describe failed points for the user, with a line for each of the first `most`."""
    lines = [
        f"  {point.model.name}, {point.rule.name}, {point}: {reason}" for point, reason in failures.items()
    ]
    if len(lines) > most:
        lines[most:] = [f"  and {len(lines) - most} more; the column failure of qs.parquet has them all"]
    heading = f"{len(failures)} of the points failed, and will be tried again when their options change:"
    return "\n".join([heading, *lines])
