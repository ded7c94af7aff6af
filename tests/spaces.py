"""One small point for each kernel of the simulation: every space, in both kinds of time."""

import warnings

import dkqs

DOUBTS = ("not_relaxed", "means_not_relaxed", "outlived", "several_classes")
SIRS = {"rule": "sirs", "parameters": {"lambda": 4, "r": 1}}
FOUR_PARENTS = {"offsets": [[0, 0], [1, 0], [0, 1], [1, 1]]}
TWO_ENDS = {"0 -> 1": "0.5 * n1", "1 -> 0": "0.4 * n0"}
STAR = {"L": 11, "graph": "star"}
SPACES = {
    "ring, steps": {"L": 13, "p1": 0.5, "p2": 1},
    "ring, rates": {"L": 13, "rule": "pair_contact", "parameters": {"p": 0.1}},
    "lattice, steps": {"L": 4, "lattice": FOUR_PARENTS, "rule": "bond_percolation", "parameters": {"p": 0.3}},
    "lattice, rates": {"L": 3, "lattice": "square", **SIRS},
    "graph, steps": {**STAR, "rule": {"updates": {"1 -> 0": 0.5, "0 -> 1": "1 - 0.7^n1"}}},
    "graph, rates": {**SIRS, "L": 7, "graph": "star"},
    "graph, counting rates": {**STAR, "rule": {"transitions": TWO_ENDS}},
    "species": {"L": 30, "rule": "sis", "parameters": {"R0": 1.3}},
}


def assert_right_or_cautioned(L, point):
    """The simulation has the exact values within its errors, or else says that it has not relaxed."""
    with warnings.catch_warnings(action="ignore"):
        found = dkqs.solve("simulation", L, **point)
        exact = dkqs.solve("exact", L, **{key: point[key] for key in point.keys() - {"steps", "seed"}})
    assert found.relaxed != any(one.code in DOUBTS for one in found.cautions)
    if found.relaxed:
        for name in ("mean_N", "log_tau"):
            assert abs(getattr(found, name) - getattr(exact, name)) <= 4.5 * getattr(found, f"{name}_err"), (
                name
            )
