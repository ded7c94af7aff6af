"""Rules with any states on any lattice, against independent solvers and closed forms."""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from spaces import assert_right_or_cautioned
from sweep import lattices
from sweep.answers import qs_state

import dkqs
from dkqs.models import formulas
from dkqs.models.records import record_of_all
from dkqs.models.simulation.kernels.lattices.geometry import beside, geometry_of, row_of
from dkqs.models.simulation.spaces.lattice import LatticeSystem
from dkqs.rules.shipped import as_rule
from dkqs.rules.spaces import LATTICES, as_lattice

REFERENCES = json.loads((Path(__file__).parent.parent / "reference_lattices.json").read_text())
SCALARS = ("mean_N", "m", "log_tau")
FOUR_PARENTS = {"offsets": [[0, 0], [1, 0], [0, 1], [1, 1]]}
CONTACT = {"transitions": {"1 -> 0": 1, "10 -> 11": "lambda / k"}}
BONDS = {"updates": {"0 -> 1": "1 - (1 - p)^n1", "1 -> 0": "(1 - p)^n1"}}
WALKER = {"transitions": {"10 -> 01": "1 / k"}}


def assert_within_errors(found, exact, names=SCALARS):
    for name in names:
        assert abs(getattr(found, name) - getattr(exact, name)) < 4.5 * getattr(found, f"{name}_err"), name


@pytest.mark.parametrize("row", REFERENCES)
def test_both_models_meet_the_reference(row):
    point = {"L": row["L"], "rule": row["rule"], "lattice": row["lattice"]}
    exact = dkqs.solve("exact", **point)
    assert [getattr(exact, name) for name in SCALARS] == pytest.approx(
        [row[name] for name in SCALARS], row["rtol"]
    )
    assert sum(exact.means.values()) == pytest.approx(exact.sites)
    assert exact.chi == pytest.approx((exact.p_N @ exact.N**2 - exact.mean_N**2) / exact.mean_N)
    simulated = dkqs.solve("simulation", steps=200_000, **point)
    assert_within_errors(simulated, exact, (*SCALARS, "mean_Z", "chi", "rho"))
    for name, mean in exact.means.items():
        assert abs(simulated.means[name] - mean) < 4.5 * simulated.means_err[name]


def test_the_new_kinds_on_the_ring_are_the_old_rules_with_all_their_models():
    for model, options in (("simulation", {"steps": 10**5}), ("mps", {}), ("site", {})):
        new, old = (
            dkqs.solve(model, 10, rule=rule, parameters={"lambda": 3.3}, **options)
            for rule in (CONTACT, "contact")
        )
        assert (new.mean_N, new.log_tau) == (old.mean_N, old.log_tau)
    point = {"L": 20, "parameters": {"p": 0.6}}
    new = dkqs.solve("pair", rule=BONDS, lattice={"offsets": [[0], [1]]}, **point)
    assert new.log_tau == pytest.approx(dkqs.solve("pair", rule="bond_percolation", **point).log_tau, 1e-12)


def test_the_lifetime_keeps_its_digits_deep_in_the_active_phase():
    rule = {"transitions": {"1 -> 0": 1, "10 -> 11": 1e5}}
    expected = qs_state(lattices.literal(rule, "square", 3)).values["log_tau"]
    assert expected > 90
    assert dkqs.solve("exact", 3, rule=rule, lattice="square").log_tau == pytest.approx(expected, 1e-10)


def test_an_oscillating_mode_does_not_hide_a_slower_one():
    rule = {"states": "SIR", "transitions": {"IS -> II": 8, "I -> R": 1, "R -> S": 0.7}, "until": "I == 0"}
    expected = qs_state(lattices.literal(rule, "ring", 8)).values["tau_R"]
    assert dkqs.solve("exact", 8, rule=rule).tau_R == pytest.approx(expected, 1e-6)


def test_start_chooses_the_sector_of_a_parity():
    rule = {"transitions": {"11 -> 00": 1, "10 -> 01": 1}}
    for model, L in (("exact", 3), ("simulation", 40)):
        with pytest.raises(dkqs.NoQSStateError, match="`start` chooses"):
            dkqs.solve(model, L, rule=rule, lattice="square")
    pair = dkqs.solve("exact", 3, rule=rule | {"start": "11"}, lattice="square")
    assert pair.mean_N == pytest.approx(2)
    with pytest.raises(dkqs.NoQSStateError, match="never absorbed"):
        dkqs.solve("exact", 3, rule=rule | {"start": "1"}, lattice="square")


