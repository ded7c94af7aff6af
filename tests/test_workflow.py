import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml

from dkqs.config import parse_config

ROOT = Path(__file__).parent.parent
QUICK = ROOT / "config/quick.yaml"
STUDY = {"name": "mine", "model": "site", "L": 10, "p1": 0.5, "p2": 0.5}


def snakemake(folder, config):
    command = ["-c2", "-s", ROOT / "Snakefile", "--directory", folder, "--configfile", config]
    return subprocess.run([sys.executable, "-m", "snakemake", *command], capture_output=True, text=True)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick run")
    run = snakemake(folder, QUICK)
    assert run.returncode == 0, run.stderr
    return folder / "results"


def test_quick_numbers(results):
    qs = pd.read_parquet(results / "qs.parquet").set_index(["model", "L", "p1"])
    assert len(qs) == 4 * 14 + 1 and qs.index.is_unique
    assert qs.loc[("site", 1000, 0.5), "m"] == pytest.approx(1.5989990187, rel=1e-8)
    assert qs.loc[("site", 1000, 0.7), "log_tau"] == pytest.approx(188.68212531, rel=1e-8)
    assert qs.loc["pair", "mean_Z"].item() == pytest.approx(1.8341503842, rel=1e-8)
    fits = pd.read_parquet(results / "fits.parquet").set_index(["analysis", "quantity"]).sort_index()
    assert fits.loc[[("power_laws", "tau_exponent")], "value"].item() == pytest.approx(0.5, abs=0.01)
    assert fits.loc[[("crossings", "p_c")], "value"].item() == pytest.approx(0.5, abs=0.002)
    assert "add sizes" in fits.loc[[("power_laws", "unsupported")], "note"].item()


def test_a_users_config_stands_alone(results):
    assert not (results / "claims.parquet").exists()
    assert len(list(results.glob("figures/*"))) == len(list(results.glob("figures/study_*"))) == 8
    assert (results / "report.html").read_text().count("data:image/png") == 4


def test_every_table_is_stamped(results):
    tables = list(results.rglob("*.parquet"))
    assert any(path.parent.name == "gamma" for path in tables)
    for path in tables:
        assert {b"dkqs.format_version", b"dkqs.version", b"dkqs.code_hash"} <= pq.read_schema(
            path
        ).metadata.keys()


def test_second_run_does_nothing(results):
    assert "Nothing to be done" in snakemake(results.parent, QUICK).stderr


def test_bad_config_stops_before_any_job(tmp_path):
    (tmp_path / "bad.yaml").write_text(yaml.dump({"studies": [{**STUDY, "analysis": []}]}))
    run = snakemake(tmp_path, tmp_path / "bad.yaml")
    assert run.returncode == 2 and "Traceback" not in run.stderr
    assert "'mine'" in run.stderr and "'analyses'" in run.stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"L": 10.5}, "L"),
        ({"p1": 1.2}, "p1"),
        ({"p2": []}, "p2"),
        ({"p1": 0, "p2": 0}, "no QS"),
        ({"tol": 0}, "tol"),
    ],
)
def test_config_errors_name_the_study_and_key(change, cause):
    with pytest.raises(ValueError, match=f"study 'mine'.*{cause}"):
        parse_config({"studies": [{**STUDY, **change}]})


def test_grids_are_decimal():
    study = {**STUDY, "L": ["1e2", 100.0, 10], "p1": {"from": 0.1, "to": 0.3, "step": 0.1}}
    parsed = parse_config({"studies": [study]}).studies[0]
    assert (parsed.L, parsed.p1) == ([10, 100], [0.1, 0.2, 0.3])


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.name)
def test_shipped_configs_are_valid(path):
    assert parse_config(yaml.safe_load(path.read_text())).paper == (path.name == "config.yaml")


def test_dependency_lists_are_in_step():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert conda == ["python" + project["requires-python"], *project["dependencies"]]
    pinned = {line.split("==")[0].lower() for line in (ROOT / "constraints.txt").read_text().splitlines()}
    assert {
        name.split(">=")[0] for name in project["dependencies"] + project["optional-dependencies"]["dev"]
    } <= pinned
