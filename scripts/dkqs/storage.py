"""Files that are written whole or not at all, and Parquet that carries its format version and provenance."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dkqs.provenance import package_hash
from dkqs.version import __version__

FORMAT_VERSION = 1


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A hidden name to write to, which becomes `path` once it is safely on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_parts(parts: Iterable[pa.Table], path: Path, code_hash: str | None = None, **extra: str) -> None:
    """One file from tables of one schema, holding one in memory at a time."""
    stamp = {
        "format_version": str(FORMAT_VERSION),
        "version": __version__,
        "code_hash": code_hash or package_hash(),
    }
    remaining = iter(parts)
    first = next(remaining)
    schema = first.schema.with_metadata({f"dkqs.{key}": value for key, value in (stamp | extra).items()})
    with (
        whole_file(path) as partial,
        pq.ParquetWriter(partial, schema, compression="zstd", write_page_checksum=True) as writer,
    ):
        for part in chain([first], remaining):
            writer.write_table(part)


def write_table(frame: pd.DataFrame, path: Path, code_hash: str | None = None) -> None:
    write_parts([pa.Table.from_pandas(frame, preserve_index=False)], path, code_hash)


@contextmanager
def opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            version = (file.schema_arrow.metadata or {}).get(b"dkqs.format_version")
            if version is None or int(version) > FORMAT_VERSION:
                raise ValueError(
                    f"{path} was not written by dkqs {__version__} or earlier; move it away, or upgrade"
                )
            yield file
    except (FileNotFoundError, PermissionError):
        raise
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{path} is damaged; delete it and run the workflow again") from error


def read_arrow(path: Path, columns: list[str] | None = None) -> pa.Table:
    with opened(path) as file:
        return file.read(columns, use_threads=False)


def read_table(path: Path) -> pd.DataFrame:
    return read_arrow(path).to_pandas()
