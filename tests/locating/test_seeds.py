"""Runs from seeds with their scores, and the fit to them."""

import numpy as np
import pytest
from awkward_rules import rule_of

from dkqs.fss.fit import Estimate
from dkqs.fss.spreading import NUMBER, RADIUS, SLOPE, SURVIVAL, SeedCurves, fit_seeds, moments_of, power_of
from dkqs.locating.family import Family
from dkqs.locating.runs import Effort
from dkqs.locating.seeds import spreading_at
from dkqs.rules.ranges import along
from dkqs.rules.shipped import as_rule
from dkqs.rules.spaces import as_lattice

FOUR_PARENTS = {"offsets": [[0, 0], [1, 0], [0, 1], [1, 1]]}


def seeds(rule, lattice, p, times, work=0.5):
    own = as_rule(rule)
    at, values = along(own, own.parameters[0], None, space=as_lattice(lattice))
    return spreading_at(Family("p", at, values, values), p, np.array(times), work, Effort(1), 4).curves


def assert_near(curves, which, expected):
    curve = curves.curve(which)
    assert (np.abs(curve.y - np.log(expected)) < 4 * curve.errors + 1e-9).all()


def test_a_step_of_bond_percolation_has_its_closed_forms():
    p = 0.3
    curves = seeds("bond_percolation", FOUR_PARENTS, p, [1])
    assert_near(curves, SURVIVAL, 1 - (1 - p) ** 4)
    assert_near(curves, NUMBER, 4 * p)
    assert_near(curves, SLOPE, 1 / p)
    assert curves.slopes[SURVIVAL] == pytest.approx(4 * (1 - p) ** 3 / (1 - (1 - p) ** 4), rel=0.02)
    assert np.exp(curves.y[RADIUS]) == pytest.approx(1 / 2, rel=0.02)


def test_an_epidemic_with_immunity_has_its_second_generation():
    """Four sites at the distance 2 have one path to the seed, and four have two."""
    p = 0.4
    rule = {"states": "SIR", "updates": {"S -> I": "1 - (1 - p)^nI", "I -> R": 1}, "activity": "I"}
    curves = seeds(rule, "square", p, [1, 2])
    second = 4 * p**2 + 4 * (2 * p**2 - p**4)
    assert_near(curves, NUMBER, [4 * p, second])
    assert_near(curves, SLOPE, [1 / p, (24 * p - 16 * p**3) / second])


@pytest.mark.parametrize("lattice", ["triangular", "cubic"])
def test_the_first_attempt_of_a_contact_process(lattice):
    """It is a birth with the chance q, and puts one of two particles at the distance 1."""
    rate = 1.5
    curves = seeds("contact", lattice, rate, [1])
    assert_near(curves, NUMBER, 2 * rate / (1 + rate))
    assert_near(curves, SLOPE, 1 / rate / (1 + rate))
    assert np.exp(curves.y[RADIUS]) == pytest.approx(1 / 2)


@pytest.mark.parametrize(
    ("rule", "p"),
    [
        ("contact", 1.6),
        ({"transitions": {"1 -> 0": 1, "0 -> 1": "(n1 / 4)^p * 1.7"}}, 1.0),
        ({"transitions": {"1 -> 0": 1, "10 -> 11": "p / 4", "10 -> 01": "(3 - p) / 4"}}, 1.4),
        (rule_of("sir"), 4.5),
    ],
)
def test_the_score_gives_the_slope_that_two_runs_show(rule, p):
    below, middle, above = (seeds(rule, "square", p * factor, [12, 24, 48]) for factor in (0.96, 1, 1.04))
    rise = (above.y - below.y)[:2, -1] / (0.08 * p)
    noise = np.hypot(*([one.curve(which).errors[-1] for which in range(2)] for one in (below, above)))
    assert (np.abs(middle.slopes[:, -1] - rise) < 4 * noise / (0.08 * p) + 0.05 * np.abs(rise)).all()


def branching(seed, p=0.6255, runs=60_000):
    """Trees in which each of two children is born with the chance p, and lives with 0.8. So p_c is 5/8."""
    rng = np.random.default_rng(seed)
    times = np.array([4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
    number, scores = np.zeros((2, runs, len(times)))
    alive, N = np.arange(runs), np.ones(runs, int)
    for generation in range(1, times[-1] + 1):
        index = np.searchsorted(times, generation)
        children = rng.binomial(2 * N, p)
        scores[alive, index] += (children - 2 * N * p) / (p * (1 - p))
        children = rng.binomial(children, 0.8)
        number[alive, index] = children * (generation == times[index])
        alive, N = alive[children > 0], children[children > 0]
    return SeedCurves.of(p, times, moments_of(number, number, scores), np.zeros(len(times)))


def test_the_fit_finds_the_threshold_and_the_exponents_of_a_branching_process():
    curves = [branching(seed) for seed in range(12)]
    fits = list(map(fit_seeds, curves))
    pulls = np.array([(fit.p_c.value - 0.625) / fit.p_c.error for fit in fits])
    assert np.abs(pulls).max() < 3.5 and abs(pulls.mean()) < 1
    for own, fit in zip(curves, fits, strict=True):
        assert abs(fit.theta.value) < 4 * fit.theta.error and abs(fit.delta.value - 1) < 4 * fit.delta.error
        inv_nu = power_of(own, SLOPE, fit.p_c)
        assert abs(inv_nu.value - 1) < 4 * inv_nu.error
        assumed = fit_seeds(own, delta=Estimate(1, 1e-6), theta=Estimate(0, 1e-6)).p_c
        assert abs(assumed.value - 0.625) < 4 * assumed.error < 4 * fit.p_c.error
