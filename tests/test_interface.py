"""The manual's reference, and life in a notebook."""

import inspect
import subprocess
import sys

import matplotlib
import pytest
from families import family
from running import DKQS, ROOT

import dkqs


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
