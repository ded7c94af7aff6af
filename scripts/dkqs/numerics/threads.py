"""Parts of one computation, spread over the threads that the job may use."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Part = TypeVar("Part")
Value = TypeVar("Value")
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def thread_count() -> int:
    """Count the threads that the job was given, or else all that this process may use."""
    # Snakemake sets this variable to the job's threads.
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdigit():
        return max(1, int(limit))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Make one pool for each process, because a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads)


def map_parts(work: Callable[[Part], Value], parts: Iterable[Part], threaded: bool = True) -> list[Value]:
    """Apply the work to each part, on threads.

    The caller fixes the parts, so the threads change no result.
    """
    threads = thread_count() if threaded else 1
    if threads == 1:
        return list(map(work, parts))
    context = copy_context()  # which has NumPy's settings
    abandoned = threading.Event()
    context.run(_abandoned.set, abandoned)
    try:
        return list(_pool(threads, os.getpid()).map(lambda part: context.copy().run(work, part), parts))
    finally:
        abandoned.set()


def stop_if_abandoned() -> None:
    """Raise KeyboardInterrupt in a part that nobody waits for, since Ctrl-C reaches only the main thread."""
    if (abandoned := _abandoned.get()) and abandoned.is_set():
        raise KeyboardInterrupt


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas() -> AbstractContextManager:
    """Limit BLAS to one thread. More would spin beside ours, and change the rounding with their number."""
    return _libraries().limit(limits=1, user_api="blas")
