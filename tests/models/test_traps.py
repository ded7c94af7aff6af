"""Simulations whose random starts mostly lead to a short-lived state, from which no restart returns."""

import numpy as np
import pytest

import dkqs
from dkqs.api import checked_point
from dkqs.checkpoints import Checkpoints, kept_in
from dkqs.models.simulation.walker import Fate, rescues

RESIDENT = {"A -> 0": 1, "A0 -> AA": "4 / k"}
MUTANT = {"A -> B": 1e-12, "BA -> BB": "4 / k", "B -> 0": 1, "B0 -> BB": "1.4 / k"}
SQUARE = {"L": 18, "lattice": "square"}  # too large for the starts of a small system
WORSE_FOR_GOOD = {
    "reactions": {
        "Good -> Bad": "1e-9 * Good",
        "X -> 2 X": "(1.3 * Bad + 3 * Good) * X * max(0, 1 - X / L)",
        "X -> 0": "X",
    },
    "start": {"X": 5, "Good": 1, "Bad": 0},
    "activity": "X",
    "until": "X == 0",
}
LENGTHS = pytest.mark.parametrize(
    "length", [{"steps": 10**5}, {"precision": 0.003}], ids=lambda one: min(one)
)


def assert_same_N(result, reference):
    error = np.hypot(result.mean_N_err, reference.mean_N_err or 0)
    assert abs(result.mean_N - reference.mean_N) < 4 * error < 0.02 * reference.mean_N
    assert not result.absorptions and not result.cautions


@LENGTHS
@pytest.mark.parametrize("states", ["0AB", "0BA"])
def test_a_mutant_that_is_in_every_dense_start(states, length):
    result = dkqs.solve(
        "simulation", **SQUARE, rule={"states": states, "transitions": RESIDENT | MUTANT}, **length
    )
    assert_same_N(
        result, dkqs.solve("simulation", **SQUARE, rule="contact", parameters={"lambda": 4}, **length)
    )


def test_debris_alone_is_no_lasting_start():
    transitions = RESIDENT | {"A -> D": 1e-12, "D -> 0": 0.05}
    result = dkqs.solve(
        "simulation", **SQUARE, rule={"states": "0AD", "transitions": transitions}, steps=10**5
    )
    contact = dkqs.solve("simulation", **SQUARE, rule="contact", parameters={"lambda": 4}, steps=10**5)
    assert_same_N(result, contact)


@LENGTHS
def test_a_habitat_that_the_rate_equations_leave(length):
    point = {"L": 60, "rule": WORSE_FOR_GOOD}
    assert_same_N(dkqs.solve("simulation", **point, **length), dkqs.solve("exact", **point))


@LENGTHS
def test_stored_rescues_give_the_same_result(tmp_path, length):
    found = [dkqs.solve("simulation", 60, rule=WORSE_FOR_GOOD, **length).mean_N]
    for _ in range(2):
        with kept_in(checkpoints := Checkpoints(tmp_path)):
            found.append(dkqs.solve("simulation", 60, rule=WORSE_FOR_GOOD, **length).mean_N)
        checkpoints.flush()
    assert len(set(found)) == 1


def test_only_a_wide_gap_between_lifetimes_is_a_trap():
    def trapped(*restarts):
        found = rescues([Fate(np.zeros(1), own) for own in restarts])
        return {index: fate.restarts for index, fate in found.items()}

    assert trapped(0, 3, 29) == trapped(100, 3000) == {}
    assert trapped(0, 2, 18, 31) == {2: 0, 3: 2}


def test_stored_results_stand_unless_their_starts_mixed_several_states():
    two, three = (
        checked_point("simulation", 9, (None, None), rule, None, {}, "square", None)
        for rule in ({"transitions": {"1 -> 0": 1, "10 -> 11": 1}}, {"states": "0AB", "transitions": MUTANT})
    )
    assert [one.model.still_holds(one, 4) for one in (two, three)] == [True, False]


def test_the_one_species_has_the_error_of_N():
    result = dkqs.solve("simulation", 50, rule="sis", parameters={"R0": 1.5}, precision=0.003)
    assert list(result.means_err.values()) == pytest.approx([result.mean_N_err])
