"""qs.parquet: the scalars of the config's points, and the way back to their distributions."""

import json
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa

from dkqs.config import Config, Point, Study, key_columns
from dkqs.plan import plan_jobs
from dkqs.storage import opened, read_table, write_parts

DISTRIBUTIONS = ("N", "p_N", "dN", "p_N_err", "p_NZ")
NO_POINTS = pa.schema(
    {"model": pa.string(), "L": pa.int64(), "p1": pa.float64(), "p2": pa.float64()}
).empty_table()


def write_scalars(config: Config, path: Path) -> None:
    """The table is the same whichever jobs solved its points; their files are listed in its metadata."""
    jobs, parts, row_of = plan_jobs(config), [], {}
    for job in jobs:
        with opened(job.path) as file:
            parts.append(file.read([name for name in file.schema_arrow.names if name not in DISTRIBUTIONS]))
    for row, point in enumerate(point for job in jobs for point in job.points):
        row_of[point] = row
    table = (
        pa.concat_tables(parts, promote_options="default").take([row_of[point] for point in config.points])
        if jobs
        else NO_POINTS
    )
    write_parts([table], path, solve_files=json.dumps([job.path.name for job in jobs]))


def _points(rows: pd.DataFrame) -> Iterator[Point]:
    for row in rows.to_dict("records"):
        values = tuple(row[name] for name in key_columns(row["model"]))
        yield Point(*values[:4], values[4:])  # type: ignore[call-arg]


def with_distributions(rows: pd.DataFrame, results: str | Path = "results") -> pd.DataFrame:
    """Rows of qs.parquet, with the columns N, p_N, dN, p_N_err and p_NZ from the solve files."""
    with opened(Path(results) / "qs.parquet") as file:
        names = json.loads(file.schema_arrow.metadata[b"dkqs.solve_files"])
    points = list(_points(rows))
    wanted = set(points)
    found: dict[Point, dict] = {}
    for name in names:
        if (model := name.split("_L")[0]) in set(rows["model"]):
            with opened(Path(results) / "solves" / name) as file:
                for group in range(file.num_row_groups):
                    own = list(_points(file.read_row_group(group, key_columns(model)).to_pandas()))
                    if not wanted.isdisjoint(own):
                        lists = file.read_row_group(group, DISTRIBUTIONS).to_pandas().to_dict("records")
                        found |= {
                            point: row for point, row in zip(own, lists, strict=True) if point in wanted
                        }
    if absent := wanted - found.keys():
        raise ValueError(f"{results} holds no solve of {absent.pop().columns()}")
    return rows.assign(**{name: [found[point][name] for point in points] for name in DISTRIBUTIONS})


def study_tables(qs_path: Path, studies: list[Study], distributions: bool = False) -> dict[str, pd.DataFrame]:
    """Each study's rows. Distributions are read only if asked for, or if an analysis needs them."""
    qs, tables = read_table(qs_path), {}
    for study in studies:
        table = pd.DataFrame([point.columns() for point in study.points]).merge(qs)
        if distributions or "distribution_collapse" in study.analyses:
            table = with_distributions(table, qs_path.parent)
        tables[study.name] = table.sort_values(
            ["L", "p1"] if study.follows_line else ["p2", "L", "p1"], ignore_index=True
        )
    return tables
