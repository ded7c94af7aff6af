"""Parquet files that carry their format version and provenance, and are written whole or not at all."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dkqs.config import Study
from dkqs.provenance import package_hash
from dkqs.version import __version__

FORMAT_VERSION = 1
DISTRIBUTIONS = ("N", "p_N", "dN", "p_NZ")


def write_table(frame: pd.DataFrame, path: str | Path, code_hash: str | None = None) -> None:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    stamp = {
        "dkqs.format_version": str(FORMAT_VERSION),
        "dkqs.version": __version__,
        "dkqs.code_hash": code_hash or package_hash(),
    }
    partial = Path(f"{path}.partial")
    pq.write_table(
        table.replace_schema_metadata({**table.schema.metadata, **stamp}), partial, compression="zstd"
    )
    partial.replace(path)


def read_table(path: str | Path, distributions: bool = True) -> pd.DataFrame:
    try:
        file = pq.ParquetFile(path)
    except pa.ArrowInvalid as error:
        raise ValueError(f"{path} is damaged; delete it and run the workflow again") from error
    version = (file.schema_arrow.metadata or {}).get(b"dkqs.format_version")
    if version is None or int(version) > FORMAT_VERSION:
        raise ValueError(f"{path} was not written by dkqs {__version__} or an earlier version")
    columns = [name for name in file.schema_arrow.names if distributions or name not in DISTRIBUTIONS]
    return file.read(columns).to_pandas()


def study_tables(qs_path: str | Path, studies: list[Study]) -> dict[str, pd.DataFrame]:
    """Each study's rows of qs.parquet, with their distributions from the solve files beside it."""
    qs = read_table(qs_path)
    tables = {}
    for study in studies:
        wanted = pd.DataFrame([point.columns() for point in study.points()])
        files = qs.merge(wanted)["solve_file"].unique()
        solved = pd.concat([read_table(Path(qs_path).parent / file) for file in files])
        tables[study.name] = wanted.merge(solved).sort_values(["p2", "L", "p1"], ignore_index=True)
    return tables
