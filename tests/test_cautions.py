"""Cautions as data: their index, their warnings, and their way into stored results and the commands."""

import ast
import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from running import ROOT, tables_without_snakemake

import dkqs
from dkqs.cautions import INDEX, caution, keeps_cautions, of_fits, of_simulations, of_solves
from dkqs.cli import main
from dkqs.workflow.plan import make_plan
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import opened, read_arrow, stamps_of, write_parts

ROUGH = [8, 16, 32, 64], [1.0, 2.3, 3.9, 8.4], [0.01] * 4
LOOPED = {"rule": "network_sis", "parameters": {"lambda": 1}, "graph": [[0, 1], [1, 2], [2, 2]]}
QUEUE = {"jumps": {1: "0.5 * min(N, 1)", -1: "min(N, 1)"}, "unbounded": True}


def codes(cautions):
    return [one.code for one in cautions]


def test_the_manual_has_the_present_index_and_its_example_runs():
    run = subprocess.run([sys.executable, ROOT / "docs/write_cautions.py"], capture_output=True, text=True)
    assert run.stdout == (ROOT / "docs/cautions.md").read_text(), "run: make schema"
    with warnings.catch_warnings():
        exec(run.stdout.split("```python\n")[1].split("```")[0], {})


def test_the_index_has_just_the_codes_that_the_source_uses():
    texts = set()
    given = set()
    for path in (ROOT / "scripts/dkqs").rglob("*.py"):
        if path.parent.name == "cautions" and path.name.startswith("of_"):
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            match node:
                case ast.Call(
                    ast.Name("Caution" | "caution") | ast.Attribute(attr="caution"), [ast.Constant(code), *_]
                ):
                    given.add(code)
                case ast.Constant(str(text)):
                    texts.add(text)
    assert not given - INDEX.keys()
    assert not INDEX.keys() - texts
    assert len(INDEX) == sum(len(part.CODES) for part in (of_fits, of_simulations, of_solves))


@pytest.mark.parametrize(
    ("call", "code"),
    [
        (lambda: dkqs.power_law(*ROUGH, correction="none"), "poor_fit"),
        (lambda: dkqs.solve("exact", **LOOPED), "graph_changed"),
        (lambda: dkqs.evolve("exact", **LOOPED, times=[1]), "graph_changed"),
    ],
)
def test_a_caution_is_kept_and_is_issued_once_at_the_users_line(call, code):
    with pytest.warns(dkqs.CautionWarning) as caught:
        found = call()
    assert codes(found.cautions) == codes(one.message for one in caught) == [code]
    assert caught[0].filename == __file__
    assert codes(pickle.loads(pickle.dumps(found)).cautions) == [code]


def test_a_caution_outlasts_the_failure_that_it_may_explain():
    @keeps_cautions
    def fail():
        caution("poor_fit", "it was foreseen")
        raise dkqs.ConvergenceError

    with pytest.warns(dkqs.CautionWarning, match="foreseen"), pytest.raises(dkqs.ConvergenceError):
        fail()


@pytest.mark.filterwarnings("ignore::dkqs.CautionWarning")
def test_what_an_earlier_release_stored_has_cautions_too():
    result = dkqs.solve("site", 10, 0.5, 0.5)
    del vars(result)["cautions"]
    assert pickle.loads(pickle.dumps(result)).cautions == []

    fit = dkqs.power_law(*ROUGH, correction="none")
    record = fit.to_record()
    assert codes(dkqs.Fit.from_record(record).cautions) == ["poor_fit"]
    del record["cautions.code"]
    vars(fit)["cautions"] = list(map(str, fit.cautions))
    for old in (dkqs.Fit.from_record(record), pickle.loads(pickle.dumps(fit))):
        assert old.cautions == fit.cautions and codes(old.cautions) == ["unclassified"]


def test_a_command_tells_each_caution_once_and_its_json_has_the_codes(tmp_path, capsys):
    L, p = np.meshgrid([8, 16], np.linspace(0.4, 0.6, 11))
    y = np.tanh((p - 0.5) * 100 / L)  # the smaller size is the steeper
    pd.DataFrame({"L": L.ravel(), "p": p.ravel(), "y": y.ravel(), "dy": 0}).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert main(["crossings", str(tmp_path / "a.csv"), "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["crossings"][0]["caution_codes"] == ["crossing_not_critical"] and not err

    (tmp_path / "edges.txt").write_text("a b\nb c\nc c\n")
    point = ["--rule", "network_sis", "--set", "lambda=1", "--graph", str(tmp_path / "edges.txt"), "--json"]
    assert main(["solve", "exact", *point]) == 0
    out, err = capsys.readouterr()
    found = json.loads(out)
    assert found["caution_codes"] == ["graph_changed"] and err.count(found["cautions"][0]) == 1
    assert main(["evolve", "exact", *point, "--times", "1", "2"]) == 0
    assert pd.DataFrame(json.loads(capsys.readouterr().out))["cautions"].tolist() == ["graph_changed"] * 2


def test_the_tables_have_the_codes_also_of_solves_that_were_stored_without(tmp_path):
    results = Results(tmp_path)
    plain = {"model": "site", "L": [10, 20], "p1": 0.5, "p2": 0.5, "analyses": "power_laws"}
    studies = [
        {"name": "graph", "model": "exact", **LOOPED},
        {"name": "queue", "model": "exact", "rule": QUEUE, "L": 100},
        {"name": "plain", **plain},
    ]
    config, qs, fits = tables_without_snakemake(studies, tmp_path)
    by_size = qs.set_index("L")["cautions"]
    assert by_size[3] == "graph_changed" and by_size[10] == ""
    assert by_size[100] and set(by_size[100].split()) <= INDEX.keys()
    assert all("no_estimate" in text for text in fits["cautions"])

    for path in results.solves.iterdir():
        with opened(path) as file:
            stamps = stamps_of(file)
        write_parts([read_arrow(path).drop_columns("cautions (result)")], path, **stamps)
    assert not make_plan(config, results).jobs
    _, old, _ = tables_without_snakemake(studies, tmp_path)
    assert old.set_index("L")["cautions"][[3, 10, 100]].tolist() == ["graph_changed", "", "unclassified"]


def test_a_parameter_may_still_be_called_cautions(tmp_path):
    rule = {"jumps": {-1: "cautions * N"}}
    study = {"name": "a", "model": "exact", "rule": rule, "L": 5, "parameters": {"cautions": 2}}
    _, *tables = tables_without_snakemake([study | {"analyses": "power_laws"}], tmp_path)
    for table in tables:
        assert table["cautions"][0] == 2 and isinstance(table["cautions (result)"][0], str)
