"""numba's compiler, with a cache on the machine's own disk.

The default cache sits beside the source, which may be read-only or shared between nodes that race for it.
"""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

SUMS = {"contract", "reassoc"}  # lets sums use vector units, and keeps infinities and NaN intact


@cache
def _private_folder() -> str | None:
    """None unless only this user can write there, for the cache holds code."""
    try:
        folder = Path(tempfile.gettempdir()) / f"dkqs-numba-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (AttributeError, OSError):
        return None
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def kernel(**options: Any) -> Callable[[Callable], Any]:
    """A kernel may call only kernels of its own file: the cache does not notice changes in others."""

    def compile_lazily(function: Callable) -> Any:
        usual = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        numba.config.CACHE_DIR = folder = usual or _private_folder()  # type: ignore[attr-defined]
        try:
            return numba.njit(function, cache=bool(folder), nogil=True, error_model="numpy", **options)
        finally:
            numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]

    return compile_lazily
