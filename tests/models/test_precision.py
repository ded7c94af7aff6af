"""A simulation that runs to a given error."""

import numpy as np
import pytest
from running import STUDY, Project

import dkqs
from dkqs.models.simulation.walker import Walker

pytestmark = pytest.mark.filterwarnings("error")
RING = {"L": 12, "p1": 0.7, "p2": 0.7}


@pytest.fixture
def steps_made(monkeypatch):
    spans = []
    advance = Walker.advance
    monkeypatch.setattr(Walker, "advance", lambda *given: spans.append(given[1]) or advance(*given))
    return spans


@pytest.mark.parametrize(
    "point",
    [
        RING,
        {"L": 10, "rule": "contact", "parameters": {"lambda": 3.3}},
        {"L": 8, "rule": {"rates": {"1 -> 0": 1e7, "10 -> 11": 3e7, "01 -> 11": 1e7}}},
    ],
)
def test_it_meets_the_precision_and_the_exact_ring(point):
    found = dkqs.solve("simulation", precision=0.001, **point)
    exact = dkqs.solve("exact", **point)
    assert found.relaxed and 0.0007 < found.mean_N_err / found.mean_N <= 0.001
    for name in ("mean_N", "m", "log_tau"):
        assert abs(getattr(found, name) - getattr(exact, name)) < 4 * getattr(found, f"{name}_err")


@pytest.mark.long
def test_the_errors_of_a_loose_precision_cover_in_the_absorbing_phase():
    point = {"L": 8, "rule": "contact", "parameters": {"lambda": 0.6}}
    exact = dkqs.solve("exact", **point).mean_N
    runs = [dkqs.solve("simulation", precision=0.03, seed=seed, **point) for seed in range(25)]
    deviations = np.array([(run.mean_N - exact) / run.mean_N_err for run in runs])
    assert abs(deviations.mean()) < 0.6 and 0.6 < deviations.std() < 1.3


def test_a_loose_precision_still_waits_for_the_run_to_relax():
    point = {"L": 200, "p1": 0.70549, "p2": 0.70549}
    found = dkqs.solve("simulation", precision=0.5, **point)
    long = dkqs.solve("simulation", steps=2e7, **point)
    assert found.relaxed and abs(found.mean_N - long.mean_N) < 4 * found.mean_N_err < 0.2 * long.mean_N


def test_a_later_request_goes_on_and_ends_as_a_clean_one(tmp_path, steps_made):
    def steps_for(**request):
        steps_made.clear()
        found = dkqs.solve("simulation", checkpoints=tmp_path, **RING, **request)
        made = sum(steps_made)
        np.testing.assert_equal(vars(found), vars(dkqs.solve("simulation", **RING, **request)))
        return made, sum(steps_made) - made

    first, _ = steps_for(precision=0.01)
    further, whole = steps_for(precision=0.001)
    assert first + further == whole and steps_for(precision=0.001)[0] == 0
    assert steps_for(precision=0.01) == (first, first)
    with pytest.warns(UserWarning, match="effort"):
        assert steps_for(precision=0.001, effort=1e-4)[0] < whole
    assert steps_for(precision=0.001)[0] == 0


def test_the_effort_bounds_it_and_the_warning_says_what_would_do():
    with pytest.warns(UserWarning, match="above precision = 0.002") as caught:
        dkqs.solve("simulation", precision=0.002, effort=1e-4, **RING)
    needed = float(str(caught[0].message).split()[-1])
    assert dkqs.solve("simulation", precision=0.002, effort=2 * needed, **RING).relaxed
    with pytest.warns(UserWarning, match="above precision"):
        dkqs.solve("simulation", precision=0.002, effort=needed / 4, **RING)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"precision": 0.01, "steps": 1e6}, "either steps or precision"),
        ({"effort": 5}, "give precision"),
        ({"precision": 1e-160}, "at least 1e-08"),
    ],
)
def test_options_that_contradict_each_other(options, words):
    with pytest.raises(ValueError, match=words):
        dkqs.solve("simulation", **RING, **options)


@pytest.mark.long
def test_the_workflow_goes_on_from_a_stored_run(tmp_path):
    """A rule may still call a parameter `effort`."""
    own = {"rates": {"1 -> 0": "effort", "10 -> 11": 2, "01 -> 11": 2}}
    study = {"name": "own", "model": "simulation", "rule": own, "L": 8, "parameters": {"effort": 1.5}}
    fixed = {**STUDY, "model": "simulation", **RING, "steps": 1e5}
    project = Project(tmp_path)
    project.run([{**study, "precision": 0.02}, fixed])
    assert project.run([{**study, "precision": 0.001, "effort": 3}, fixed]) == [(8, 1.5)]
    assert "1 with a checkpoint" in project.output
    assert "going on from the checkpoint" in max(project.logs(), key=project.logs().get).read_text()
    rows = dkqs.with_distributions(project.table(), project.results).set_index("L")
    clean = dkqs.solve("simulation", 8, rule=own, parameters={"effort": 1.5}, precision=0.001)
    assert rows.loc[8, ["mean_N", "steps", "effort"]].tolist() == [clean.mean_N, clean.steps, 1.5]
    assert (rows.loc[8, "p_N"] == clean.p_N).all() and rows.loc[12, "steps"] == 1e5
