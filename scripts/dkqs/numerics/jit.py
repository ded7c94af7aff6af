"""numba's compiler, with a cache on the machine's own disk.

The default cache sits beside the source, which may be read-only or shared between nodes that race for it.
"""

import gc
import logging
import os
import pickle
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

from dkqs.numerics.progress import COMPILING

SUMS = {"contract", "reassoc"}  # lets sums use vector units, and keeps infinities and NaN intact
USUAL_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
NOTICED = 8  # kernels, which take about a second to compile
_CHOICE_OF_FOLDER = threading.Lock()  # numba takes it from a global, and threads build kernels at once


@cache
def _private_folder() -> str | None:
    """Make the folder of the cache. It is None unless only this user can write there, for it holds code."""
    try:
        folder = Path(tempfile.gettempdir()) / f"dkqs-numba-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (AttributeError, OSError):
        return None
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:
        return str(folder)
    return None


def has_no_kernels() -> bool:
    """Whether nothing has been compiled on this machine yet."""
    folder = numba.config.CACHE_DIR or _private_folder()  # type: ignore[attr-defined]
    return not (folder and any(Path(folder).glob("*/*.nbi")))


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
    """Find the other modules whose kernels this one imports, by themselves or with their module."""
    found = set()
    for value in vars(sys.modules[name]).values():
        if isinstance(value, Dispatcher):
            found.add(value.py_func.__module__)
        elif isinstance(value, ModuleType) and value.__name__.startswith("dkqs."):
            found.add(value.__name__)
    return found - {name}


@cache
def _stamp_of_callees(*names: str) -> int:
    """Hash these modules and all that they call, since numba notices a change only in a kernel's own file."""
    reached: set[str] = set()
    waiting = set(names)
    while waiting:
        reached |= waiting
        waiting = set().union(*map(_modules_with_callees, waiting)) - reached
    return zlib.crc32(b"".join(Path(str(sys.modules[one].__file__)).read_bytes() for one in sorted(reached)))


def _enclosed(function: Callable) -> list[Callable]:
    """List the kernels around which this one was built, if it is a closure."""
    return [cell.cell_contents.py_func for cell in function.__closure__ or ()]


class _OptionalCache(FunctionCache):
    """A cache whose faults only cost time, where numba's own lets any fault of the disk end the program."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._impl: Any = _Checked(self._impl)
        self._modules = [one.__module__ for one in (function, *_enclosed(function))]

    def _index_key(self, signature: Any, generator: Any) -> tuple:
        """Leave out numba's hash of a closure, which differs in every process."""
        return signature, generator.magic_tuple(), _stamp_of_callees(*self._modules)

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


class _Compiling(event.Listener):
    """Tells the user once that our kernels are being compiled, and collects no garbage meanwhile.

    The compiler makes so many objects that collecting would take a tenth of its time.
    """

    def __init__(self) -> None:
        self.depth = 0  # of the kernels that wait for a callee; numba compiles in one thread at a time
        self.kernels = 0
        self.was_collecting = False

    def on_start(self, start: event.Event) -> None:
        if not self.depth:
            if not str(start.data["dispatcher"].py_func.__module__).startswith("dkqs."):
                return
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.depth += 1
        self.kernels += 1
        if self.kernels == NOTICED:
            logging.getLogger(COMPILING).info("compiling for this machine, which the next use is spared")

    def on_end(self, end: event.Event) -> None:
        if self.depth == 1 and self.was_collecting:
            gc.enable()
        self.depth = max(0, self.depth - 1)


event.register("numba:compile", _Compiling())


def kernel(**options: Any) -> Callable[[Callable], Any]:
    """Compile a function at its first call, to run without Python's lock. A closure may hold only kernels."""

    def compile_lazily(function: Callable) -> Any:
        enclosed = _enclosed(function)
        if enclosed:  # each gets its own files, since processes that fill one index could mix up its entries
            names = " ".join(f"{one.__module__}.{one.__qualname__}" for one in enclosed)
            function.__qualname__ = f"{function.__name__}_{zlib.crc32(names.encode()):08x}"
        compiled: Any = numba.njit(function, **USUAL_OPTIONS, **options)
        if not all(one.__module__.startswith("dkqs.") for one in enclosed):
            return compiled
        with _CHOICE_OF_FOLDER:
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


def inner_kernel(allocates: bool = False, **options: Any) -> Callable[[Callable], Any]:
    """Compile a function that only kernels may call. That spares a wrapper, which is slow to compile."""
    return kernel(_nrt=allocates, no_cpython_wrapper=True, **options)