def test_of_two_independent_copies_one_is_alive():
    point = {"rule": "bond_percolation", "lattice": "square", "L": 4}
    with pytest.warns(UserWarning, match="2 independent copies"):
        exact = dkqs.solve("exact", parameters={"p": 0.75}, **point)
        simulated = dkqs.solve("simulation", parameters={"p": 0.75}, steps=50_000, **point)
    assert 0.49 < exact.rho < 0.5 and simulated.absorptions == 0
    assert_within_errors(simulated, exact, ("mean_N",))


def test_copies_that_until_ties_together_are_not_taken_for_one():
    chance = "0.472 * (n1 > 0)"
    rule = {"updates": {"0 -> 1": chance, "1 -> 0": f"1 - {chance}"}, "until": "N < 2"}
    assert_right_or_cautioned(2, {"rule": rule, "lattice": "honeycomb", "steps": 200_000})


@pytest.mark.parametrize("lattice", [*LATTICES, {"offsets": [[3, -1], [0, 1], [-2, 2]]}])
def test_the_jumps_of_the_kernels_lead_to_the_neighbours(lattice):
    own = as_lattice(lattice)
    for L in (4, 9) if own.dimension < 4 else (4,):
        geometry = geometry_of(own, own.offsets, L)
        sites = np.random.default_rng(0).integers(own.sites(L), size=60)
        for slot, offset in enumerate(own.offsets):
            found = [beside.py_func(geometry, site, row_of.py_func(geometry, site), slot) for site in sites]
            assert found == own.moved(sites, offset, L).tolist()


@pytest.mark.parametrize("lattice, L", [(FOUR_PARENTS, 70), ("honeycomb", 64), ("cubic", 12), ("moore", 130)])
def test_64_sites_to_a_word_take_the_step_that_is_written(lattice, L):
    """The rule is as good as certain."""
    rule = as_rule(
        {"updates": {"0 -> 1": "(n1 == 1) + 1e-12 * (n1 > 1)", "1 -> 0": "(n1 != 2) + 1e-12 * (n1 == 2)"}}
    )
    own = as_lattice(lattice)
    rng = np.random.default_rng(1)
    states = (rng.random(own.sites(L)) < 0.3).astype(np.uint8)
    moving = LatticeSystem(rule.at((), own), L, rng.bit_generator)
    moving.load(record_of_all(states))
    assert states.sum() > moving.state.engine.dense_from
    moving.run(2)
    for _ in range(2):
        ones = sum(states[own.moved(np.arange(len(states)), offset, L)] for offset in own.offsets)
        states = (ones == 1 + states).astype(np.uint8)
    assert (moving.field.sites == states).all() and states.sum() == moving.field.totals[-1]


def test_a_dense_decay_agrees_with_its_first_step_in_closed_form():
    run = dkqs.evolve(
        "simulation", 100, rule=BONDS, lattice=FOUR_PARENTS, parameters={"p": 0.3}, initial=10**4, steps=1
    )
    assert abs(run.mean_N[1] - 10**4 * (1 - 0.7**4)) < 4 * run.mean_N_err[1]


@pytest.mark.parametrize("lattice", ["square", "triangular", "honeycomb", "cubic"])
def test_a_walker_spreads_as_the_length_of_its_steps_says(lattice):
    L = 200 if lattice == "cubic" else 5000
    run = dkqs.evolve("simulation", L, rule=WALKER, lattice=lattice, initial=1, times=[1, 20], runs=20_000)
    assert np.all(np.abs(run.R2 - run.t) < 4 * run.R2_err) and run.R2_err[1] < 0.3


def test_a_seed_on_a_very_long_ring_costs_nothing_for_its_empty_sites():
    run = dkqs.evolve("simulation", 10**8, 0.6, 0.6, initial=1, steps=1, runs=20_000)
    assert abs(run.survival[1] - (1 - 0.4**2)) < 4 * run.survival_err[1]


def test_a_decay_of_many_sites_lists_only_the_N_that_it_saw(monkeypatch):
    monkeypatch.setattr("dkqs.models.simulation.evolution.MAX_ENTRIES", 1000)
    point = {"rule": CONTACT, "parameters": {"lambda": 0}, "lattice": "square"}
    run = dkqs.evolve("simulation", 100, initial=10**4, times=[0, 1, 2], runs=32, **point)
    assert len(run.N) <= 65 and run.p_N @ run.N == pytest.approx(run.mean_N)
    assert np.all(np.abs(run.mean_N - 10**4 * np.exp(-run.t)) <= 4 * run.mean_N_err + 1e-9)


def test_both_models_fill_the_other_sites_with_background():
    point = {"rule": "sirs", "parameters": {"lambda": 3, "r": 1}, "lattice": "square", "L": 3, "times": [1.5]}
    exact = dkqs.evolve("exact", initial=4, **point)
    assert_within_errors(
        dkqs.evolve("simulation", initial=4, runs=20_000, **point), exact, ("survival", "mean_N")
    )
    by_name = dkqs.evolve("exact", initial=["SSS", "SIS", "SSS"], **point)
    assert by_name.survival == pytest.approx(dkqs.evolve("exact", initial=1, **point).survival)


