"""Timing on a machine that others use too."""

import time
from collections.abc import Callable
from typing import TypeVar

Value = TypeVar("Value")


def best_time(work: Callable[[], Value], budget: float = 6.0) -> tuple[float, Value]:
    """The shortest of up to five runs, or of as many as start within `budget` seconds."""
    seconds: list[float] = []
    while len(seconds) < 5 and sum(seconds) < budget:
        start = time.perf_counter()
        value = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), value
