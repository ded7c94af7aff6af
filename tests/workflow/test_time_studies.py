"""Runs in time as a study: stored, added to, shared, fitted and exported."""

import io
import math
import time

import numpy as np
import pandas as pd
import pytest
from running import Project

import dkqs
from dkqs.checkpoints import Paused
from dkqs.cli import main
from dkqs.models.simulation import evolution
from dkqs.workflow.config import parse_config
from dkqs.workflow.in_time import collapses, evolution_table
from dkqs.workflow.plan import make_plan
from dkqs.workflow.stored.folder import Results

CONTACT = {"rule": "contact", "parameters": {"lambda": 3.3}}
SEEDS = {"name": "seeds", "model": "simulation", "L": 200, **CONTACT}
TIMES = [1, 2, 4, 8, 16]
FIELD = {"transitions": {"1 -> 0": 1, "0 -> 1": "h"}}


def carried_out(studies, folder):
    config, results = parse_config({"studies": studies}), Results(folder)
    for runs in make_plan(config, results).evolutions:
        runs.run(results)
    return config, results


@pytest.fixture
def runs_made(monkeypatch):
    made, usual = [], evolution._runs

    def counted(system, start, runs, *more):
        made.append(runs)
        return usual(system, start, runs, *more)

    monkeypatch.setattr(evolution, "_runs", counted)
    return made


@pytest.mark.parametrize(
    "point",
    [
        {"L": 50, **CONTACT, "initial": 1},
        {"L": 50, **CONTACT, "initial": 20},
        {"L": 70, "p1": 0.7, "p2": 0.7, "initial": [0, 0.25, 0.25, 0.5]},
        {"L": 12, **CONTACT, "lattice": "square", "initial": 1},
        {"L": 12, "rule": "network_sis", "parameters": {"lambda": 0.5}, "graph": "star", "initial": 1},
        {"L": 30, "rule": "sis", "parameters": {"R0": 1.2}, "initial": 3},
    ],
)
def test_more_runs_add_to_the_stored_ones_and_end_as_one_call(tmp_path, runs_made, point):
    dkqs.evolve("simulation", times=TIMES, runs=100, checkpoints=tmp_path, **point)
    added = dkqs.evolve("simulation", times=TIMES, runs=250, checkpoints=tmp_path, **point)
    assert sum(runs_made) == 250 and len(list(tmp_path.glob("*/*"))) == 1
    at_once = dkqs.evolve("simulation", times=TIMES, runs=250, **point)
    np.testing.assert_equal(added.columns(), at_once.columns())


def test_each_lane_of_shares_makes_its_own_batches(tmp_path, runs_made):
    study = SEEDS | {"evolve": {"runs": 320, "times": TIMES}}
    config, results = parse_config({"studies": [study]}), Results(tmp_path)
    (runs,) = config.evolutions
    for lane in range(4):
        with pytest.raises(Paused):
            runs.join(results, time.monotonic() + 600, slice(lane, None, 4))
        assert sum(runs_made) == 80 * (lane + 1)
    runs.run(results)
    assert sum(runs_made) == 320
    alone = dkqs.evolve("simulation", 200, **CONTACT, times=TIMES, runs=320)
    assert runs.stored(results)["mean_N"].tolist() == alone.mean_N.tolist()


