"""A point's space, which models take it, and a chain's own observables."""

import numpy as np
import pytest

from dkqs.api import checked_point, solve_point
from dkqs.models.model import Model
from dkqs.models.scope import require_solvable
from dkqs.numerics.chain import Chain


class Coin(Chain):
    """Half of the weight is absorbed in each step, and the rest goes to N = 1 or 9 as 3 to 1."""

    N = np.array([1, 9])
    log_absorption = np.log([0.5, 0.5])

    def step(self, p):
        return p.sum() * np.array([3, 1]) / 8

    def observables(self):
        return {"root": np.sqrt(self.N)}


class Tossing(Model):
    name = "tossing"

    def chain(self, point):
        return Coin()


IN_PLANE = checked_point("site", 3, (None, None), "voter", None, {}, "square")


@pytest.mark.filterwarnings("ignore:tau_R")
def test_rho_counts_the_sites_of_the_space_and_every_observable_has_a_mean():
    result = solve_point(IN_PLANE._replace(model=Tossing()))
    assert result.L == 3 and result.rho == pytest.approx(3 / 9)
    assert result.means == pytest.approx({"root": 1.5})


def test_a_model_refuses_a_space_that_it_does_not_know():
    with pytest.raises(ValueError, match="only rules with two states on the ring"):
        require_solvable(IN_PLANE._replace(model=Tossing()))
