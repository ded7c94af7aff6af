"""The notation `next`: how one population's next N is drawn."""

import ast
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dkqs.arrays import Array
from dkqs.rules.endings import Until
from dkqs.rules.expressions import ROUNDING, Expression, Parser, Values, tree_of
from dkqs.rules.notation import Notation, naming, require_at_each_N
from dkqs.rules.processes import Draws, Term

ARGUMENTS = {"poisson": ["mean"], "binomial": ["trials", "chance"], "negative_binomial": ["mean", "size"]}
PLAIN = "number"  # the law of a term that is not drawn
ADVICE = "write poisson(mean), binomial(trials, chance), negative_binomial(mean, size), or a sum of such"


def _has_draw(tree: ast.expr) -> bool:
    return any(isinstance(node, ast.Name) and node.id in ARGUMENTS for node in ast.walk(tree))


def _terms(tree: ast.expr) -> Iterator[tuple[str, dict[str, Expression]]]:
    """Yield the law of each term of a sum, with its arguments by name."""
    match tree:
        case ast.Call(ast.Name(id=law), arguments, []) if len(arguments) == len(ARGUMENTS.get(law, [])) > 0:
            yield law, dict(zip(ARGUMENTS[law], map(Expression, arguments), strict=True))
        case ast.BinOp(left, ast.Add(), right) if _has_draw(tree):
            yield from _terms(left)
            yield from _terms(right)
        case ast.BinOp(_, ast.Sub(), right) if _has_draw(right):
            raise ValueError("a draw cannot be subtracted: draw those that stay, as in binomial(N, 1 - d)")
        case _ if _has_draw(tree):
            raise ValueError(ADVICE)
        case _:
            yield PLAIN, {PLAIN: Expression(tree)}


def _require_whole(name: str, value: Array, N: Array) -> None:
    is_whole = (np.abs(value - np.round(value)) <= 1e-9 * np.abs(value)) | (N % 1 != 0)
    require_at_each_N(is_whole & (value >= 0), name, value, N, "a whole number of 0 or more")


def _means(
    law: str, arguments: dict[str, Expression], values: Values, until: Until, N: Array, L: int
) -> tuple[Array, Array]:
    """Evaluate and check a draw's mean successes and failures, as a `Term` has them.

    Where the process has ended, nothing is drawn.
    """
    found = {key: one({**values, "N": N, "L": float(L)}) + 0 * N for key, one in arguments.items()}
    if until:
        found = {key: np.where(until.holds(N, L), 0, value) for key, value in found.items()}
    if law == PLAIN:
        _require_whole(arguments[PLAIN].text, found[PLAIN], N)
        return np.round(found[PLAIN]), np.zeros(len(N))
    if law == "binomial":
        trials, chance = found.values()
        is_chance = np.abs(chance - 0.5) <= 0.5 + ROUNDING
        require_at_each_N(is_chance, "chance", chance, N, "a probability from 0 to 1")
        _require_whole("trials", trials, N)
        chance = np.clip(chance, 0, 1)
        return trials * chance, trials * (1 - chance)
    mean = found["mean"]
    require_at_each_N(np.isfinite(mean) & (mean >= 0), "mean", mean, N, "a finite number of 0 or more")
    if law == "poisson":
        return mean, np.full(len(N), np.inf)
    size = found["size"]
    require_at_each_N((np.isfinite(size) & (size > 0)) | (mean == 0), "size", size, N, "a number above 0")
    return mean, np.where(mean > 0, size, 1.0)


class Next(Notation):
    def __init__(self, given: Any, parse: Parser = tree_of) -> None:
        with naming(given):
            tree = parse(given)
            if not _has_draw(tree):
                raise ValueError(ADVICE)
            self.terms = list(_terms(tree))
        self.entries = {}
        for place, (_, arguments) in enumerate(self.terms, 1):
            suffix = f" of term {place}" * (len(self.terms) > 1)
            self.entries |= {name + suffix: one for name, one in arguments.items()}

    def written(self) -> str:
        texts = []
        for law, arguments in self.terms:
            inside = ", ".join(expression.text for expression in arguments.values())
            texts.append(f"({inside})" if law == PLAIN else f"{law}({inside})")
        return " + ".join(texts)

    def process(self, values: Values, unbounded: bool, until: Until) -> Draws:
        terms = tuple(
            Term(partial(_means, law, arguments, values, until), law == "negative_binomial")
            for law, arguments in self.terms
        )
        if unbounded or not {law for law, _ in self.terms} <= {"binomial", PLAIN}:
            return Draws(terms, unbounded=True, until=until)
        if len(terms) > 1:
            return Draws(terms, until=until)  # its solver sees whether the trials can pass L

        def within_L(N: Array, L: int) -> tuple[Array, Array]:
            on, off = terms[0].means(N, L)
            kind = "at most L, so N jumps out of 0 ... L; if it may, add unbounded: true"
            require_at_each_N((on + off <= L * (1 + ROUNDING)) | (on <= 0), "trials", on + off, N, kind)
            return on, off

        return Draws((Term(within_L),), until=until)
