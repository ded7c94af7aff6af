"""The choice between strips, exact rings and simulations. Each yields ever better fits."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from dkqs.errors import ConvergenceError
from dkqs.fss.fit import UNKNOWN, Fit, UnsupportedFit
from dkqs.models.mps import fits_a_strip
from dkqs.rules.processes import ONE_SITE, Automaton, Lattice

HOPELESS = 0.005  # relative error after two stages, from which no later one comes near a useful tol
DIFFERENT = 3  # errors


def _is_hopeless(fit: Fit) -> bool:
    return fit.p_c_err > HOPELESS * fit.p_c


def _best(fits: Iterator[Fit], tol: float) -> Fit:
    """The first that meets tol, or else the most precise, with the reason why none did."""
    found, reason = [], "the largest sizes are not enough"
    try:
        for fit in fits:
            found.append(fit)
            if fit.p_c_err <= tol:
                return fit
            if len(found) > 1 and _is_hopeless(fit):
                reason = "these sizes are too far from scaling"
                break
    except (ConvergenceError, UnsupportedFit) as error:
        if not found:
            raise
        reason = str(error)
    return min(found, key=lambda fit: fit.p_c_err).cautioned(f"the error is above tol = {tol:g}: {reason}")


def _thaws_on_a_strip(process: Lattice) -> bool:
    """The full ring absorbs too, which spoils small rings. Between a strip's empty ends it need not."""
    is_plain = process.is_mirror_symmetric and process.activity == ONE_SITE and not process.absorbs_patterns
    return is_plain and isinstance(process, Automaton) and process.chances[0] == 0


def by_best_means(
    process: Lattice,
    on_strips: Iterator[Fit],
    on_rings: Iterator[Fit],
    of_simulations: Callable[[Fit], Iterator[Fit]],
    tol: float,
) -> tuple[str, Fit]:
    """What was solved, and the fit."""
    # A rule that is not its own mirror image may drift, and is then swept off a strip.
    if process.is_mirror_symmetric and fits_a_strip(process):
        return "strips", _best(on_strips, tol)
    rough = _best(on_rings, tol)
    if rough.p_c_err <= tol:
        return "exact rings", rough
    others = {"strips": on_strips} if _thaws_on_a_strip(process) else {}
    if _is_hopeless(rough):
        others["simulated rings"] = of_simulations(rough)
    for means, fits in others.items():
        with suppress(ConvergenceError, UnsupportedFit):
            finer = _best(fits, tol)
            if finer.p_c_err < rough.p_c_err and abs(finer.p_c - rough.p_c) < DIFFERENT * rough.p_c_err:
                return means, finer
    if _is_hopeless(rough):
        return "exact rings", _without_exponents(rough)
    return "exact rings", rough


def _without_exponents(fit: Fit) -> Fit:
    """So far from scaling, their errors do not hold."""
    estimates = dict.fromkeys(fit.estimates, UNKNOWN) | {"p_c": fit.estimates["p_c"]}
    fit = replace(fit, estimates=estimates, drift=fit.drift[fit.drift["quantity"] == "p_c"])
    return fit.cautioned("these rings are too small to give the exponents")
