"""numba's compiler, with a cache on the machine's own disk.

The default cache sits beside the source, which may be read-only or shared between nodes that race for it.
"""

import logging
import os
import pickle
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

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
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:
        return str(folder)
    return None


@cache
def _say_once(trouble: str) -> None:
    logging.getLogger("dkqs").warning("the cache of compiled kernels %s, so they are compiled again", trouble)


class _Checked:
    """A compiled kernel with its checksum, since damaged machine code would crash, or compute nonsense."""

    def __init__(self, packing: Any) -> None:
        self._packing = packing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._packing, name)

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        content = numba.core.serialize.dumps(self._packing.reduce(compiled))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, content = stored
        if zlib.crc32(content) != checksum:
            raise ValueError("the checksum is wrong")
        return self._packing.rebuild(context, pickle.loads(content))


def _modules_with_callees(name: str) -> set[str]:
    """The other modules whose kernels this one imports, by themselves or with their module."""
    found = set()
    for value in vars(sys.modules[name]).values():
        if isinstance(value, Dispatcher):
            found.add(value.py_func.__module__)
        elif isinstance(value, ModuleType) and value.__name__.startswith("dkqs."):
            found.add(value.__name__)
    return found - {name}


@cache
def _stamp_of_callees(name: str) -> int:
    """numba notices a change in a kernel's own file, but not in those of the kernels that it calls."""
    reached: set[str] = set()
    waiting = _modules_with_callees(name)
    while waiting:
        reached |= waiting
        waiting = set().union(*map(_modules_with_callees, waiting)) - reached
    return zlib.crc32(b"".join(Path(str(sys.modules[one].__file__)).read_bytes() for one in sorted(reached)))


class _OptionalCache(FunctionCache):
    """numba's own lets any fault of the disk end the program."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._impl: Any = _Checked(self._impl)
        self._module = function.__module__

    def _index_key(self, signature: Any, generator: Any) -> tuple:
        return *super()._index_key(signature, generator), "with a checksum", _stamp_of_callees(self._module)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can fail in any way
            _say_once("is damaged")
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # it reads its index first
            _say_once("cannot be written")


def kernel(**options: Any) -> Callable[[Callable], Any]:
    """It is compiled when it is first called, and runs without Python's lock."""

    def compile_lazily(function: Callable) -> Any:
        compiled: Any = numba.njit(function, nogil=True, error_model="numpy", **options)
        usual = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        numba.config.CACHE_DIR = folder = usual or _private_folder()  # type: ignore[attr-defined]
        try:
            if folder:
                compiled._cache = _OptionalCache(function)
        except (RuntimeError, OSError):  # numba found no folder that it can write to
            _say_once("cannot be written")
        finally:
            numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
        return compiled

    return compile_lazily
