"""What all exact chains share, against literal matrices on every configuration."""

import numpy as np
import pytest
from scipy.linalg import expm
from sweep import graphs, lattices
from sweep.lattices import Torus, all_rows, chances_at, drawn, parts_of, value_of

import dkqs
from dkqs.models import observables
from dkqs.models.exact import base

KITE = graphs.Graph([(0, 1, 1), (1, 2, 1), (2, 0, 1), (2, 3, 1), (3, 4, 1)])
VOTER = {"states": "AB", "transitions": {"AB -> AA": 1, "BA -> BB": 1.3, "BB -> BA": "0.2 * (nA > 0)"}}
CONTACT = {"transitions": {"1 -> 0": 1, "10 -> 11": 0.9}}
PAIRS = {"rates": {"11 -> 00": 0.3, "110 -> 111": 0.8, "011 -> 111": 0.6}}
SIRS = {"states": "SIR", "transitions": {"IS -> II": 1.5, "I -> R": 1, "R -> S": 0.7}, "until": "I == 0"}
SIRS_STEPS = {"states": "SIR", "updates": {"S -> I": "1 - 0.5^nI", "I -> R": 0.4, "R -> S": 0.3}}
MAJORITY = {"updates": {"0 -> 1": "0.7 * n1 / k", "1 -> 0": "0.5 * n0 / k"}}
COMPACT = {"probabilities": {"01 -> 1": 0.45, "10 -> 1": 0.45, "11 -> 1": 1}}
FREEZING = {
    "probabilities": {"010 -> 1": 1, "011 -> 1": 0.6, "110 -> 1": 0.5, "111 -> 1": 1, "101 -> 1": 0.4}
}
CASES = {
    "one way on a ring": (CONTACT, "ring", 6),
    "two ways on a ring": (VOTER, "ring", 6),
    "states that are named the other way round": (
        {"states": "10", "transitions": {"10 -> 11": 1, "01 -> 00": 1.3}},
        "ring",
        6,
    ),
    "frozen rings": (PAIRS, "ring", 7),
    "compact automaton": (COMPACT, "ring", 6),
    "frozen automaton": (FREEZING, "ring", 7),
    "three states": (SIRS, "ring", 5),
    "three states from a start": (SIRS | {"start": "I"}, "ring", 4),
    "three states in steps": (SIRS_STEPS | {"until": "I == 0"}, "ring", 4),
    "one way in the plane": (CONTACT, "square", 3),
    "two ways in the plane": (VOTER, "square", 3),
    "steps in the plane": (MAJORITY, "moore", 3),
    "one way on a graph": (CONTACT, KITE, None),
    "three states on a graph": (SIRS, KITE, None),
    "a start on a graph": (SIRS | {"start": "I"}, KITE, None),
    "steps on a graph": (SIRS_STEPS | {"until": "I == 0"}, KITE, None),
}
each_case = pytest.mark.parametrize("case", CASES)


class BruteForce:
    def __init__(self, rule, space, L):
        parts = parts_of(rule)
        self.states = parts.states
        self.awaited = rule.get("until", "")[:1]  # as in I == 0
        self.arguments = {"rule": rule, "graph": space.given} if L is None else {"rule": rule, "L": L}
        if L is not None:
            self.arguments["lattice"] = space
            space = Torus(space, L)
        sites = len(space.neighbours)
        self.rows = rows = all_rows(len(parts.states), sites)
        self.is_continuous = parts.kind in ("rates", "transitions")
        if not self.is_continuous:
            self.moves = drawn([chances_at(parts, space, rows, site) for site in range(sites)])
        elif L is None:
            self.moves = graphs.reacted(parts, space, rows)
        else:
            self.moves = lattices.reacted(parts, space, rows).toarray()
        self.totals = {name: (rows == state).sum(axis=1) for state, name in enumerate(parts.states)}
        self.is_alive = (self.moves * (1 - np.eye(len(rows)))).any(axis=0)
        self.is_alive &= np.logical_not(value_of(rule.get("until", False), **self.totals))
        W = self.moves - self.is_continuous * np.diag(self.moves.sum(axis=0))
        self.W = W * np.outer(self.is_alive, self.is_alive)

    def qs_state(self):
        values, vectors = np.linalg.eig(self.W[np.ix_(self.is_alive, self.is_alive)])
        p = np.zeros(len(self.rows))
        p[self.is_alive] = vectors[:, values.real.argmax()].real
        return p / p.sum()

    def ends(self):
        flux = self.moves @ self.qs_state() * ~self.is_alive
        shares = {}
        for row, share in zip(self.rows, flux / flux.sum(), strict=True):
            present = [name for state, name in enumerate(self.states) if state in row]
            missing = " or ".join(name for name in self.states if name not in present)
            name = f"all {present[0]}" if len(present) == 1 else f"no {missing}" if missing else "mixed"
            if self.awaited and self.awaited not in present and len(self.states) > 2:
                name = f"no {self.awaited}"
            shares[name] = shares.get(name, 0) + share
        return {name: share for name, share in shares.items() if share > 1e-12}


