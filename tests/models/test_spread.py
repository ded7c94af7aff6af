"""R^2 of runs from a seed, against walkers whose spread is known."""

import numpy as np
import pytest
from awkward_rules import rule_of

import dkqs

TIMES = np.array([4, 16, 64])


def walk(rule, initial=1, L=201):
    return dkqs.evolve("simulation", L, rule=rule, initial=initial, times=TIMES, runs=3000)


@pytest.mark.parametrize(
    ("rule", "variance"),
    [
        ({"rates": {"10 -> 01": 0.5, "01 -> 10": 0.5}}, 1),
        ({"rates": {"10 -> 01": 0.7, "01 -> 10": 0.2}}, 0.9),  # it drifts
        ({"rates": {"10 -> 01": 0.5, "01 -> 10": 0.5}, "activity": "0"}, 1),
        ({"rates": {"0110 -> 0011": 0.3, "0110 -> 1100": 0.3}, "activity": "11"}, 0.6),
    ],
)
def test_a_lone_walker_diffuses(rule, variance):
    run = walk(rule)
    assert (run.survival == 1).all()
    assert (abs(run.R2 - variance * TIMES) < 4 * run.R2_err).all() and (run.R2_err < 0.05 * run.R2).all()
    exponents = run.effective_exponents()
    assert (abs(exponents["z"] - 2) < 4 * exponents["z_err"]).all()


@pytest.mark.parametrize("parents", [2, 3])
@pytest.mark.parametrize("place", [0, 77, 200])
def test_a_seed_that_fills_its_light_cone(parents, place):
    rule = {"probabilities": {f"{bits:0{parents}b} -> 1": 1 for bits in range(1, 2**parents)}}
    width = 1 + (parents - 1) * TIMES
    assert pytest.approx((width**2 - 1) / 12) == walk(rule, np.arange(201) == place).R2


def test_no_radius_is_given_once_a_run_meets_its_image():
    assert np.isfinite(walk({"rates": {"10 -> 01": 0.5, "01 -> 10": 0.5}}, L=41).R2).tolist()[::2] == [
        True,
        False,
    ]
    assert dkqs.evolve("simulation", 20, 0.7, 0.7, initial=20, steps=3).R2 is None


def test_a_rule_that_conserves_a_parity_spreads():
    """With two offspring a lone walker never dies, and its offspring do not outrun it."""
    run = dkqs.evolve(
        "simulation", 2000, rule=rule_of("two_offspring"), parameters={"p": 0.9}, initial=1, times=[500, 2000]
    )
    exponents = run.effective_exponents()
    assert (run.survival == 1).all() and abs(exponents["z"][0] - 2) < 4 * exponents["z_err"][0] < 0.6


@pytest.mark.filterwarnings("error")
def test_runs_that_all_die_have_no_exponents():
    exponents = walk({"rates": {"1 -> 0": 1}}).effective_exponents()
    assert np.isnan(exponents["z"]).all() and np.isnan(exponents["delta_err"]).all()
