"""The class of a caution and of its warning, and the way from a solver to the result that keeps it."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

from dkqs.cautions.index import INDEX


class Caution(str):
    """A sentence that limits what a result can be trusted for.

    Attributes:
        code: Its kind, such as `not_relaxed`. The codes are stable, and the manual lists them.
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        if code not in INDEX:
            raise KeyError(f"the index of cautions has no code {code!r}")
        made = super().__new__(cls, text)
        made.code = code
        return made

    def __reduce__(self) -> tuple:
        return type(self), (self.code, str(self))


class CautionWarning(UserWarning):
    """The warning with which each caution is issued.

    Attributes:
        caution, code: The `Caution`, and its code.
    """

    def __init__(self, caution: Caution) -> None:
        super().__init__(caution)
        self.caution = caution
        self.code = caution.code


_collector: ContextVar[list[Caution] | None] = ContextVar("cautions", default=None)


@contextmanager
def collected() -> Iterator[list[Caution]]:
    """Gather the cautions of the enclosed work in a list, each once, in place of warnings."""
    found: list[Caution] = []
    token = _collector.set(found)
    try:
        yield found
    finally:
        _collector.reset(token)


def _level_of_user() -> int:
    """Count the frames from the caller of this function up to the first one outside dkqs."""
    frame = inspect.currentframe()
    level = 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "dkqs":
        frame = frame.f_back
        level += 1
    return level


def issue(cautions: Iterable[Caution]) -> None:
    """Hand cautions to the enclosing `collected`, or else warn of each at the user's own line."""
    collector = _collector.get()
    for one in cautions:
        if collector is None:
            warnings.warn(CautionWarning(one), stacklevel=_level_of_user())
        elif one not in collector:
            collector.append(one)


def caution(code: str, text: str) -> None:
    """Issue one caution."""
    issue([Caution(code, text)])
