"""What every space has from the one engine, against the exact model and closed forms."""

import re
import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from lumped import complete
from running import ROOT
from spaces import SPACES

import dkqs
from dkqs.checkpoints import name_of
from dkqs.models import backends, observables
from dkqs.models.records import joined, listed
from dkqs.models.simulation import restart_buffer
from dkqs.models.simulation.diagnostics.agreement import (
    MOST_FEEDBACK,
    MOST_SCATTER,
    MOST_TREND,
    evidence_of,
    feedback_of,
)
from dkqs.rules.shipped import as_rule
from dkqs.rules.spaces import as_lattice

pytestmark = pytest.mark.filterwarnings("error", "ignore:tau_R is NaN")
ON_SITES = [name for name in SPACES if name != "species"]


def assert_within_errors(found, exact, field):
    values, errors = getattr(found, field), getattr(found, f"{field}_err")
    assert values.keys() == getattr(exact, field).keys()
    for name, value in getattr(exact, field).items():
        assert np.all(np.abs(values[name] - value) <= 4.5 * errors[name] + 1e-9), (field, name)
        assert np.all(errors[name] < 0.05 * np.maximum(value, 1)), (field, name)


def example(heading):
    """The code under that heading of docs/architecture.md, and the line that it asks to add."""
    section = (ROOT / "docs/architecture.md").read_text().split(f"## {heading}\n")[1]
    return section.split("```python\n")[1].split("```")[0], re.search("and add `(.*?)` to", section)[1]


@pytest.fixture
def staggered(monkeypatch):
    code, line = example("Adding an observable")
    names = dict(vars(observables))
    exec(code, names)
    observables.OBSERVABLES.append(eval(line, names))
    yield
    observables.OBSERVABLES.pop()


@pytest.mark.parametrize("space", ON_SITES)
def test_each_space_has_the_exact_means_ends_and_profiles(space):
    found = dkqs.solve("simulation", steps=100_000, **SPACES[space])
    exact = dkqs.solve("exact", **SPACES[space])
    assert (found.profiles is not None) == ("graph" in space)
    for field in ("means", "ends", "profiles") if found.profiles else ("means", "ends"):
        assert_within_errors(found, exact, field)


@pytest.mark.parametrize("space", SPACES)
def test_each_space_has_the_exact_means_in_time(space):
    start = {
        "initial": {0: "I" if space == "graph, rates" else 1} if "graph" in space else 1,
        "times": [0, 1, 3],
    }
    found = dkqs.evolve("simulation", runs=20_000, **start, **SPACES[space])
    exact = dkqs.evolve("exact", **start, **SPACES[space])
    assert_within_errors(found, replace(exact, means=exact.means or {"N": exact.mean_N}), "means")


def test_a_ring_has_the_rules_own_names_for_its_states():
    point = {"L": 8, "rule": {"states": "SI", "transitions": {"I -> S": 1, "IS -> II": 1.5}}}
    for model in ("exact", "simulation"):
        result = dkqs.solve(model, **point)
        assert (list(result.means), result.ends) == (["S", "I"], {"all S": 1})
        assert list(dkqs.evolve(model, times=[1], **point).means) == ["S", "I"]


def test_a_walker_on_a_graph_spreads_by_its_distance_in_edges():
    """On a cycle, a walker's mean square distance is its number of hops."""
    point = {"rule": {"transitions": {"10 -> 01": 0.5}}, "graph": nx.cycle_graph(200)}
    run = dkqs.evolve("simulation", initial={7: 1}, times=[1, 20], runs=8000, **point)
    assert np.all(np.abs(run.R2 - run.t) < 4 * run.R2_err) and run.R2_err[1] < 0.5


@pytest.mark.parametrize("point", [{"L": 10, "p1": 0.8, "p2": 0.1}, SPACES["graph, rates"]])
def test_a_new_observable_takes_one_file_and_one_line(staggered, point):
    found, exact = dkqs.solve("simulation", steps=100_000, **point), dkqs.solve("exact", **point)
    assert exact.means["staggered"] > 0.01
    assert_within_errors(found, exact, "means")
    start = {"initial": {0: "I"} if "graph" in point else 1, "times": [0, 2]}
    found, exact = (dkqs.evolve(model, runs=4000, **start, **point) for model in ("simulation", "exact"))
    assert exact.means["staggered"][0] == pytest.approx(point["L"] ** -2)
    assert_within_errors(found, exact, "means")


