"""The ways in which a solve can fail."""

from collections.abc import Iterator
from contextlib import contextmanager


class NoQSStateError(ValueError):
    """The point has no QS distribution, or more than one."""


class ConvergenceError(RuntimeError):
    """A solver did not reach the accuracy asked of it."""


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Put the place of a fault, such as a key or a file, before the message of any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
