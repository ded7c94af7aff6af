"""Files that are written whole or not at all."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

# While this is set, nothing is written unless that file exists: a job that outlives its run must not
# overwrite the results of the next one.
PERMIT: ContextVar[Path | None] = ContextVar("permit", default=None)
# While this is set, it sees each whole file, and the place that it is about to take.
REGISTRAR: ContextVar[Callable[[Path, Path], None] | None] = ContextVar("registrar", default=None)
PARTIAL_NAME = r"\.[0-9a-f]{32}\.partial"


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A hidden name to write to, which becomes `path` once it is safely on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file)
        if (permit := PERMIT.get()) and not permit.exists():
            raise ValueError(f"{path} is not written, because another run has taken over the folder")
        if registrar := REGISTRAR.get():
            registrar(partial, path)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
