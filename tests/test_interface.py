"""Programs written for version 0.1, the manual's reference, and life in a notebook."""

import inspect
import subprocess
import sys
import types

import matplotlib
import numpy as np
import pytest
from families import family
from running import DKQS, ROOT

import dkqs

# The modules of version 0.1, with the names in them that programs were told of.
RELEASED = {
    "": "ConvergenceError Fit NoQSStateError Result UnsupportedFit __version__ bulirsch_stoer "
    "collapse critical_point "
    "crossings effective_exponents evolve extrapolate_crossings limit power_law read_tables solve threshold "
    "with_distributions",
    "meanfield": "Array site_map site_critical_p1 site_density ratio pair_map pair_critical_p1 "
    "pair_density full_ring_lingers",
    "continuum": "X_MAX ScalingFunction scaling_function BirthDeathState contact_process malthus_verhulst",
    "gamma": "GammaTable gamma gamma_table",
    "chain": "Chain Marginal Solution Step require_dense MAX_DENSE_STATES LOG_SMALLEST_SCALE",
    "registry": "MODELS Model get_model SOLVER_OPTIONS",
    "api": "solve evolve check_point",
    "options": "Options decimal describe",
    "result": "Result moments summarise",
    "config": "Config Study DataStudy Point parse_config",
    "storage": "read_table write_table whole_file FORMAT_VERSION",
    "tables": "with_distributions DISTRIBUTIONS",
    "models.site": "SiteChain",
    "models.pair": "PairChain",
    "models.exact": "ExactChain",
    "models.simulation": "WARM_UP",
    "fss.collapse": "CollapseOptions collapse",
    **dict.fromkeys(
        [
            "analyses",
            "claims",
            "cli",
            "coarse",
            "coarse.checked",
            "coarse.cut",
            "coarse.newton",
            "coarse.nodes",
            "coarse.pair",
            "coarse.site",
            "costs",
            "errors",
            "evolution",
            "figures.fits",
            "figures.paper",
            "figures.studies",
            "figures.style",
            "grids",
            "jit",
            "jobs",
            "launch",
            "models.multispin",
            "models.pair_tiles",
            "models.rings",
            "models.sweep",
            "paper_data",
            "plan",
            "progress",
            "provenance",
            "reading.columns",
            "reading.delimited",
            "reading.tables",
            "reading.text",
            "reading.yaml_config",
            "report",
            "run",
            "solvers",
            "spectrum",
            "stage",
            "threads",
            "version",
        ],
        "",
    ),
}


def python(code):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_the_modules_and_names_of_version_0_1_can_be_imported():
    lines = [f"import dkqs.{module}".rstrip(".") for module in RELEASED]
    lines += [
        f"from dkqs.{module} import {name}".replace(". ", " ")
        for module, names in RELEASED.items()
        for name in names.split()
    ]
    python("\n".join(lines))
    assert set(RELEASED[""].split()) <= set(dkqs.__all__)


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