@pytest.mark.parametrize(
    "text",
    [
        "I == 0 or not S > 2",
        "0 < I <= N / 2 and R != 1",
        "min(S, I)^2 - max(I, R) >= sqrt(abs(-N)) * exp(-1)",
        "log(S / I) + tanh(R) < floor(log1p(N)) - expm1(+0.1)",
    ],
)
def test_the_kernel_of_until_agrees_with_the_expression(text):
    condition = as_rule({"states": "SIR", "transitions": {"I -> R": 1}, "until": text}).at(()).until
    program = formulas.program_of(condition)
    all_totals = np.random.default_rng(0).integers(5, size=(300, 4))
    with np.errstate(all="ignore"):
        expected = [
            bool(
                eval(
                    text.replace("^", "**"),
                    {
                        **vars(np),
                        "min": np.minimum,
                        "max": np.maximum,
                        **dict(zip("SIRN", totals.astype(float), strict=True)),
                    },
                )
            )
            for totals in all_totals
        ]
    assert condition.holds(all_totals).tolist() == expected
    assert [formulas.value_of(*program, totals, np.zeros(40)) == 1 for totals in all_totals] == expected


def test_a_run_to_a_precision_goes_on_from_its_checkpoints(tmp_path):
    point = {"rule": "sirs", "parameters": {"lambda": 3, "r": 1}, "lattice": "square", "L": 6}
    dkqs.solve("simulation", precision=0.01, checkpoints=tmp_path, **point)
    resumed = dkqs.solve("simulation", precision=0.002, checkpoints=tmp_path, **point)
    clean = dkqs.solve("simulation", precision=0.002, **point)
    assert (resumed.mean_N, resumed.means, resumed.mean_Z) == (clean.mean_N, clean.means, clean.mean_Z)
    assert clean.mean_N_err <= 0.002 * clean.mean_N and clean.snapshot.shape == (6, 6)


def test_site_mixes_the_sites_of_any_lattice():
    in_plane = dkqs.solve("site", 10, rule="contact", lattice="triangular", parameters={"lambda": 1.2})
    population = dkqs.solve("exact", 100, rule="sis", parameters={"R0": 1.2})
    assert (in_plane.rho, in_plane.log_tau) == pytest.approx((population.rho, population.log_tau), 1e-10)
    for rule in (
        {"updates": {"0 -> 1": "0.9 * (n1 == 1)", "1 -> 0": "0.5^n1"}},
        {"transitions": {"1 -> 0": 0.1, "0 -> 1": "n1 * (n1 - 1) / 4"}},
    ):
        expected = qs_state(lattices.mixed(rule, "square", 5)).values["log_tau"]
        assert dkqs.solve("site", 5, rule=rule, lattice="square").log_tau == pytest.approx(expected, 1e-8)


@pytest.mark.parametrize(
    "rule, L",
    [
        (
            {
                "states": "SIR",
                "rates": {"IS -> II": 6, "SI -> II": 5, "I -> R": 1, "R -> S": 3},
                "activity": "I",
            },
            6,
        ),
        ({"rates": {"1 -> 0": 1, "10 -> 11": 1.5, "01 -> 11": 1.5, "110000 -> 110001": 2}}, 9),
        ({"states": "0abc", "probabilities": lattices.probabilities(np.random.default_rng(1), "0abc")}, 5),
    ],
)
def test_strips_with_more_states_or_wider_patterns(rule, L):
    expected = qs_state(lattices.strip(rule, L)).values
    for options in ({}, {"bond_dimension": 12}):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "tau_R is NaN")
            found = dkqs.solve("mps", L, rule=rule, **options)
        for name in (*SCALARS, "profile"):
            assert np.all(
                np.abs(getattr(found, name) - expected[name]) <= 1.5 * getattr(found, f"{name}_err") + 1e-9
            )


def test_each_copy_of_the_damage_rule_is_the_automaton():
    chances = as_rule("domany_kinzel_damage").at((0.7, 0.2)).table[0].reshape(4, 4, 4)
    for is_active in (np.array([0, 1, 1, 0]), np.array([0, 1, 0, 1])):
        assert chances @ is_active == pytest.approx(
            np.array([0, 0.7, 0.2])[np.add.outer(is_active, is_active)]
        )
    assert not (chances[..., 2] * chances[..., 3]).any()  # as with one random number


