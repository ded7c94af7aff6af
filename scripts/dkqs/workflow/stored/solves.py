"""The stored solves. One is identified by its point and by its model's revision, and not by the code's text.

A job may merge and delete its parts at any moment, so whoever reads the store looks at what is there now.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa

from dkqs.models.model import Model, Point
from dkqs.models.registry import MODELS, Options
from dkqs.models.scope import require_in_scope
from dkqs.numerics.result import Result
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.rules.networks import Network, network_named
from dkqs.rules.rule import Rule, StoredRule
from dkqs.rules.shipped import as_rule
from dkqs.rules.spaces import RING, Space, as_lattice
from dkqs.workflow.stored.folder import JOB_NAME, Results
from dkqs.workflow.stored.parquet import opened, stamp_of, stamps_of

Value = TypeVar("Value")
FILE_NAME = re.compile(JOB_NAME + r"(_part[0-9a-f]+)?\.parquet")
# Version 0.1 named its files by a hash of the solver's text. These are its own, with LF and with CRLF line
# ends.
HASHES_OF_REVISION_1 = {
    "site": ("751b8de1b309", "508e986016c0"),
    "pair": ("21bc2e042147", "69abc2073a58"),
    "exact": ("a12e221c75eb", "65b9ce0c473c"),
    "simulation": ("bfb2e074b420", "983039193f9a"),
}
DISTRIBUTIONS = ("N", "p_N", "dN", "p_N_err", "p_NZ", "profile", "profile_err")
SNAPSHOT = "snapshot (result)"
NODES = "nodes (result)"
DEGREES = "degrees (result)"
JOINT = "joint (result)"  # each state's counts and then its ln p, in one list
ROUTE_PICTURES = ("route_profile (result)", "route_snapshots (result)")
ARRAYS = (*DISTRIBUTIONS, *ROUTE_PICTURES, SNAPSHOT, NODES, DEGREES, JOINT)
PROFILES = "profiles."  # begins the column of each state's profile, as in profiles.S and profiles.S_err
BY_PHASE = "by_phase."  # begins each column of that table
ATTRIBUTES = "attributes."  # and of each attribute
REALISATIONS = "realisations."  # and of that table
PREFIXES = (PROFILES, BY_PHASE, ATTRIBUTES, REALISATIONS, "route.")
CAUTIONS = "cautions (result)"
EACH_CAUTION = "cautions (each)"  # the code and the text of each, as JSON
# Older results may have parameters with the names of these options, and those keep their columns.
YIELDING_OPTIONS = ("precision", "effort", "realisations", "realisation")
OF_DRAWS = ("realisations", "realisation")  # fields of a point, which have a column unless at their default
# The same goes for these results. The solve files mark them, and a table drops the mark where it can.
YIELDING_RESULTS = (
    "lattice",
    "graph",
    "sites",
    "chi",
    "chi_err",
    "snapshot",
    "nodes",
    "degrees",
    "joint",
    "period",
    "cautions",
    "mean_steps",
    "by_phase",
    "distribution",
    "attributes",
    "realisations",
    "route",
    "route_profile",
    "route_snapshots",
)
BY_NAME = {
    "means",
    "means_err",
    "covariance",
    "covariance_err",
    "ends",
    "ends_err",
    "profiles",
    "profiles_err",
}
# Names that the tables use, and that a parameter's column therefore cannot have.
RESERVED = {
    *({one.name for one in fields(Result)} - {*PARAMETERS, *YIELDING_RESULTS, *BY_NAME}),
    *(Options.model_fields.keys() - YIELDING_OPTIONS),
    *("warning", "failure", "study", "analysis", "quantity", "value", "error", "sizes", "quality", "choices"),
    *("note", "fit"),
}
ATTEMPTS = 20  # to read a store that jobs are changing


class Place(NamedTuple):
    """The file and the row in which a point is stored."""

    path: Path
    row: int
    failure: str  # empty if the point was solved


def is_array(column: str) -> bool:
    """Whether a column of the solve files holds a list for each point, which qs.parquet leaves out."""
    return column in ARRAYS or column.startswith(PREFIXES)


def column_of(parameter: str) -> str:
    """Name a parameter's column: as the parameter, unless the tables need that name."""
    is_taken = parameter in RESERVED or parameter.startswith("parameter_")
    return f"parameter_{parameter}" if is_taken else parameter


def column_of_option(name: str, rule: Rule) -> str:
    """Name an option's column: as the option, unless a parameter of the rule keeps that name."""
    if name in YIELDING_OPTIONS and name in rule.parameters:
        return f"{name} (option)"
    return name


def marked(name: str) -> str:
    """A result's column in the solve files."""
    return f"{name} (result)" if name in YIELDING_RESULTS else name


def column_of_result(name: str, rules: Iterable[Rule]) -> str:
    """Name a result's column in a table of these rules: as the result, unless a parameter keeps that name."""
    return marked(name) if any(name in rule.parameters for rule in rules) else name


def naming_of(space: Space) -> dict[str, str]:
    """Name a space for a plan or a stamp. The ring is not named."""
    if space == RING:
        return {}
    return {"graph" if isinstance(space, Network) else "lattice": space.key}


def space_named(naming: Mapping[str, Any]) -> Space:
    """Rebuild a space from what `naming_of` gave. A given graph has only its identity."""
    if naming.get("graph"):
        return network_named(naming["graph"])
    return as_lattice(naming.get("lattice") or None)


def columns_of(point: Point) -> dict[str, Any]:
    """Return the columns that identify a point, given its rule and its space."""
    values = {column_of(name): value for name, value in point.parameters.items()}
    options = point.model.stored_options(point.options)
    options |= {
        name: value for name in OF_DRAWS if (value := getattr(point, name)) != Point._field_defaults[name]
    }
    own = {column_of_option(name, point.rule): value for name, value in options.items()}
    return {"model": point.model.name, "L": point.L, **values, **own}


