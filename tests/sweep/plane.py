"""Searches in the plane, for `make sweep-locate`. The answers are exact, published, or from plain stripes."""

import math
import re
from typing import NamedTuple

import numba
import numpy as np

import dkqs

DIRECTED, DYNAMIC, VOTER, CONSERVED = "directed percolation", "dynamic percolation", "voter", "conserved"
JUMP, DISORDER = "discontinuous", "frozen disorder"
CONTACT = {"square": (1.64877, 3e-5), "triangular": (1.54780, 5e-5)}
SINE = 2 * math.sin(math.pi / 18)
BONDS = {"square": 0.5, "triangular": SINE, "honeycomb": 1 - SINE}
SITES = {"square": 0.59274605, "triangular": 0.5, "honeycomb": 0.6970402, "moore": 1 - 0.59274605}
FOUR_PARENTS = {"offsets": [[0, 0], [1, 0], [0, 1], [1, 1]]}
# The old parameter as a formula of the new one. Each rises or falls throughout.
RATES = ("x", "3 * x", "1 / x", "x**2", "x**0.5")
CHANCES = ("x", "1 - x", "x / (1 + x)", "x**2")


class Plane(NamedTuple):
    """A rule whose entries have {x} for the parameter, and what is known of it."""

    rule: dict
    lattice: object
    thresholds: list | None  # all of them; None if only plain stripes can tell
    error: float
    kind: str
    forms: tuple = RATES
    births: list | None = None  # for those stripes, by the number of occupied neighbours


