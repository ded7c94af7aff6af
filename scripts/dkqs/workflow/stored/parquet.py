"""Parquet that carries its format version and provenance."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dkqs.files import whole_file
from dkqs.version import __version__
from dkqs.workflow.stored.provenance import package_hash

FORMAT_VERSION = 2  # format 1 has no rules and no failed points, and is read as it is


def write_parts(parts: Iterable[pa.Table], path: Path, **extra: str) -> None:
    """Write one file from tables of one schema, holding one in memory at a time."""
    stamp = {
        "format_version": str(FORMAT_VERSION),
        "version": __version__,
        "code_hash": package_hash(),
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


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame whole or not at all, without its index."""
    write_parts([pa.Table.from_pandas(frame, preserve_index=False)], path)


@contextmanager
def opened(path: Path) -> Iterator[pq.ParquetFile]:
    """Open a Parquet file. Raises ValueError, with the remedy, if it is damaged, foreign or too new."""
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


def stamps_of(file: pq.ParquetFile) -> dict[str, str]:
    """All of our metadata."""
    ours = {key: value for key, value in file.schema_arrow.metadata.items() if key.startswith(b"dkqs.")}
    return {key.decode().removeprefix("dkqs."): value.decode() for key, value in ours.items()}


def stamp_of(file: pq.ParquetFile, key: str) -> str | None:
    """Return one entry of our metadata, if the file has it."""
    return stamps_of(file).get(key)


def read_arrow(path: Path, columns: list[str] | None = None) -> pa.Table:
    """Read these columns, or all. It raises as `opened` does."""
    with opened(path) as file:
        return file.read(columns, use_threads=False)


def read_table(path: Path) -> pd.DataFrame:
    """Read the whole file. It raises as `opened` does."""
    return read_arrow(path).to_pandas()
