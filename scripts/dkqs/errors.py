"""The ways in which a solve, or the reading of its input, can fail."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

OUT_OF_MEMORY = "the memory ran out; take a smaller system or file, or give the run more memory"


class NoQSStateError(ValueError):
    """The point has no QS distribution, or more than one."""


class NothingAbsorbs(NoQSStateError):
    """The process never ends. It has no QS state, but can be followed in time."""


class ConvergenceError(RuntimeError):
    """A solver did not reach the accuracy asked of it."""


class Question(ValueError):
    """A file can be read in several ways. `assumed` has the options of the first, if there are any."""

    def __init__(self, message: str, **assumed: Any) -> None:
        super().__init__(message)
        self.assumed = assumed


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Put the place of a fault, such as a key or a file, before the message of any ValueError."""
    try:
        yield
    except Question as question:
        raise Question(f"{place}: {question}", **question.assumed) from None
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