def squared_total(configurations, process, L):
    assert configurations.dtype == np.uint8
    return (configurations == 1).sum(axis=1) ** 2.0


@pytest.fixture
def declared(monkeypatch):
    monkeypatch.setattr(base, "CHUNK", 7)
    observables.OBSERVABLES.append(observables.Observable("squared", squared_total))
    yield
    observables.OBSERVABLES.pop()


def in_order(literal):
    return [*literal.totals.values(), literal.totals[literal.states[1]] ** 2]


@each_case
def test_ends_and_means_of_the_qs_state(case, declared):
    literal = BruteForce(*CASES[case])
    result = dkqs.solve("exact", **literal.arguments)
    assert result.ends == pytest.approx(literal.ends(), abs=1e-9)
    assert list(result.means.values()) == pytest.approx(in_order(literal) @ literal.qs_state(), rel=1e-9)


@each_case
def test_means_in_time(case, declared):
    literal = BruteForce(*CASES[case])
    start = np.zeros(literal.rows.shape[1], int)
    start[[0, 1, 3]] = 1
    run = dkqs.evolve("exact", **literal.arguments, initial=start, times=[0, 3])
    propagator = expm(3 * literal.W) if literal.is_continuous else np.linalg.matrix_power(literal.W, 3)
    p = propagator @ (literal.rows == start).all(axis=1)
    assert [series[1] for series in run.means.values()] == pytest.approx(in_order(literal) @ p / p.sum())


@pytest.mark.parametrize("rule", [CONTACT, SIRS, SIRS_STEPS])
def test_the_profile_of_each_state_on_a_graph(rule):
    literal = BruteForce(rule, KITE, None)
    result = dkqs.solve("exact", **literal.arguments)
    for state, name in enumerate(literal.states):
        assert result.profiles[name] == pytest.approx(literal.qs_state() @ (literal.rows == state), abs=1e-10)


AGING = {
    "states": "0ab",
    "rates": {"a -> b": 1, "b -> 0": 2, "a0 -> aa": 2.2, "0a -> aa": 1.6},
    "activity": ["a"],
}


def test_the_profile_of_each_state_on_a_whole_strip():
    literal = lattices.strip(AGING, 5)
    Q = literal.moves - np.diag(literal.moves.sum(axis=0))
    values, vectors = np.linalg.eig(Q[1:, 1:])
    p = vectors[:, values.real.argmax()].real
    result = dkqs.solve("mps", 5, rule=AGING)
    for state, name in enumerate("0ab"):
        assert result.profiles[name] == pytest.approx(p @ (all_rows(3, 5)[1:] == state) / p.sum(), abs=1e-9)


def test_the_profiles_of_a_truncated_strip_are_within_their_errors():
    whole = dkqs.solve("mps", 6, rule=AGING)
    truncated = dkqs.solve("mps", 6, rule=AGING, bond_dimension=10)
    for name in "0ab":
        assert (np.abs(truncated.profiles[name] - whole.profiles[name]) <= truncated.profiles_err[name]).all()
        assert truncated.profiles_err[name].max() < 1e-2


@pytest.mark.parametrize("bias", [1.5, 3])
def test_a_rare_end_keeps_its_digits(bias):
    """Two walls on a ring are a biased walk, whose QS state sends bias^L/2 times as much to one end."""
    rule = {"transitions": {"10 -> 11": bias, "01 -> 00": 1}}
    ends = dkqs.solve("exact", 14, rule=rule).ends
    assert ends["all 1"] / ends["all 0"] == pytest.approx(bias**7, rel=1e-7)
