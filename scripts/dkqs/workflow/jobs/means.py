"""The means over realisations. Jobs store each realisation, and the mean is made from their rows."""

import json
from dataclasses import fields
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from dkqs.cautions import restored
from dkqs.models.model import Point
from dkqs.models.realisations import mean_of, realisations_of
from dkqs.numerics.result import Result
from dkqs.workflow.jobs.solve import Job, row_of, table_of
from dkqs.workflow.stored import solves
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import write_parts

# The mappings of a result that have a column for each key.
BY_NAME = ("means", "ends", "profiles", "attributes", "route")


def _result_of(row: dict[str, Any]) -> Result:
    """Rebuild the result of one realisation from its row."""
    given = {name: np.array(value) if isinstance(value, list) else value for name, value in row.items()}
    found: dict[str, Any] = {one.name: given.get(solves.marked(one.name)) for one in fields(Result)}
    for column, value in given.items():
        kind, dot, key = column.partition(".")
        if dot and kind in BY_NAME and value is not None:
            if key.endswith("_err") and kind not in ("attributes", "route"):
                kind, key = f"{kind}_err", key.removesuffix("_err")
            found[kind] = (found[kind] or {}) | {key: value}
    each = json.loads(row.get(solves.EACH_CAUTION) or "null")
    if each is None:  # an earlier release stored only the text of all
        each = [("", row["warning"])] * bool(row["warning"])
    found["cautions"] = [restored(text, code) for code, text in each]
    found["chi"] = (found["m"] - 1) * found["mean_N"]
    found["nodes"] = row.get(solves.NODES)
    return Result(**found)


def _mean(point: Point, places: list[solves.Place]) -> Result:
    for index, place in enumerate(places):
        if place.failure:
            raise ValueError(f"realisation {index}: {place.failure}")
    return mean_of(point, list(map(_result_of, solves.read_rows(places, lambda name: True).to_pylist())))


def store_means(results: Results, points: list[Point]) -> None:
    """Store the mean of each point whose realisations are all there, unless it is newer than those."""
    means = {point: own for point in points if len(own := realisations_of(point)) > 1}
    stored = solves.current_index(results, means)

    def written(point: Point) -> int:
        return stored[point].path.stat().st_mtime_ns if point in stored else 0

    due = [
        point
        for point, own in means.items()
        if min(map(written, own)) and max(map(written, own)) > written(point)
    ]
    for _, alike in groupby(due, lambda point: (point.model, point.rule, point.space)):
        job = Job(list(alike))
        rows = [
            row_of(point, partial(_mean, point, [stored[one] for one in means[point]]))
            for point in job.points
        ]
        write_parts([table_of(rows)], results.solves / f"{job.name}.parquet", **job.stamp)
