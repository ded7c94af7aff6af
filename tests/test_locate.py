import json
import subprocess
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from running import DKQS, Project

import dkqs
from dkqs.fss.fit import Estimate
from dkqs.locating import DIRECTED_PERCOLATION, simulations
from dkqs.locating.means import by_best_means
from dkqs.rules.shipped import as_rule
from dkqs.workflow.config import parse_config


def test_the_command_finds_the_site_threshold(tmp_path):
    words = ["locate", "site_percolation", "--vary", "p", "--json", "--figure", tmp_path / "convergence.png"]
    found = json.loads(subprocess.run([*DKQS, *words], capture_output=True, check=True).stdout)
    published = {"p_c": 0.70548522, "z": 1.580745, "beta_over_nu": 0.252072, "nu_perp": 1.096854}
    for name, value in published.items():
        assert abs(found[name] - value) < found[f"{name}_err"] < 0.02 * value, name
    assert found["p_c_err"] < 1e-6
    assert found["method"].startswith("strips")
    assert found["universality"] == "agrees with directed percolation"
    assert (tmp_path / "convergence.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_rule_that_drifts_is_solved_on_rings():
    """Site percolation, moved by half a site in each step."""
    chances = {f"{left}{rest} -> 1": "p" for left in "01" for rest in ("01", "10", "11")}
    fit = dkqs.locate({"probabilities": chances}, "p", tol=1e-4)
    assert fit.method.startswith("exact rings")
    assert abs(fit.p_c - 0.70548522) < fit.p_c_err < 1e-4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            {"rule": {"probabilities": {"01 -> 1": "a / (4 + 4 * a)", "11 -> 1": 0.5}}, "vary": "a"},
            "no transition",
        ),
        (
            {"rule": "site_percolation", "vary": "p", "between": (0.2, 0.6)},
            "no transition for p from 0.2 to 0.6",
        ),
        ({"rule": "sis", "vary": "R0"}, "needs a lattice rule"),
        ({"rule": "domany_kinzel", "vary": "p1"}, "p2"),
        ({"rule": "contact", "vary": "lambda", "tol": 0}, "tol must be positive"),
    ],
)
def test_a_search_that_cannot_succeed_says_why(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        dkqs.locate(**arguments)


@pytest.mark.slow
def test_a_study_gives_the_critical_line_and_keeps_its_searches(tmp_path):
    project = Project(tmp_path)
    study = {"name": "line", "locate": "p1", "p2": [0.7, 0.9], "tol": 1e-4, "between": [0.6, 0.8]}
    project.run([study], "all")
    line = project.table("fits").query("quantity == 'p_c'")
    assert line["p2"].tolist() == [0.7, 0.9]
    assert line["value"].tolist() == pytest.approx([0.70695, 0.630537], abs=2e-5)  # from exact rings
    assert (project.results / "figures/study_line.pdf").exists()
    stored = {path: path.stat().st_mtime_ns for path in project.results.glob("thresholds/*")}

    project.run([{**study, "name": "renamed", "p2": [0.1, 0.7, 0.9], "between": [0.6, 0.8]}], "fits", "-n")
    assert "2 thresholds are reused, and 1 are new" in project.output
    empty = {**study, "name": "empty", "p2": 0.7, "between": [0.1, 0.2]}
    project.run([study, empty], "all")
    assert "no transition" in project.table("fits").query("study == 'empty'")["note"].item()
    assert len(stored) == 2 and all(path.stat().st_mtime_ns == time for path, time in stored.items())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"locate": "p3", "p2": 0.5}, "p3"),
        ({"locate": "p1"}, "p2"),
        ({"locate": "p1", "p1": 0.5, "p2": 0.5}, "takes no value"),
        ({"locate": "p1", "p2": 0.5, "L": 10}, "remove L"),
        ({"locate": "p1", "p2": 0.5, "toll": 1}, "'tol'"),
        ({"locate": "p1", "p2": "site_percolation"}, "rule of that name"),
        ({"locate": "p1", "p2": 0.5, "between": [0.5, 2]}, "probability"),
    ],
)
def test_a_bad_search_is_refused_before_any_job(keys, cause):
    with pytest.raises(ValueError, match=f"study 'line'.*{cause}"):
        parse_config({"studies": [{"name": "line", **keys}]})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*simulation")
def test_simulations_improve_on_a_rough_threshold(monkeypatch):
    monkeypatch.setattr(simulations, "STAGES", [((12, 16, 24, 32), 0), ((16, 32, 64, 128), 0)])
    rough = SimpleNamespace(estimates={"p_c": (0.69, 0.02)})

    def simulated(L, p, seconds):
        return dkqs.solve("simulation", L, p, p, steps=2e6)

    (fit,) = simulations.fits_of_simulations(simulated, rough, 1.0, (0.01, 0.99))
    for name, value in {"p_c": 0.70548522, **DIRECTED_PERCOLATION}.items():
        assert abs(fit.estimates[name].value - value) < 3 * fit.estimates[name].error, name
    assert fit.p_c_err < 0.003 and len(fit.figure().axes) > 9


def test_rings_that_are_far_from_scaling_give_no_exponents():
    frame = pd.DataFrame({"quantity": ["p_c", "z"]})
    rough = dkqs.Fit({"p_c": Estimate(0.27, 0.02), "z": Estimate(2.4, 0.2)}, 0, [18], frame, frame, frame, ())

    def failing(*_):
        raise dkqs.UnsupportedFit("no collapse")
        yield

    drifting = as_rule("elementary_6").at((0.27,))
    _, fit = by_best_means(drifting, failing(), iter([rough, rough]), failing, 1e-5)
    assert fit.p_c == 0.27 and np.isnan(fit.z) and "too small to give the exponents" in fit.cautions[0]


def test_near_compact_percolation_the_search_does_not_overshoot():
    fit = dkqs.locate("domany_kinzel", "p1", {"p2": 0.99}, tol=3e-4)
    assert abs(fit.p_c - 0.5439689) < 2 * fit.p_c_err < 6e-4  # from strips four times as long


def test_the_exponent_nu_has_no_bias_from_the_amplitude():
    fit = dkqs.locate("domany_kinzel", "p1", {"p2": 0.4}, tol=1e-4)
    assert abs(fit.nu_perp - DIRECTED_PERCOLATION["nu_perp"]) < fit.nu_perp_err < 0.01
