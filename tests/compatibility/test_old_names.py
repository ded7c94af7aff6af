"""Programs written for earlier releases. released_names.json has what each of their modules defined."""

import importlib
import inspect
import json
import pickle
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import dkqs

RELEASES = json.loads(Path(__file__).with_name("released_names.json").read_text())


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_is_found_unless_it_was_internal_and_has_no_successor(release):
    names = RELEASES[release]["names"]
    lines = [f"from {module} import {', '.join(own.split()) or '__name__'}" for module, own in names.items()]
    run = subprocess.run([sys.executable, "-c", "\n".join(lines)], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("release", RELEASES)
def test_every_public_function_takes_its_old_arguments_in_their_old_places(release):
    for name, old in RELEASES[release]["arguments"].items():
        module, _, function = name.rpartition(".")
        parameters = inspect.signature(getattr(importlib.import_module(module), function)).parameters
        positional, _, keywords = (part.split() for part in old.partition("*"))
        takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
        assert list(parameters)[: len(positional)] == positional, name
        assert takes_any or set(keywords) <= set(parameters), name


def test_save_of_version_0_1_writes_whole_files_with_no_date(tmp_path, monkeypatch):
    from dkqs.figures.style import new_figure, save

    def fail(path, **options):
        path.write_text("half")
        raise OSError("the disk is full")

    figure, _ = new_figure()
    save(figure, tmp_path, "one")
    monkeypatch.setattr(figure, "savefig", fail)
    with pytest.raises(OSError, match="full"):
        save(figure, tmp_path, "one")
    pdf = (tmp_path / "one.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"CreationDate" not in pdf
    assert sorted(path.name for path in tmp_path.iterdir()) == ["one.pdf", "one.png"]


def test_the_size_checks_of_version_0_1_belong_to_their_own_models():
    from dkqs.models import exact, simulation

    simulation.check_size(100, 0.7, 0.7)
    with pytest.raises(ValueError, match="exact"):
        exact.check_size(100, 0.7, 0.7)


def test_a_fit_that_version_0_1_pickled_has_its_attributes():
    L = np.array([8, 16, 32, 64])
    fit = dkqs.power_law(L, 3 * L**0.5, correction="none")
    for later_field in ("cautions", "read", "covariance_rows", "runs", "nodes"):
        del vars(fit)[later_field]
    loaded = pickle.loads(pickle.dumps(fit))
    assert loaded.exponent == pytest.approx(0.5) and loaded.cautions == []


def test_a_model_added_as_version_0_1_described_it_still_solves():
    from dkqs.chain import Chain
    from dkqs.registry import MODELS, Model, get_model

    class TwoStates(Chain):
        def __init__(self, L, p1, p2):
            self.N, self.W = np.array([1, 2]), np.array([[p1, 0], [0, p2]]) + 0.1
            self.log_absorption = np.log(1 - self.W.sum(axis=0))

        def step(self, p):
            return self.W @ p

    MODELS["two"] = Model(types.SimpleNamespace(check_size=lambda L, p1, p2: None), TwoStates)
    try:
        result = dkqs.solve("two", 5, 0.3, 0.3, method="direct")
    finally:
        del MODELS["two"]
    assert (result.model, result.p1, result.alpha) == ("two", 0.3, pytest.approx(0.5))
    site = get_model("site")
    assert site.critical_p1(0.2) == 0.5 and site.chain(10, 0.5, 0.5).step(np.ones(10)).shape == (10,)
    assert site.solver(10**6, 0.5, 0.5, "auto") is site.nodes
