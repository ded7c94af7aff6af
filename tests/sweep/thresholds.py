"""`make sweep-locate SEED=1 CASES=40`. It prints each search of a disguised rule, and then the counts."""

import argparse
import json
import math
import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numba
import numpy as np
from literal import entries

import dkqs
from dkqs.locating.runs import Effort
from dkqs.locating.strips import fits_on_strips
from dkqs.numerics.threads import serial_blas
from sweep import plane
from sweep.families import KINDS, PERCOLATION, disguised

RIGHT, NONE, MISSED, UNJUDGED = "right", "rightly none", "missed", "not judged"
FAR, INVENTED, MISCLASSED = "over 4 errors off", "invented", "wrongly classed"
FAULTS = (FAR, INVENTED, MISCLASSED)
SITES, TIME = 20_000, 3000  # of a plain simulation, which decides a few percent from a threshold
CLEAR = 0.04


class Verdict(NamedTuple):
    outcome: str
    remark: str = ""
    errors_off: tuple = ()  # only where the answer is more precise than the search


@numba.njit
def _react(sites, patterns, widths, rates, attempts):
    shares = np.cumsum(rates) / rates.sum()
    for _ in range(attempts):
        site = np.random.randint(len(sites) - 4)
        kind = np.searchsorted(shares, np.random.random())
        width = widths[kind]
        matches = 0
        for offset in range(width):
            matches += sites[site + offset] == patterns[kind, 0, offset]
        if matches == width:
            sites[site : site + width] = patterns[kind, 1, :width]


def lives(rule, x):
    """By a plain simulation of a rule whose empty state absorbs: whether its density has stopped falling."""
    ((kind, table),) = rule.items()
    rows = list(entries({key: eval(value, {"x": x}) for key, value in table.items()}))
    rng = np.random.default_rng(0)
    sites = rng.integers(2, size=SITES if kind == "probabilities" else SITES // 4)
    densities = []
    for span in (TIME // 4, TIME - TIME // 4):
        if kind == "probabilities":
            chances = np.bincount([int(row[0], 2) for row in rows], [row[2] for row in rows], 8)
            for _ in range(span):
                sites = (
                    rng.random(SITES) < chances[4 * np.roll(sites, 1) + 2 * sites + np.roll(sites, -1)]
                ) * 1
        else:
            patterns = np.array([[list(map(int, side.ljust(4, "0"))) for side in row[:2]] for row in rows])
            widths = np.array([len(row[0]) for row in rows])
            _react(sites, patterns, widths, np.array([row[2] for row in rows], float), len(sites) * span)
        densities.append(sites[:-4].mean())
    return densities[1] > 0.88 * densities[0]  # at a threshold it would fall to 0.8


def on_strips(rule, start):
    """The threshold and its error, or None."""
    own = dkqs.Rule(rule)
    try:
        with serial_blas(), np.errstate(all="ignore"):
            return next(fits_on_strips(lambda x: own.at((x,)), start, Effort(30))).estimates["p_c"]
    except (dkqs.ConvergenceError, ValueError):
        return None


def _old_value(new, renamed):
    """By bisection, since each new parameter is monotone in the old."""
    low, high = (1e-9, 1 - 1e-9) if renamed(2.0) < 0 else (1e-9, 1e9)
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if (renamed(middle) < new) == (renamed(low) < renamed(high)) else (low, middle)
        )
    return low


def _of_refusal(family, message):
    if family.p_c is not None:
        return Verdict(NONE if math.isnan(family.p_c) else MISSED, message)
    if not message.startswith("no transition"):
        return Verdict(UNJUDGED, message)
    ends = (0.02, 0.98) if "probabilities" in family.rule else (0.1, 10)
    return Verdict(NONE if lives(family.rule, ends[0]) == lives(family.rule, ends[1]) else MISSED, message)


def judge(family, rule, renamed, effort):
    try:
        fit = dkqs.locate(rule, "x", effort=effort)
    except dkqs.UnsupportedFit as refusal:
        return _of_refusal(family, str(refusal))
    remark = f"{fit.p_c:.7g} +- {fit.p_c_err:.2g}, {fit.universality}"
    if family.p_c is not None and math.isnan(family.p_c):
        return Verdict(INVENTED, remark)
    found = _old_value(fit.p_c, renamed)
    error = abs(_old_value(fit.p_c + fit.p_c_err, renamed) - found)
    answer = (
        (family.p_c, family.error)
        if family.p_c
        else family.for_strips and on_strips(family.for_strips, found)
    )
    # The random rules have one absorbing state, and nothing that would take them out of that class.
    universality = family.universality or PERCOLATION
    if "undecided" not in fit.universality and not (
        "agrees" in fit.universality and universality in fit.universality
    ):
        return Verdict(MISCLASSED, remark)
    if not answer:
        distance = 4 * error + CLEAR * found
        is_parted = lives(family.rule, found - distance) != lives(family.rule, found + distance)
        return Verdict(RIGHT if is_parted else UNJUDGED, remark)
    off = (found - answer[0]) / math.hypot(error, answer[1])
    # Nearly every search cautions that it missed tol, so that excuses nothing.
    is_cautioned = any("above tol" not in caution for caution in fit.cautions)
    outcome = FAR if abs(off) > 4 and not is_cautioned else RIGHT
    return Verdict(outcome, f"{remark}; {off:.1f} errors off", (off,) * bool(answer[1] < error))


def verdicts(seed, numbers, effort):
    shares = np.array(list(KINDS.values())) / sum(KINDS.values())
    for number in numbers:
        rng = np.random.default_rng([seed, number])
        kind = list(KINDS)[rng.choice(len(KINDS), p=shares)]
        family = kind(rng)
        rule, renamed = disguised(family.rule, rng)
        yield number, kind.__name__, rule, judge(family, rule, renamed, effort)


def summed_up(name, cases):
    """Print each case and the counts, and return the number of faults."""
    counts = Counter()
    offs = []
    for number, kind, rule, (outcome, remark, errors_off) in cases:
        counts[outcome] += 1
        offs += errors_off
        print(f"# {name} {number}, {kind}, {outcome}: {remark}\n{json.dumps(rule)}", flush=True)
    print(f"{name}:", ", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    if offs:
        print(
            f"{np.sum(np.abs(offs) < 1)} of {len(offs)} cover; the mean deviation is "
            f"{np.mean(offs):.2f} errors, and the largest {np.abs(offs).max():.1f}"
        )
    return sum(counts[fault] for fault in FAULTS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--cases", type=int, nargs="+", help="only those with these numbers")
    parser.add_argument(
        "--effort", type=float, default=0.3, help="of each search, and twice that in the plane"
    )
    parser.add_argument("--parts", nargs="+", choices=("ring", "plane"), default=("ring", "plane"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", dkqs.CautionWarning)
    numbers = args.cases or range(args.count)
    parts = {
        "ring": verdicts(args.seed, numbers, args.effort),
        "plane": plane.verdicts(args.seed, numbers, 2 * args.effort),
    }
    return int(sum(summed_up(name, parts[name]) for name in args.parts) > 0)


if __name__ == "__main__":
    sys.exit(main())
