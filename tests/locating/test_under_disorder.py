"""Thresholds of lattices whose attributes are drawn."""

import numpy as np
import pytest

import dkqs
from dkqs.locating.disorder.bounds import Bounds
from dkqs.locating.disorder.decays import Decays

DILUTED = {
    "transitions": {"1 -> 0": 1, "10 -> 11": "lambda * second(present) / k"},
    "attributes": {"present": "bernoulli(1 - q)"},
}


def test_the_upper_bound_is_where_the_decay_is_activated():
    p = np.linspace(1.9, 2.3, 5)
    t = 100 * 2.0 ** np.arange(9)
    rho = np.log(t) ** -1.9 * np.exp(-2e-5 * np.outer(2.1 - p, t))
    found = Bounds.of(Decays(p, t, np.tile(rho, (8, 1, 1)), 100, 0), 1.9)
    assert found.activated == pytest.approx(2.1, abs=1e-3) and found.power < found.activated


@pytest.mark.long
@pytest.mark.parametrize("lattice, q", [("ring", 0.05), ("square", 0.5)])
def test_a_lattice_in_finite_parts_has_no_transition(lattice, q):
    with pytest.raises(dkqs.UnsupportedFit, match="no transition"):
        dkqs.locate(DILUTED, "lambda", {"q": q}, lattice=lattice, effort=0.2)


@pytest.mark.long
def test_the_diluted_contact_process():
    """The threshold is recalled from Vojta, Farquhar and Mast. The Griffiths phase ends at the clean one."""
    fit = dkqs.locate(DILUTED, "lambda", {"q": 0.2}, lattice="square")
    assert abs(fit.p_c - 2.1075) < 2 * fit.p_c_err < 0.1 and not fit.cautions
    assert abs(fit.griffiths_end - 1.6488) < 2 * fit.griffiths_end_err < 0.1
    assert "none of the clean classes" in fit.universality and fit.figure("lambda")
