"""A failure inside NumPy, SciPy or LAPACK reaches the user as one of ours, with the original as its cause."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dkqs.errors import ConvergenceError

LIBRARIES = ("numpy", "scipy")


def _is_foreign(error: Exception) -> bool:
    *_, (innermost, _) = traceback.walk_tb(error.__traceback__)
    package = innermost.f_globals.get("__name__", "").partition(".")[0]
    return package in LIBRARIES or isinstance(error, np.linalg.LinAlgError | ArithmeticError)


@contextmanager
def in_our_words(work: str, kind: type[Exception] = ConvergenceError) -> Iterator[None]:
    """Report a failure inside NumPy or SciPy as an error of this kind.

    NumPy's warnings are off inside, so the caller must check that what it returns is finite.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, ArithmeticError, RuntimeError) as error:
        if not _is_foreign(error):
            raise
        raise kind(f"{work} breaks down here: its numbers are too extreme or too degenerate") from error
