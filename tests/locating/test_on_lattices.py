"""Searches in more dimensions, and with more states."""

import numpy as np
import pytest

import dkqs
from dkqs.locating import percolation_in
from dkqs.locating.order_parameters import order_parameter_of
from dkqs.locating.windows import mean_gap, mean_void
from dkqs.rules.shipped import as_rule
from dkqs.rules.spaces import as_lattice
from dkqs.rules.universality import is_directed_percolation

FOUR_PARENTS = {"offsets": [[0, 0], [1, 0], [0, 1], [1, 1]]}


@pytest.mark.long
def test_bond_percolation_in_the_plane():
    fit = dkqs.locate("bond_percolation", "p", lattice=FOUR_PARENTS, between=(0.25, 0.33), effort=0.3)
    assert abs(fit.p_c - 0.28733838) < 3 * fit.p_c_err < 1e-3
    assert abs(fit.z - 1.7665) < 3 * fit.z_err + 0.05 and "seeds" in fit.method


def test_the_voids_of_a_ring_are_its_gaps():
    marks = np.random.default_rng(0).random(2**20) < 0.003
    assert mean_void(marks) == pytest.approx(mean_gap(marks), rel=0.05)


def test_the_activity_is_what_until_waits_to_vanish():
    order_parameter = order_parameter_of(as_rule("domany_kinzel_damage").at((1.0, 0.3)))
    vanishing = {
        "".join(dict.fromkeys("0XAB"[state] for state in order_parameter.states[mask]))
        for mask in order_parameter.masks[1:]
    }
    assert vanishing == {"AB", "XA", "XB"}


def test_only_a_rule_that_plainly_is_directed_percolation_gets_its_exponents():
    square = as_lattice("square")
    assert is_directed_percolation(as_rule("sirs").at((2.0, 1.0), square))
    assert not is_directed_percolation(as_rule("sirs").at((2.0, 0.0), square))
    assert not is_directed_percolation(as_rule("voter").at((), square))
    assert percolation_in(2)["theta"] == pytest.approx(0.2303, abs=5e-4) and percolation_in(5)["theta"] == 0


@pytest.mark.long
def test_a_biased_voter_model_in_the_plane_has_one_transition():
    rule = {"transitions": {"10 -> 11": "b", "01 -> 00": 1}}
    fit = dkqs.locate(rule, "b", lattice="square", between=(0.5, 1.7), effort=0.2)
    assert abs(fit.p_c - 1) < 3 * fit.p_c_err < 0.03 and "two absorbing ends" in fit.kind
