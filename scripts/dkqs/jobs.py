"""Running one solve job. Finished points go to disk every second, so a killed job keeps them."""

import logging
import time
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from dkqs import ConvergenceError, solve
from dkqs.config import Point
from dkqs.gamma import GammaTable
from dkqs.plan import Job, gamma_path, points_in
from dkqs.provenance import solver_hash
from dkqs.storage import read_arrow, read_table, write_parts
from dkqs.tables import DISTRIBUTIONS

SECONDS_BETWEEN_SAVES = 1.0
log = logging.getLogger("dkqs")


@lru_cache(maxsize=1)
def _gamma(path: Path | None) -> GammaTable | None:
    return {name: column.to_numpy() for name, column in read_table(path).items()} if path else None


def _row(point: Point) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = solve(**point.columns(), gamma_table=_gamma(gamma_path(point)))
    warning = "; ".join(str(one.message) for one in caught if one.category is UserWarning)
    log.info("L = %d, p1 = %s, p2 = %s: %d steps. %s", *point[1:4], result.steps, warning)
    arrays = {name: getattr(result, name) for name in DISTRIBUTIONS}
    lists = {name: None if array is None else array.astype(float).ravel() for name, array in arrays.items()}
    return {**point.columns(), **result.scalars(), "warning": warning, **lists}


def _table(rows: list[dict[str, Any]]) -> pa.Table:
    types = dict.fromkeys(DISTRIBUTIONS, pa.list_(pa.float64()))
    return pa.table({name: pa.array([row[name] for row in rows], types.get(name)) for name in rows[0]})


def run_job(job: Job) -> None:
    """The saved parts are solve files like any other, so the next plan uses them if this job never ends."""
    model = job.points[0].model
    if f"_{(code := solver_hash(model))}_" not in job.name:
        raise ValueError("the solver's code changed after this job was planned; run the workflow again")
    parts = sorted(job.path.parent.glob(f"{job.name}_part??????.parquet"))  # from an earlier attempt
    done = {point for part in parts for point in points_in(part, model)}
    rows, failures, saved_at = [], [], time.monotonic()
    waiting = [(index, point) for index, point in enumerate(job.points) if point not in done]
    for index, point in waiting:
        try:
            rows.append(_row(point))
        except (ValueError, ConvergenceError) as error:
            failures.append(f"{model} at L = {point.L}, p1 = {point.p1}, p2 = {point.p2}: {error}")
        if rows and (time.monotonic() - saved_at > SECONDS_BETWEEN_SAVES or index == waiting[-1][0]):
            parts.append(job.path.with_name(f"{job.name}_part{index:06d}.parquet"))
            write_parts([_table(rows)], parts[-1], code)
            rows, saved_at = [], time.monotonic()
    if failures:
        raise ConvergenceError(
            "\n".join([*failures[:10], f"{len(failures)} points failed; the others are kept"])
        )
    write_parts(map(read_arrow, parts), job.path, code)
    for part in parts:
        part.unlink()