def test_the_table_has_a_row_for_each_point_and_time(tmp_path):
    rule = {"transitions": {"1 -> 0": "t", "0 -> 1": 0}}  # whose parameter has the name of a column
    times = {"from": 0.1, "to": 1, "per_decade": 2}
    dying = {"name": "dying", "model": "exact", "rule": rule, "L": 4, "parameters": {"t": [1, 2]}}
    steps = {"name": "steps", "model": "site", "L": 9, "p1": 0.5, "p2": 0.5}
    studies = [
        dying | {"evolve": {"initial": "full", "times": times}},
        steps | {"evolve": {"times": {"from": 1, "to": 10, "per_decade": 10}}},
        steps | {"name": "failing", "evolve": {"initial": 0, "times": 1}},
    ]
    table = evolution_table(*carried_out(studies, tmp_path)).set_index("study")
    rows = table.loc["dying"]
    assert rows["t"].tolist() == [0.1, 0.316228, 1] * 2
    alive = np.exp(-rows["parameter_t"] * rows["t"]).to_numpy()
    assert rows["activity"].to_numpy() == pytest.approx(4 * alive)
    assert rows["survival"].to_numpy() == pytest.approx(1 - (1 - alive) ** 4)
    assert table.loc["steps", "t"].tolist() == [1, 2, 3, 4, 5, 6, 8, 10]
    assert "absorbing" in table.loc["failing", "failure"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"evolve": {"times": {"from": 0, "to": 9, "per_decade": 3}}}, "0 < from"),
        ({"evolve": {"times": [1, 2], "runs": 5}}, "runs"),
        ({"evolve": {"times": [-1, 2]}}, "not negative"),
        ({"evolve": {"times": 1}, "steps": 1000}, "steps"),
        (
            {"evolve": {"times": 1}, "model": "exact", "L": 8, "analyses": "collapse"},
            "needs the model simulation",
        ),
    ],
)
def test_a_bad_study_is_refused_before_any_job(change, words):
    with pytest.raises(ValueError, match=words):
        parse_config({"studies": [SEEDS | change]})


@pytest.mark.parametrize(
    ("model", "space"), [("exact", {}), ("site", {}), ("simulation", {"lattice": "square"})]
)
def test_a_rule_in_which_nothing_absorbs_evolves(model, space):
    found = dkqs.evolve(model, 4, rule=FIELD, parameters={"h": 0.5}, initial=0, times=[1], **space)
    expected = (16 if space else 4) * (1 - math.exp(-1.5)) / 3
    error = 1e-9 if found.mean_N_err is None else 4 * found.mean_N_err[0]
    assert found.survival[0] == pytest.approx(1) and found.mean_N[0] == pytest.approx(expected, abs=error)
    with pytest.raises(dkqs.NoQSStateError):
        dkqs.solve(model, 4, rule=FIELD, parameters={"h": 0.5}, **space)


def test_a_population_that_never_changes_is_refused_in_time_too():
    with pytest.raises(dkqs.NoQSStateError, match="N never changes"):
        dkqs.evolve("site", 2, rule={"rates": {"010 -> 101": 1}}, initial=1, times=[1])


def test_the_command_prints_effective_exponents(capsys):
    main(["evolve", "exact", "--L", "4", "--rule", "contact", "--set", "lambda=0/70", "--times", "0.25", "1"])
    printed = capsys.readouterr()
    assert pd.read_csv(io.StringIO(printed.out))["delta_eff"][1] == pytest.approx(0.75 / math.log(4))
    assert "given survival" in printed.err


def decay(seed, p=(0.49, 0.495, 0.5, 0.505, 0.51, 0.6)):
    """Curves with p_c = 0.502, delta = 0.3 and nu_par = 1.5, whose noise is correlated in time."""
    rng, t = np.random.default_rng(seed), np.geomspace(1, 1000, 31)
    parts = []
    for value in p:
        x = (value - 0.502) * t ** (1 / 1.5)
        noise = np.cumsum(rng.normal(0, 2e-4 * t**0.3))
        parts.append(
            pd.DataFrame(
                {"p": value, "t": t, "y": t**-0.3 * (1 + 0.2 / t) * np.exp(0.5 * np.tanh(x) + noise)}
            )
        )
    return pd.concat(parts)


def test_a_collapse_of_a_table_in_time():
    fits = [dkqs.collapse(decay(seed)) for seed in range(2)]
    for name, truth, largest_error in (("p_c", 0.502, 1e-3), ("delta", 0.3, 0.01), ("nu_par", 1.5, 0.2)):
        values, errors = np.transpose([fit.estimates[name] for fit in fits])
        assert np.abs((values - truth) / errors).max() < 3 and errors.max() < largest_error
    assert len(fits[0].figure().axes) == 3
    with pytest.raises(dkqs.UnsupportedFit, match="lies above"):
        dkqs.collapse(decay(0, (0.494, 0.496, 0.498)))


