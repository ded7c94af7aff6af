"""The parts of a search by large runs, each against what is known without it."""

import numpy as np
import pytest
from scipy.special import ive
from scipy.stats import binom
from sweep import rules

import dkqs
from dkqs.fss.curves import Curve
from dkqs.fss.fit import UNKNOWN, Estimate
from dkqs.fss.time_scaling import power_at, threshold
from dkqs.locating.classes import universality
from dkqs.locating.curves import density
from dkqs.locating.family import Family, families
from dkqs.locating.phases import Fate, phase_of
from dkqs.locating.runs import TIMES, Effort, RunPlan, run
from dkqs.locating.windows import mean_gap
from dkqs.rules.shipped import as_rule

IS_ONE = np.arange(16) >= 8


def runs_of(rule, plan):
    process = dkqs.Rule(rule).at(())
    return run(Family("x", lambda _: process, np.ones(2), np.ones(2)), 1.0, plan, Effort(1))


def test_the_walls_of_the_voter_model_fall_as_glauber_found():
    rates = {"10 -> 11": 1, "10 -> 00": 1, "01 -> 11": 1, "01 -> 00": 1}
    runs = runs_of({"rates": rates}, RunPlan(2**14, 30, 400))
    walls = density(runs, phase_of(runs).activity)
    t = runs.t / 4
    assert (abs(walls.y - np.log((ive(0, 4 * t) + ive(1, 4 * t)) / 2)) < 4 * walls.errors).all()
    assert walls.errors.max() < 0.01


@pytest.mark.parametrize("seed", range(12))
def test_a_large_ring_follows_the_exact_evolution(seed):
    """A ring of 14 sites cannot yet feel its size. Half of the sites are 1 at the start."""
    rng = np.random.default_rng(seed)
    table = {key: rng.uniform(0.3, 1) for key in rules.reactions(rng, True)["rates"]} | {"1 -> 0": 0.1}
    rule = {"rates": table | {"0101 -> 1010": 12}}  # which makes the first time short
    ones = density(runs_of(rule, RunPlan(2**13, 40, 12)), IS_ONE)
    binomial = binom.pmf(np.arange(15), 14, 0.5)
    start = np.append(0, binomial[1:]) / binomial[1:].sum()
    time = 12 / dkqs.Rule(rule).at(()).total_rate
    exact = dkqs.evolve("exact", 14, rule=rule, initial=start, times=[time])
    assert abs(ones.y[0] - np.log(exact.survival[0] * exact.mean_N[0] / 14)) < 4 * ones.errors[0] < 0.02


@pytest.mark.parametrize("parent", ["10", "01"])
def test_sites_that_are_only_moved_along_are_not_active(parent):
    runs = runs_of({"probabilities": {f"{parent} -> 1": 1, "11 -> 1": 0.5}}, RunPlan(1024, 4, 200))
    phase = phase_of(runs)
    assert phase.fate is Fate.DIES and phase.has_ended and phase.ones > 0.1


def test_the_mean_gap_is_that_around_a_random_site():
    assert mean_gap(np.isin(np.arange(16), [1, 3, 13]).astype(np.uint8)) == (2**2 + 10**2 + 4**2) / 16


def test_the_values_follow_the_process_and_not_how_it_is_written():
    def values(death, birth):
        rule = dkqs.Rule({"rates": {"1 -> 0": death, "10 -> 11": birth, "01 -> 11": birth}})
        return np.concatenate([family.values for family in families(rule, "x", None, None)])

    assert values("1e-6 * x", "1e-6") == pytest.approx(1 / values(1, "x")[::-1], rel=1e-3)
    narrow = values(1, "1 + 5 * exp(-100 * log(x / 3.5)^2)")
    assert ((narrow > 3.2) & (narrow < 3.8)).sum() > 2


def synthetic_curves(rng, correction):
    """The threshold is 0.1, the power -0.2 and 1/nu_par 0.5. The noise grows with time, and remembers."""
    t = TIMES[:20]
    curves = []
    for p, rings in ((-1, 40), (0, 120), (1, 40)):
        x = 0.3 * (p - 0.1) * np.sqrt(t / t[-1])
        noise = rng.normal(size=(rings, len(t)))
        for index in range(1, len(t)):
            noise[:, index] = 0.7 * noise[:, index - 1] + 0.714 * noise[:, index]
        noise *= 0.15 * (t / t[-1]) ** 0.3
        y = -0.2 * np.log(t) + x - 0.3 * x**2 - 0.2 * (t[0] / t) ** correction + noise.mean(axis=0)
        curves.append(Curve(p, t, y, (noise - noise.mean(axis=0)) / rings))
    return curves


@pytest.mark.long
def test_the_errors_of_the_scaling_fit_hold_whatever_the_correction():
    rng = np.random.default_rng(0)
    offs = []
    for correction in np.linspace(0.4, 1.2, 25):
        curves = synthetic_curves(rng, correction)
        fit = threshold(curves, has_power=True)
        found = [fit.p_c, fit.inv_nu, power_at(curves, fit.p_c, fit.inv_nu.value)]
        offs.append(
            [(value - true) / error for (value, error), true in zip(found, (0.1, 0.5, -0.2), strict=True)]
        )
    assert np.abs(offs).max() < 4 and 0.55 < np.mean(np.abs(offs) < 1) < 0.9


@pytest.mark.parametrize(
    ("rule", "delta", "z", "error", "drift", "words"),
    [
        ("pair_contact", 0.16, 1.58, 0.003, 0, "agrees with directed percolation"),
        ("pair_contact", 0.28, 1.74, 0.003, 0, "agrees with the parity conserving class"),
        ("pair_contact", 0.9, 1.1, 0.003, 0.001, "none of the known classes"),
        ("pair_contact", 0.9, 1.1, 0.003, 0.2, "may still drift"),
        ("pair_contact", 0.22, 1.66, 0.03, 0, "too rough to compare with directed percolation"),
        ("site_percolation", 0.28, 1.74, 0.003, 0, "undecided"),
    ],
)
def test_a_class_is_excluded_only_by_exponents_that_have_settled(rule, delta, z, error, drift, words):
    found = {"delta": Estimate(delta, error), "z": Estimate(z, error), "theta": UNKNOWN}
    assert words in universality(as_rule(rule).at((0.5,)), found, {"delta": drift, "z": drift})
