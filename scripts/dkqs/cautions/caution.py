"""The class of a caution and of its warning, and the way from a solver to the result that keeps it."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, Self, TypeVar

from dkqs.cautions.index import INDEX

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")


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


def restored(text: str, code: str = "") -> Caution:
    """Rebuild a stored caution, whose code may be missing or belong to another release."""
    return Caution(code if code in INDEX else "unclassified", text)


def codes_of(cautions: Iterable[Caution]) -> str:
    """Join the distinct codes with spaces, as the column `cautions` of a table has them."""
    return " ".join(dict.fromkeys(one.code for one in cautions))


def as_plain_data(cautions: list[Caution]) -> dict[str, list[str]]:
    """Return the texts and the codes as two lists in the same order, for JSON."""
    return {"cautions": list(cautions), "caution_codes": [one.code for one in cautions]}


class HasCautions:
    """A base for results, which gives an empty `cautions` to one that an earlier release pickled."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"cautions": [], **state})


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
    """Count the frames from this function's caller up to the first outside dkqs and its decorators."""
    frame = inspect.currentframe()
    level = 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("dkqs", "contextlib"):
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


def keeps_cautions(work: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Decorate a solver, so that the cautions of its work are kept in its result, and each is issued once.

    They are issued after a failure too, which they may explain.
    """

    @wraps(work)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Outcome:
        try:
            with collected() as found:
                outcome: Any = work(*arguments, **keywords)
        except Exception:
            issue(found)
            raise
        cautions = list(dict.fromkeys([*outcome.cautions, *found]))
        issue(cautions)
        return replace(outcome, cautions=cautions)

    return call


def issues_cautions(fit: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Decorate a fit, so that it issues the `cautions` of its result, and none of its trials."""

    @wraps(fit)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Outcome:
        with collected():
            outcome: Any = fit(*arguments, **keywords)
        issue(dict.fromkeys(outcome.cautions))
        return outcome

    return call
