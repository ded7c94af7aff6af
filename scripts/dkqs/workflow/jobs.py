"""Running one solve job. Finished points go to disk every second, so a killed job keeps them."""

import json
import logging
import time
import uuid
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from dkqs.api import solve_point
from dkqs.errors import ConvergenceError
from dkqs.models.model import Point, SharedTable
from dkqs.workflow import store
from dkqs.workflow.folder import Results
from dkqs.workflow.plan import Job
from dkqs.workflow.storage import opened, read_arrow, read_table, write_parts

SECONDS_BETWEEN_SAVES = 1.0
log = logging.getLogger("dkqs")


@lru_cache(maxsize=1)
def _shared_table(path: Path) -> SharedTable:
    return {name: column.to_numpy() for name, column in read_table(path).items()}


def _row(point: Point, results: Results) -> dict[str, Any]:
    """What the point's own numbers cause is a result, even a failure. A lack of memory or disk is not."""
    shared = point.model.shared_table(point)
    table = _shared_table(results.root / shared) if shared else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            result = solve_point(point, table)
        except (ValueError, ArithmeticError, ConvergenceError) as error:
            log.info("%s failed: %s", point, error)
            return {**store.columns_of(point), "warning": "", "failure": str(error) or type(error).__name__}
    warning = "; ".join(dict.fromkeys(str(one.message) for one in caught if one.category is UserWarning))
    log.info("%s: %d steps. %s", point, result.steps, warning)
    scalars = {name: value for name, value in result.scalars().items() if name != "rule"}
    arrays = {name: getattr(result, name) for name in store.DISTRIBUTIONS}
    lists = {name: array.astype(float).ravel() for name, array in arrays.items() if array is not None}
    return {**scalars, **store.columns_of(point), "warning": warning, "failure": "", **lists}


def _table(rows: list[dict[str, Any]]) -> pa.Table:
    types = dict.fromkeys(store.DISTRIBUTIONS, pa.list_(pa.float64()))
    names = dict.fromkeys([*(name for row in rows for name in row), *types])
    return pa.table({name: pa.array([row.get(name) for row in rows], types.get(name)) for name in names})


def _merge(parts: list[Path], path: Path, rule: str) -> None:
    schemas = []
    for part in parts:
        with opened(part) as file:
            schemas.append(file.schema_arrow)
    empty = pa.unify_schemas(schemas).empty_table()  # a part of failed points has no scalars
    write_parts(
        (pa.concat_tables([empty, read_arrow(part)], promote_options="default") for part in parts),
        path,
        rule=rule,
    )


def run_job(results: Results, job: Job) -> None:
    """The saved parts are solve files like any other, so the next plan uses them if this job never ends.

    The same job of an earlier run may still be alive. Whichever ends first merges the parts and deletes them.
    """
    path, rule = results.solves / f"{job.name}.parquet", json.dumps(job.points[0].rule.definition)
    earlier = store.steadily(lambda: store.index(sorted(results.solves.glob(f"{job.name}_part*.parquet"))))
    parts = sorted({place.path for place in earlier.values()})
    waiting = [point for point in job.points if point not in earlier]
    rows, saved_at, attempt = [], time.monotonic(), uuid.uuid4().hex[:8]
    for index, point in enumerate(waiting, 1):
        rows.append(_row(point, results))
        if time.monotonic() - saved_at > SECONDS_BETWEEN_SAVES or index == len(waiting):
            parts.append(path.with_name(f"{job.name}_part{attempt}{index:06d}.parquet"))
            write_parts([_table(rows)], parts[-1], rule=rule)
            rows, saved_at = [], time.monotonic()
    try:
        _merge(parts, path, rule)
    except FileNotFoundError:
        if not path.exists():
            return run_job(results, job)
    for part in parts:
        part.unlink(missing_ok=True)
