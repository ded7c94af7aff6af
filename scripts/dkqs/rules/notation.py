"""What all ways to write a rule share, and the two for a population.

Each checks its entries, and turns parameters into a process. Those for sites are in `site_notation`.
"""

import ast
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from dkqs.arrays import Array
from dkqs.rules.expressions import ROUNDING, Expression, Parser, Values, tree_of
from dkqs.rules.processes import Draws, Jumps

STATE = frozenset({"N", "L"})  # names that a population's expressions may use besides its parameters
LONGEST_JUMP = 100


@contextmanager
def naming(entry: object) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{str(entry)[:80]!r}: {error}") from None


class Notation:
    """The entries of a rule, as expressions of its parameters."""

    is_lattice: bool
    entries: dict[str, Expression]  # under one spelling of their keys
    variables: frozenset[str] = STATE  # the names in those that are no parameters

    def written(self) -> Any:
        texts = {
            key: value.text if value.constant is None else value.constant
            for key, value in self.entries.items()
        }
        return dict(sorted(texts.items()))


class Table(Notation, ABC):
    example: str

    def __init__(self, given: Any, parse: Parser = tree_of) -> None:
        if not isinstance(given, Mapping) or not given:
            raise ValueError(f"it needs entries such as {self.example}")
        self.entries = {}
        for key, value in given.items():
            with naming(key):
                if (spelling := self.key(key)) in self.entries:
                    raise ValueError("the entry is given twice")
                self.entries[spelling] = expression = Expression(parse(value))
                self.check_entry(spelling, expression)

    @abstractmethod
    def key(self, given: Any) -> str:
        """In its one spelling."""

    def check_entry(self, key: str, expression: Expression) -> None:
        """Raise ValueError if the expression uses a name that has no meaning there."""


def _require(is_right: Any, key: str, value: Any, N: Array, kind: str) -> None:
    if not np.all(is_right):
        at = np.argmin(np.broadcast_to(is_right, N.shape))
        raise ValueError(
            f"{key!r} is {np.broadcast_to(value, N.shape)[at]:g} at N = {N[at]:.10g}, which is not {kind}"
        )


class JumpRates(Table):
    is_lattice = False
    example = "+1: r * N"

    def key(self, given: Any) -> str:
        if not re.fullmatch(r"[+-]?\d{1,9}", text := str(given).replace("\u2212", "-").replace(" ", "")):
            raise ValueError(f"an entry looks like {self.example}")
        if not 0 < abs(int(text)) <= LONGEST_JUMP:
            raise ValueError(f"a jump changes N by 1 to {LONGEST_JUMP}")
        return f"{int(text):+d}"

    def process(self, values: Values, unbounded: bool) -> Jumps:
        def rates(N: Array, L: int) -> Array:
            found = np.empty((len(self.entries), len(N)))
            for row, (key, expression) in zip(found, self.entries.items(), strict=True):
                row[:] = expression({**values, "N": N, "L": float(L)})
                _require(np.isfinite(row), key, row, N, "a finite rate")
                # N (1 - N / L) and its like vanish at an end only up to rounding.
                is_outside = (N + int(key) < 0) | ((N + int(key) > L) & (not unbounded))
                row[(is_outside | (row < 0)) & (np.abs(row) < ROUNDING * np.abs(row).max())] = 0
                _require(row >= 0, key, row, N, "a rate of 0 or more")
                remedy = "" if int(key) < 0 else "; if N may pass L, add unbounded: true"
                _require(~is_outside | (row == 0), key, row, N, f"0, so it jumps out of 0 ... L{remedy}")
            return found

        return Jumps(tuple(map(int, self.entries)), rates, unbounded)


class Next(Notation):
    is_lattice = False
    ARGUMENTS = {"poisson": ["mean"], "binomial": ["trials", "chance"]}

    def __init__(self, given: Any, parse: Parser = tree_of) -> None:
        with naming(given):
            match parse(given):
                case ast.Call(ast.Name(id=law), arguments, []) if (
                    len(arguments) == len(self.ARGUMENTS.get(law, [])) > 0
                ):
                    self.law = law
                    self.entries = dict(zip(self.ARGUMENTS[law], map(Expression, arguments), strict=True))
                case _:
                    raise ValueError("write poisson(mean) or binomial(trials, chance)")

    def written(self) -> str:
        return f"{self.law}({', '.join(expression.text for expression in self.entries.values())})"

    def process(self, values: Values, unbounded: bool) -> Draws:
        def means(N: Array, L: int) -> tuple[Array, Array]:
            found = {key: one({**values, "N": N, "L": float(L)}) + 0 * N for key, one in self.entries.items()}
            if self.law == "poisson":
                mean = found["mean"]
                _require(np.isfinite(mean) & (mean >= 0), "mean", mean, N, "a finite number of 0 or more")
                return mean, np.full(len(N), np.inf)
            trials = found["trials"]
            chance = found["chance"]
            _require(np.abs(chance - 0.5) <= 0.5 + ROUNDING, "chance", chance, N, "a probability from 0 to 1")
            is_whole = (np.abs(trials - np.round(trials)) <= 1e-9 * np.abs(trials)) | (N % 1 != 0)
            _require(is_whole & (trials >= 0), "trials", trials, N, "a whole number of 0 or more")
            if not unbounded:
                kind = "at most L, so N jumps out of 0 ... L; if it may, add unbounded: true"
                _require((trials <= L * (1 + ROUNDING)) | (chance <= 0), "trials", trials, N, kind)
            chance = np.clip(chance, 0, 1)
            return trials * chance, trials * (1 - chance)

        return Draws(means, unbounded or self.law == "poisson")


POPULATION_NOTATIONS: dict[str, type[JumpRates | Next]] = {"jumps": JumpRates, "next": Next}