def test_a_new_space_takes_one_file_and_one_line(tmp_path, monkeypatch, staggered):
    code, line = example("Adding a space")
    (tmp_path / "mixed.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    import mixed

    for process, backend in eval("{" + line + "}", vars(backends) | vars(mixed)).items():
        monkeypatch.setitem(backends.BACKENDS, process, backend)
    point = {"L": 40, "lattice": mixed.Mixed(), "rule": "contact", "parameters": {"lambda": 1.3}}
    exact = dkqs.solve("exact", **point)
    found = dkqs.solve("simulation", precision=0.01, **point)
    for name, value in complete(40, 1.3 / 39).items():
        assert getattr(exact, name) == pytest.approx(value, rel=1e-8)
        assert abs(getattr(found, name) - value) < 4 * getattr(found, f"{name}_err")
    assert found.relaxed and found.ends == {"all 0": 1} and "staggered" in found.means
    runs, exact_runs = (dkqs.evolve(model, times=[2], **point) for model in ("simulation", "exact"))
    assert abs(runs.survival - exact_runs.survival) < 4 * runs.survival_err


def test_a_key_has_the_content_of_a_process_and_none_of_its_names():
    process = as_rule("contact").at((1.5,), as_lattice("square"))
    renamed = type("Renamed", (), {"key": process.key})()
    assert (
        name_of(renamed) == name_of(process) != name_of(as_rule("contact").at((1.6,), as_lattice("square")))
    )


def test_records_are_taken_and_joined_in_order():
    rng = np.random.default_rng(0)
    single = [rng.integers(100, size=size, dtype=np.uint32) for size in rng.integers(4, size=30)]
    order = rng.integers(30, size=50)
    taken = joined([listed(single[:11]), listed([]), listed(single[11:])]).take(order)
    assert [taken.at(place).tolist() for place in range(taken.size)] == [
        single[one].tolist() for one in order
    ]


@pytest.mark.parametrize(("restarts", "share"), [(0, 0.5), (10**6, 0.05)])
def test_restarts_come_from_the_recent_past_at_equal_intervals(restarts, share):
    """A record's one entry says when it was stored."""
    buffer = restart_buffer.empty_buffer(1)._replace(pool=np.empty(200, np.uint32))
    restart_buffer.fill(buffer, listed([np.zeros(1)]), 1.0)
    buffer.counts[restart_buffer.RESTARTS] = restarts
    time = 1
    while time < 20_000:
        buffer.pool[restart_buffer.room_for_record(buffer, 1)] = time
        time += int(buffer.times[restart_buffer.UNTIL_NEXT])
    rng = np.random.default_rng(0)
    drawn = set()
    for _ in range(4000):
        buffer.counts[restart_buffer.RESTARTS] = restarts
        drawn.add(int(restart_buffer.restart_record.py_func(buffer, rng)[0]))
    times = sorted(drawn)
    assert len(times) > 30 and 20_000 - times[0] == pytest.approx(share * 20_000, rel=0.05)
    assert np.ptp(np.diff(times)) == 0


def segments_of(rng, shift=0.0, rates=1.0):
    """[replica, segment, column] of independent lifetimes and a noisy N."""
    counts = rng.poisson(200 * np.broadcast_to(rates, (16, 4)))
    return np.stack([np.full((16, 4), 100.0), counts, 100 * (10 + shift + rng.normal(size=(16, 4)))], axis=-1)


def test_replicas_that_have_forgotten_their_starts_agree():
    rng = np.random.default_rng(1)
    runs = [segments_of(rng) for _ in range(500)]
    largest = np.array([np.abs(evidence_of(run)).max(axis=1) for run in runs])
    assert np.mean((largest > [MOST_SCATTER, MOST_TREND, MOST_TREND]).any(axis=1)) < 0.01
    feedbacks = [feedback_of(run, True) for run in runs]
    assert 1 < np.mean(feedbacks) < 1.25 and max(feedbacks) < MOST_FEEDBACK / 2


def test_each_way_to_remember_a_start_shows_in_its_own_statistic():
    rng = np.random.default_rng(2)
    ranks = np.arange(16)[:, None]
    assert evidence_of(segments_of(rng, 10 * (ranks == 7))).scatter[1] > MOST_SCATTER
    assert evidence_of(segments_of(rng, 0.25 * ranks)).memory[1] > MOST_TREND
    assert evidence_of(segments_of(rng, np.arange(4))).drift[1] > MOST_TREND
    assert feedback_of(segments_of(rng, rates=1 + 0.4 * (ranks % 2)), True) > MOST_FEEDBACK


@pytest.mark.parametrize("L", [200, 2000])
def test_a_long_ring_below_its_threshold_forgets_its_dense_starts(L):
    """So far below it, a ring of 16 sites has the QS state of any longer one."""
    exact = dkqs.solve("exact", 16, 0.4, 0.4)
    runs = [dkqs.solve("simulation", L, 0.4, 0.4, steps=200_000, seed=seed) for seed in range(6)]
    assert abs(np.mean([(run.mean_N - exact.mean_N) / run.mean_N_err for run in runs])) < 1.7


def test_precision_goes_on_until_a_run_has_relaxed():
    point = {"L": 600, "p1": 0.7055, "p2": 0.7055}
    with pytest.warns(dkqs.CautionWarning) as caught:
        dkqs.solve("simulation", steps=20_000, **point)
    assert [one.message.code for one in caught] == ["not_relaxed"]
    assert dkqs.solve("simulation", precision=0.9, **point).relaxed


def test_precision_does_not_wait_for_a_total_that_n_does_not_depend_on():
    """The lone particles of the pair contact process are all but frozen."""
    point = {"L": 16, "rule": "pair_contact", "parameters": {"p": 0.6}}
    with warnings.catch_warnings(action="ignore"):
        found = dkqs.solve("simulation", precision=0.01, effort=0.5, **point)
    assert {one.code for one in found.cautions} <= {"means_not_relaxed"} and found.steps < 10**6
    assert abs(found.mean_N - dkqs.solve("exact", **point).mean_N) < 4 * found.mean_N_err