def test_seeds_of_compact_percolation_give_its_exact_exponents(tmp_path):
    evolve = {"runs": 20_000, "times": {"from": 1, "to": 300, "per_decade": 10}}
    study = {
        "name": "compact",
        "model": "simulation",
        "L": 640,
        "p1": [0.49, 0.498, 0.51],
        "p2": 1,
        "evolve": evolve,
    }
    config, results = carried_out([study], tmp_path)
    ((_, finding),) = collapses(config.studies[0], results)
    for name, exact in {"p_c": 0.5, "delta": 0.5, "theta": 0, "z": 2, "nu_par": 2}.items():
        value, error = finding.estimates[name]
        assert abs(value - exact) < 3.5 * error and error < 0.2 * max(exact, 1), name


@pytest.mark.slow
def test_a_study_in_time_reaches_the_report_and_the_export(tmp_path):
    project = Project(tmp_path)
    study = SEEDS | {"parameters": {"lambda": [3, 3.3]}, "evolve": {"runs": 200, "times": TIMES}}
    solved = {"name": "solved", "model": "site", "L": 10, "p1": 0.5, "p2": 0.5}
    project.write([study, solved], job_minutes=0.005)
    project.run(None, "all")
    assert "effective δ" in project.output and "shared among" in project.output
    assert "evolution.csv" in (project.results / "report.html").read_text()
    more = study | {"evolve": {"runs": 300, "times": TIMES}}
    project.run([more, solved])
    logs = [log.read_text() for log in project.results.glob("logs/evolutions/*.log")]
    assert sum("checkpoint kept_runs200\n" in log for log in logs) >= 2
    alone = dkqs.evolve("simulation", 200, **CONTACT, times=TIMES, runs=300)
    assert project.table("evolution")["R2"][5:].tolist() == alone.R2.tolist()

    assert main(["export", "--directory", str(tmp_path), "--distributions"]) == 0
    for name, studies in {"evolution": {"seeds"}, "qs": {"solved"}, "distributions": {"solved"}}.items():
        assert set(pd.read_csv(project.results / f"csv/{name}.csv")["study"]) == studies
    assert main(["clean", str(project.config), "--directory", str(tmp_path), "--yes"]) == 0
    assert (
        len(list(project.results.glob("evolutions/*")))
        == len(list(project.results.glob("checkpoints/*")))
        == 2
    )
    project.run(None)
    assert "Nothing to be done" in project.output


def test_curves_without_a_threshold_are_refused():
    rng, t = np.random.default_rng(1), np.geomspace(1, 1000, 31)
    curves = [
        {"p": p, "t": t, "y": t**-p * np.exp(np.cumsum(rng.normal(0, 2e-3, 31)))} for p in (0.1, 0.11, 0.12)
    ]
    with pytest.raises(dkqs.UnsupportedFit, match="threshold"):
        dkqs.collapse(pd.concat(map(pd.DataFrame, curves)))


def test_a_population_evolves_though_it_has_no_qs_state():
    branching = {"jumps": {1: "N", -1: "N"}, "unbounded": True}
    run = dkqs.evolve("exact", 10, rule=branching, initial=1, times=[1, 9])
    assert run.survival == pytest.approx([1 / 2, 1 / 10], rel=1e-8)
    extinct = [0.0]
    for _ in range(12):
        extinct.append(np.exp(1.1 * (extinct[-1] - 1)))
    run = dkqs.evolve("exact", 10, rule={"next": "poisson(1.1 * N)"}, initial=20, steps=12)
    assert run.survival == pytest.approx(1 - np.array(extinct) ** 20, rel=1e-8)
