"""The manual's reference, and life in a notebook."""

import inspect
import os
import re
import subprocess
import sys

import matplotlib
import pytest
from families import family
from running import DKQS, ROOT

import dkqs
from dkqs.cli import main


def python(code):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_the_reference_is_current_and_every_public_function_explains_itself():
    page = subprocess.run([sys.executable, ROOT / "docs/write_api.py"], capture_output=True, text=True).stdout
    assert page == (ROOT / "docs/api.md").read_text(), "run: make schema"
    for module in (dkqs, dkqs.meanfield, dkqs.continuum):
        for function in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(inspect.unwrap(function)):
                text = inspect.getdoc(function)
                assert "Returns:" in text and all(
                    name in text for name in inspect.signature(function).parameters
                ), function


def test_it_behaves_in_a_notebook():
    settings, fit = dict(matplotlib.rcParams), dkqs.collapse(family(0, sizes=(16, 32, 64))[0])
    figure = fit.figure()
    assert figure._repr_png_().startswith(b"\x89PNG") and dict(matplotlib.rcParams) == settings
    assert figure.axes[0].xaxis.get_ticklabels()[0].get_fontfamily() == ["STIXGeneral"]
    assert {"p_c", "p_c_err", "figure"} <= set(dir(fit))
    for result in (
        fit,
        dkqs.solve("site", 1000, 0.5, 0.5),
        dkqs.evolve("site", 50, 0.5, 0.5, initial=9, steps=99),
    ):
        assert len(repr(result)) < 160
    assert python("import dkqs; print(round(dkqs.continuum.scaling_function().m, 2))") == "1.66\n"


@pytest.mark.parametrize(
    ("call", "right"),
    [
        (lambda: dkqs.solve("site", 10, 0.5, 0.5, metod="direct"), "method"),
        (lambda: dkqs.solve("exact", 10, rule="contact", paramters={"lambda": 3}), "parameters"),
        (lambda: dkqs.evolve("site", 10, 0.5, 0.5, initial=1, step=3), "steps"),
        (lambda: dkqs.collapse(family(0)[0], inv_mu=1), "inv_nu"),
        (lambda: dkqs.crossings(family(0)[0], prange=(0, 1)), "p_range"),
        (lambda: dkqs.read_tables("data.csv", skip_non_finite=True), "skip_nonfinite"),
    ],
)
def test_a_mistyped_keyword_names_the_nearest(call, right):
    with pytest.raises((TypeError, ValueError), match=f"nearest.* is '{right}'"):
        call()


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], "numpy pydantic"),
        (["--version"], "numpy"),
        (["collapse", "--help"], "numba matplotlib snakemake"),
        (["rules"], "numba pandas"),
    ],
)
def test_a_command_imports_only_what_it_uses(words, unwanted):
    run = subprocess.run([DKQS[0], "-X", "importtime", *DKQS[1:], *words], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0 and not imported & set(unwanted.split())


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (["solve", "exact"], ["--L", "6"]),
        (["evolve", "exact"], ["--L", "6", "--times", "1"]),
        (["extinction"], ["--L", "6", "--initial", "2"]),
        (["sensitivity", "exact"], ["--L", "6"]),
        (["solve-for", "L", "exact"], ["--tau", "5"]),
    ],
)
def test_every_command_takes_the_rule_in_the_same_ways(command, options, tmp_path, capsys):
    definition = "jumps: {+1: R0 * N * (1 - N / L), -1: N}"
    (tmp_path / "own.yaml").write_text(definition)
    outputs = set()
    for rule in ("sis", str(tmp_path / "own.yaml"), definition, f"{{{definition}}}"):
        for words in (
            [rule, *options],
            [*options[:2], "--json", rule, *options[2:]],
            ["--rule", rule, *options],
        ):
            assert main([*command, *words, "--json", "--set", "R0=2"]) == 0
            outputs.add(re.sub(r'"rule": "\w+"', "", capsys.readouterr().out))
    assert len(outputs) == 1
    assert main([*command, "sis", "--rule", "contact", *options]) == 2
    assert "give one rule" in capsys.readouterr().err


def test_a_search_takes_the_rule_and_the_short_forms_as_a_solve_does(capsys):
    assert main(["locate", "--rule", "domany_kinzel", "--vary", "p3", "--p2", "0.5"]) == 2
    assert "p3" in capsys.readouterr().err
    assert main(["locate", "--vary", "p"]) == 2
    assert "give a rule" in capsys.readouterr().err


def test_a_command_says_that_it_compiles_only_at_its_first_use(tmp_path):
    words = [*DKQS, "solve", "exact", "contact", "--L", "14", "--set", "lambda=3"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.run(words, env=environment, capture_output=True, text=True) for _ in "12")
    assert first.stderr.count("compiling") == 1 and not second.stderr and first.stdout == second.stdout