def _none_if_nan(value: Any) -> Any:
    """Turn NaN, which pandas has for a missing number, into None."""
    if isinstance(value, float) and math.isnan(value):
        return None
    return value


def points_of(model: Model, rule: Rule, columns: dict[str, list], space: Space = RING) -> Iterator[Point]:
    """The reverse of `columns_of`, for whole columns. An option that has no value has its default."""
    parameters = [columns[column_of(name)] for name in rule.parameters]
    given = {}
    for name in model.options.model_fields:
        place = column_of_option(name, rule)
        if place in columns:
            given[name] = [_none_if_nan(value) for value in columns[place]]

    draws = {name: columns.get(column_of_option(name, rule)) for name in OF_DRAWS}

    @lru_cache
    def options(values: tuple) -> Any:
        return model.options_of_row(
            {name: value for name, value in zip(given, values, strict=True) if value is not None}
        )

    for row, L in enumerate(columns["L"]):
        values = tuple(column[row] for column in parameters)
        option_values = tuple(column[row] for column in given.values())
        drawn = {
            name: int(column[row]) for name, column in draws.items() if column and _none_if_nan(column[row])
        }
        yield Point(model, rule, int(L), values, options(option_values), space, **drawn)


def revision_of(path: Path) -> tuple[str, int | None]:
    """A file's model, and the revision that solved it, if that is known."""
    match = FILE_NAME.fullmatch(path.name)
    if not match:
        return "", None
    model = match["model"]
    tag = match["tag"]
    if tag.startswith("r"):
        return model, int(tag.removeprefix("r"))
    if tag in HASHES_OF_REVISION_1.get(model, ()):
        return model, 1
    return model, None


def is_current(path: Path) -> bool:
    """Whether the model's present revision solved this file."""
    model, revision = revision_of(path)
    return model in MODELS and revision == MODELS[model].revision


def places_in(path: Path) -> dict[Point, Place]:
    """Return the place of each point of one file."""
    model_name, _ = revision_of(path)
    model = MODELS[model_name]
    with opened(path) as file:
        definition = stamp_of(file, "rule")
        rule = StoredRule(json.loads(definition)) if definition else as_rule(None)
        space = space_named(stamps_of(file))
        options = [column_of_option(name, rule) for name in (*model.options.model_fields, *OF_DRAWS)]
        wanted = {"model", "L", "failure", *map(column_of, rule.parameters), *options}
        names = [name for name in file.schema_arrow.names if name in wanted]
        columns = file.read(names, use_threads=False).to_pydict()
    failures = columns.get("failure") or [""] * len(columns["L"])
    points = points_of(model, rule, columns, space)
    return {point: Place(path, row, failures[row]) for row, point in enumerate(points)}


def steadily(read: Callable[[], Value]) -> Value:
    """Read again if a file went away meanwhile; its rows are then in the file that replaced it."""
    for _ in range(ATTEMPTS - 1):
        try:
            return read()
        except FileNotFoundError:
            continue
    return read()


def solve_files(results: Results, models: Iterable[str]) -> list[Path]:
    """List the solve files of these models, from the oldest to the newest."""
    paths = []
    for model in set(models):
        for path in results.solves.glob(f"{model}_L*.parquet"):
            if FILE_NAME.fullmatch(path.name):
                paths.append(path)
    return sorted(paths, key=lambda path: (path.stat().st_mtime_ns, path))


def _still_holds(point: Point, revision: int) -> bool:
    """Whether an older result stands. The model must take the process; its limits bind only new solves."""
    try:
        require_in_scope(point)
        return point.model.still_holds(point, revision)
    except ValueError:  # the point is now refused
        return False


def usable_places(path: Path) -> dict[Point, Place]:
    """Return all places of a current file, and of an older one those that its model still stands by."""
    model, revision = revision_of(path)
    if is_current(path):
        return places_in(path)
    if model not in MODELS or revision is None:
        return {}
    places = places_in(path).items()
    return {point: place for point, place in places if not place.failure and _still_holds(point, revision)}


def index(
    paths: Iterable[Path], places_of: Callable[[Path], dict[Point, Place]] = places_in
) -> dict[Point, Place]:
    """Find each point's place. A later file wins, unless it has a failure where an earlier has a result."""
    found: dict[Point, Place] = {}
    for path in paths:
        for point, place in places_of(path).items():
            if not place.failure or point not in found or found[point].failure:
                found[point] = place
    return found


def current_index(results: Results, points: Iterable[Point]) -> dict[Point, Place]:
    """Index all the usable solves of these points' models."""
    models = {point.model.name for point in points}
    return steadily(lambda: index(solve_files(results, models), usable_places))


def read_rows(places: list[Place], is_wanted: Callable[[str], bool]) -> pa.Table:
    """The chosen columns of these rows, in their order. Only the row groups that hold them are read."""
    by_path: dict[Path, list[int]] = defaultdict(list)
    for position, place in enumerate(places):
        by_path[place.path].append(position)
    parts = []
    order = [0] * len(places)
    count = 0
    for path, positions in by_path.items():
        with opened(path) as file:
            names = list(filter(is_wanted, file.schema_arrow.names))
            start = 0
            for group in range(file.num_row_groups):
                stop = start + file.metadata.row_group(group).num_rows
                own = [position for position in positions if start <= places[position].row < stop]
                if own:
                    rows = [places[position].row - start for position in own]
                    parts.append(file.read_row_group(group, names).take(rows))
                    for position in own:
                        order[position] = count
                        count += 1
                start = stop
    return pa.concat_tables(parts, promote_options="permissive").take(order)