@pytest.mark.parametrize(
    "model, L, rule, lattice, message",
    [
        ("exact", 6, "voter", "square", r"2\^36 configurations.*use L <= 5"),
        ("exact", 10**6, "voter", "hypercubic_5", "use the model 'simulation'"),
        ("simulation", 4000, "voter", "square", "limited to 10,000,000 sites"),
        ("simulation", 8, "voter", {"offsets": [[2, 0], [0, 1]]}, "2 lattices that never meet"),
        ("simulation", 3, "voter", {"offsets": [[5, 0], [0, 1], [1, 0]]}, "at least 6"),
        ("mps", 8, "voter", "square", "needs one dimension"),
        ("pair", 8, "voter", "square", "cluster approximation"),
        ("exact", 3, {"rates": {"1 -> 0": 1}}, "square", "write the rule as `transitions`"),
        ("exact", 3, {"jumps": {"-1": "N"}}, "square", "takes no lattice"),
        ("exact", 3, "voter", "sqare", "nearest is 'square'"),
        ("exact", 3, "voter", {"offsets": [[0, 1], [1]]}, r"\[0, 1\] and \[1\] are of unequal length"),
        ("exact", 3, "voter", {"offsets": [[0, 0.5]]}, "whole numbers"),
        ("exact", 3, "voter", {"offsets": [[1, 1], [2, 2]]}, "do not span"),
    ],
)
def test_what_does_not_go_together_is_refused_with_what_would_work(model, L, rule, lattice, message):
    with pytest.raises(ValueError, match=message):
        dkqs.solve(model, L, rule=rule, lattice=lattice)


def test_the_pair_level_has_its_closed_forms():
    for lattice, k in (("honeycomb", 3), ("square", 4), ("cubic", 6)):
        assert dkqs.meanfield.cluster_threshold("contact", 2, "lambda", lattice=lattice) == pytest.approx(
            k / (k - 1)
        )
        density = dkqs.meanfield.cluster_density("contact", 2, {"lambda": 2}, lattice=lattice)
        assert density == pytest.approx((k - 2) / (2 * k - 3))
    holes = {"transitions": {"0 -> 1": 1, "01 -> 00": "lambda / k"}}
    assert dkqs.meanfield.cluster_threshold(holes, 2, "lambda", lattice="square") == pytest.approx(4 / 3)
    # Stretched, the two parents of the paper's pair theory fit no ring of the kernels.
    stretched = dkqs.meanfield.cluster_threshold(BONDS, 2, "p", lattice={"offsets": [[2], [3]]})
    assert stretched == pytest.approx(dkqs.meanfield.cluster_threshold("bond_percolation", 2, "p"))
    assert math.isclose(dkqs.meanfield.cluster_threshold(BONDS, 1, "p", lattice=FOUR_PARENTS), 1 / 4)


@pytest.mark.parametrize("lattice", ["ring", "square"])
def test_site_counts_the_state_that_activity_names(lattice):
    for entries in (
        {"transitions": {"I -> S": 1, "IS -> II": "3 / k"}},
        {"updates": {"I -> S": 0.3, "S -> I": "0.6 * nI / k"}},
    ):
        first, second = (
            dkqs.solve("site", 8, rule={"states": states, "activity": "I", **entries}, lattice=lattice)
            for states in ("IS", "SI")
        )
        assert (first.rho, first.log_tau, first.means["I"]) == pytest.approx(
            (second.rho, second.log_tau, second.mean_N)
        )
    with pytest.warns(UserWarning, match="N is the number of sites in the state 1"):
        dkqs.solve("site", 8, rule="pair_contact", parameters={"p": 0.1})


@pytest.mark.parametrize("L, options", [(10, {}), (20, {"tol": 1e-4})])
def test_a_neighbour_beyond_a_strip_is_empty(L, options):
    counting = dkqs.solve("mps", L, rule={"transitions": {"1 -> 0": 1, "0 -> 1": "1.5 * n1"}}, **options)
    in_pairs = dkqs.solve("mps", L, rule={"transitions": {"1 -> 0": 1, "10 -> 11": 1.5}}, **options)
    assert counting.log_tau == pytest.approx(
        in_pairs.log_tau, abs=counting.log_tau_err + in_pairs.log_tau_err
    )
    assert counting.mean_N == pytest.approx(in_pairs.mean_N, abs=counting.mean_N_err + in_pairs.mean_N_err)


def test_doomed_configurations_do_not_trap_a_small_lattice():
    point = {
        "rule": {"transitions": {"1 -> 0": 1, "0 -> 1": "n1 * (n1 - 1) / 2"}},
        "lattice": "square",
        "L": 3,
    }
    simulated = dkqs.solve("simulation", **point)
    assert_within_errors(simulated, dkqs.solve("exact", **point))
    assert simulated.relaxed and simulated.mean_N_err < 0.02