def _one_of(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def contact(rng):
    lattice = _one_of(rng, CONTACT)
    rate = round(10 ** rng.uniform(-0.5, 0.5), 2)
    by_count = {"transitions": {"1 -> 0": rate, "0 -> 1": f"{rate} * {{x}} * n1 / k"}}
    by_bond = {"transitions": {"1 -> 0": rate, "10 -> 11": f"{rate} * {{x}} / k"}}
    # The two kinds of particle live and breed alike.
    table = {"A -> 0": 1, "B -> 0": 1, "A0 -> AB": "{x} / k", "B0 -> BB": "{x} / k", "B -> A": rate}
    rule = _one_of(rng, [by_count, by_bond, {"states": "0AB", "transitions": table}])
    value, error = CONTACT[lattice]
    return Plane(rule, lattice, [value], error, DIRECTED)


def directed(rng):
    chance, value = _one_of(rng, [("1 - (1 - {x})^n1", 0.28733838), ("{x} * (n1 > 0)", 0.3445740)])
    rule = {"updates": {"0 -> 1": chance, "1 -> 0": f"1 - ({chance})"}}
    return Plane(rule, FOUR_PARENTS, [value], 2e-7, DIRECTED, CHANCES)


def immunity(rng):
    """Each is bond or site percolation, or SIR with a latent stage, which changes no threshold."""
    latent = round(10 ** rng.uniform(-0.2, 0.5), 2)
    if rng.random() < 0.25:
        table = {"IS -> IE": "{x} / k", "E -> I": latent, "I -> R": 1}
        rule = {"states": "SEIR", "transitions": table, "activity": ["E", "I"]}
        return Plane(rule, "square", [4.66571], 3e-5, DYNAMIC)
    of_bonds = {"S -> I": "1 - (1 - {x})^nI", "I -> R": 1}
    of_sites = {"S -> I": "{x} * (nI > 0)", "S -> R": "(1 - {x}) * (nI > 0)", "I -> R": 1}
    table, known = _one_of(rng, [(of_bonds, BONDS), (of_sites, SITES)])
    lattice = _one_of(rng, known)
    rule = {"states": "SIR", "updates": table, "activity": "I"}
    return Plane(rule, lattice, [known[lattice]], 1e-7, DYNAMIC, CHANCES)


def voter(rng):
    """At x = 1 each is the linear voter model."""
    lattice = _one_of(rng, ["square", "triangular", "honeycomb"])
    if rng.random() < 0.3:
        return Plane({"transitions": {"10 -> 11": "{x} / k", "01 -> 00": "1 / k"}}, lattice, [1], 0, VOTER)
    bent = "{r} * (1 + ({{x}} - 1) / ({{x}} + 1) * (1 - {r}))"
    rule = {"transitions": {"0 -> 1": bent.format(r="n1 / k"), "1 -> 0": bent.format(r="n0 / k")}}
    return Plane(rule, lattice, [1], 0, VOTER)


def cooperative(rng):
    """A birth needs two neighbours, or nearly so."""
    births = np.round([0, rng.choice([0, 0.002]), *np.sort(rng.uniform([0.1, 0.4, 0.7], [0.3, 0.7, 1]))], 3)
    rate = " + ".join(f"{value} * (n1 == {count})" for count, value in enumerate(births) if value)
    return Plane({"transitions": {"1 -> 0": "{x}", "0 -> 1": rate}}, "square", None, 0, JUMP, RATES, births)


def narrow(rng):
    """A contact process that is active only near x = 1."""
    top = round(rng.uniform(1.8, 2.1), 2)
    rule = {"transitions": {"1 -> 0": 1, "10 -> 11": f"{top} * exp(-8 * log({{x}})^2) / k"}}
    half = math.sqrt(math.log(top / CONTACT["square"][0]) / 8)
    return Plane(rule, "square", [math.exp(-half), math.exp(half)], 1e-4, DIRECTED, RATES[:3])


def sandpile(rng):
    """The conserved lattice gas, in which a marked particle hops as any other. The value is Lee and Lee's."""
    hop = "(n0 < k) / n0"
    marked = round(rng.uniform(0.1, 0.5), 2)
    start = {"A": f"{marked} * {{x}}", "B": f"(1 - {marked}) * {{x}}"}
    rule = {"states": "0AB", "transitions": {"A0 -> 0A": hop, "B0 -> 0B": hop}, "start": start}
    return Plane(rule, "square", [0.347103], 2e-4, CONSERVED, CHANCES)


def diluted(rng):
    """The value is Vojta, Farquhar and Mast's."""
    rule = {"states": "01X", "transitions": {"1 -> 0": 1, "10 -> 11": "{x} / k"}, "activity": "1"}
    return Plane(
        rule | {"start": {1: round(rng.uniform(0.3, 0.8), 2), "X": 0.2}}, "square", [2.1075], 1e-4, DISORDER
    )


def nothing(rng):
    if rng.random() < 0.5:
        return Plane({"transitions": {"1 -> 0": 1, "10 -> 11": "1.5 * tanh({x}) / k"}}, "square", [], 0, "")
    rule = {
        "states": "SIR",
        "updates": {"S -> I": "1 - (1 - 0.42 * tanh({x}))^nI", "I -> R": 1},
        "activity": "I",
    }
    return Plane(rule, "square", [], 0, "", CHANCES)


KINDS = (contact, immunity, voter, cooperative, directed, immunity, narrow, contact, immunity, voter)
KINDS += (sandpile, cooperative, directed, diluted, nothing)


@numba.njit
def _stripe(births, death, L, time):
    """Return the share of sites that are occupied at each half of the time, from a full diagonal stripe."""
    sites = np.array([[(x + y) % L < L // 2 for x in range(L)] for y in range(L)])
    fastest = max(death, births.max())
    shares = []
    for _ in range(2):
        for _ in range(int(fastest * time / 2 * L * L)):
            x, y = divmod(np.random.randint(L * L), L)
            around = 0 + sites[x - 1, y] + sites[x, y - 1] + sites[(x + 1) % L, y] + sites[x, (y + 1) % L]
            sites[x, y] ^= fastest * np.random.random() < (death if sites[x, y] else births[around])
        shares.append(sites.mean())
    return shares


def stripe_grows(births, death):
    early, late = _stripe(births, death, 256, 2000)
    return late > early


def written(rule, form):
    """Put a formula of x in the place of {x}."""
    if isinstance(rule, dict):
        return {key: written(value, form) for key, value in rule.items()}
    return rule.replace("{x}", f"({form})") if isinstance(rule, str) else rule


def _in_old_terms(form, value, error):
    old, moved = (eval(form, {"x": x}) for x in (value, value + error))
    return old, abs(moved - old)


def _listed(message):
    """Read the values, such as 0.385(2), from a message about several transitions."""
    for whole, decimals, error in re.findall(r"(\d+)\.(\d+)\((\d+)\)", message):
        yield float(f"{whole}.{decimals}"), int(error) * 10.0 ** -len(decimals)


def _is_misclassed(plane, fit):
    if plane.kind in (JUMP, DISORDER):
        return plane.kind not in fit.kind and fit.kind != "undecided" or "agrees" in fit.universality
    agrees = "agrees" in fit.universality and plane.kind in fit.universality
    return fit.kind == JUMP or not (agrees or "undecided" in fit.universality)


def judge(plane, form, effort):
    """Return the words for an outcome, a remark, and the deviations in errors."""
    try:
        fit = dkqs.locate(written(plane.rule, form), "x", lattice=plane.lattice, effort=effort)
    except dkqs.UnsupportedFit as refusal:
        fit, remark = None, str(refusal)
        found = list(_listed(remark)) if "transitions near" in remark else []
    else:
        remark = f"{fit.p_c:.7g} +- {fit.p_c_err:.2g}, {fit.kind}, {fit.universality}"
        remark += f", {[one.code for one in fit.cautions]}"
        found = [fit.estimates["p_c"]]
    found = [_in_old_terms(form, *one) for one in found]
    if not found:
        return "rightly none" if plane.thresholds == [] else "missed", remark, []
    if plane.thresholds is not None and len(found) > len(plane.thresholds):
        return "invented", remark, []
    if fit and _is_misclassed(plane, fit):
        return "wrongly classed", remark, []
    # Nearly every search cautions that it missed tol, so that excuses nothing.
    is_cautioned = fit is not None and any(one.code != "tol_not_met" for one in fit.cautions)
    if plane.thresholds is None:
        value, error = found[0]
        distance = 4 * error + 0.01 * value  # the plain stripes can tell no less
        is_far = not stripe_grows(plane.births, value - distance) or stripe_grows(
            plane.births, value + distance
        )
        return "over 4 errors off" if is_far and not is_cautioned else "right", f"{remark}; far: {is_far}", []
    offs = [
        min(((value - known) / math.hypot(error, plane.error) for known in plane.thresholds), key=abs)
        for value, error in found
    ]
    outcome = "over 4 errors off" if max(map(abs, offs)) > 4 and not is_cautioned else "right"
    return outcome, f"{remark}; {np.round(offs, 1)} errors off", [] if is_cautioned else offs


def verdicts(seed, numbers, effort):
    """The kinds take turns, so that any fifteen successive cases have all."""
    for number in numbers:
        rng = np.random.default_rng([seed, number])
        kind = KINDS[number % len(KINDS)]
        plane = kind(rng)
        form = _one_of(rng, plane.forms)
        rule = written(plane.rule, form) | {"lattice": plane.lattice}
        yield number, kind.__name__, rule, judge(plane, form, effort)
