import re
import runpy
import shutil
import subprocess

import nbformat
import pandas as pd
import pytest
import yaml
from nbclient import NotebookClient
from running import DKQS, ROOT

import dkqs

EXAMPLES = ROOT / "examples"
Z = 1.580745


@pytest.mark.long
def test_the_config_of_an_own_rule(tmp_path):
    subprocess.run([*DKQS, "run", EXAMPLES / "own_rule.yaml", "fits"], cwd=tmp_path, check=True)
    z = pd.read_parquet(tmp_path / "results/fits.parquet").set_index("quantity").loc["z"]
    assert abs(z["value"] - Z) < 3 * z["error"] < 0.1


@pytest.mark.long
def test_the_script_that_finds_a_threshold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = runpy.run_path(EXAMPLES / "threshold.py")["fit"]
    # The line p2 = (1 + p1) / 2 meets the critical line between its points at p2 = 0.8 and 0.9.
    assert 0.630537 < fit.p_c < 0.67602 and abs(fit.z - Z) < 3 * fit.z_err < 0.02
    assert (tmp_path / "convergence.png").exists()


def test_the_notebook(tmp_path):
    shutil.copy(EXAMPLES / "density.csv", tmp_path)
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    *_, fit, figure = (cell.outputs[-1].data for cell in notebook.cells if cell.cell_type == "code")
    assert float(re.search(r"p_c=([\d.]+)", fit["text/plain"])[1]) == pytest.approx(0.705485, abs=1e-3)
    assert "image/png" in figure


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == dkqs.__version__
