"""The checked entry points of the library."""

from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from dkqs.chain import Chain
from dkqs.coarse.checked import solve_on_nodes
from dkqs.errors import NoQSStateError
from dkqs.evolution import Evolution, evolve_chain
from dkqs.gamma import GammaTable
from dkqs.options import Options
from dkqs.registry import get_model
from dkqs.result import Result, summarise
from dkqs.solvers import solve_chain
from dkqs.threads import serial_blas


def _require_whole(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) or value % 1 != 0:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")


def check_point(model: str, L: int, p1: float, p2: float, method: str) -> None:
    """Raise ValueError unless the point can be solved."""
    _require_whole("L", L, 2)
    for name, value in (("p1", p1), ("p2", p2)):
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
            raise ValueError(f"{name} must be a probability from 0 to 1, got {value!r}")
    if p1 == p2 == 0:
        raise NoQSStateError("no QS distribution exists at p1 = p2 = 0: every state is absorbed at once")
    get_model(model).solver(int(L), p1, p2, method).check_size(int(L), p1, p2)


def _chain(model: str, L: int, p1: float, p2: float, overflow: str, gamma: GammaTable | None) -> Chain:
    entry = get_model(model)
    if entry.chain is None:
        raise ValueError(f"the model {model!r} has no distribution to evolve; use 'exact'")
    extras = {"overflow": overflow, "gamma": gamma} if entry.takes_gamma else {}
    return entry.chain(int(L), float(p1), float(p2), **extras)


def solve(
    model: str, L: int, p1: float, p2: float, *, gamma_table: GammaTable | None = None, **options: Any
) -> Result:
    """The QS state of one point. The options are method, overflow, a, tol, max_steps, steps and seed.

    >>> round(solve("site", L=100, p1=0.5, p2=0.5).tau, 2)
    17.96
    """
    settings = Options(**options)
    check_point(model, L, p1, p2, settings.method)
    entry, point = get_model(model), (int(L), float(p1), float(p2))
    with serial_blas():
        if entry.sample:
            return entry.sample(*point, settings)
        if (solver := entry.solver(*point, settings.method)) is entry.nodes:
            return solve_on_nodes(solver, model, *point, settings)
        return summarise(
            model, *point, solve_chain(_chain(model, *point, settings.overflow, gamma_table), settings)
        )


def evolve(
    model: str, L: int, p1: float, p2: float, *, initial: ArrayLike, steps: int, overflow: Any = "stay"
) -> Evolution:
    """Follow `initial` for `steps` steps, conditioned on survival.

    `initial` is one N, an array over N = 0 ... L, or for pair and exact an array over [N, Z].
    Given N alone, all rings with that N are equally likely.
    """
    _require_whole("steps", steps, 0)
    check_point(model, L, p1, p2, "direct")
    if model == "exact" and p2 == 1:
        raise ValueError("at p2 = 1 the exact model keeps only the single clusters of its QS state")
    chain = _chain(model, L, p1, p2, Options(overflow=overflow).overflow, None)
    with serial_blas():
        return evolve_chain(chain, initial, int(L), int(steps))
