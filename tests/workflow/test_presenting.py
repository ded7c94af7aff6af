"""What a user sees: numbers, exports, the report's parts and the terminal."""

import io
import os
import pty
import re
import shutil
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from running import DKQS, ROOT, STUDY, Project

import dkqs
from dkqs import typeset
from dkqs.cli import main
from dkqs.rules.shipped import as_rule
from dkqs.workflow.report.exporting import as_csv, as_latex
from dkqs.workflow.report.history import history
from dkqs.workflow.report.trends import trend_of
from dkqs.workflow.stored import cache
from dkqs.workflow.stored.folder import Results


def test_a_printed_number_reads_back_as_its_value_and_error():
    rng = np.random.default_rng(0)
    for value, error in zip(rng.normal(size=500) * 30, 10 ** rng.uniform(-9, 3, 500), strict=True):
        shown, bracket = re.fullmatch(r"(.*)\((.*)\)", typeset.with_error(value, error)).groups()
        unit = 1 if "." in bracket else 10.0 ** Decimal(shown).as_tuple().exponent
        assert float(bracket) * unit == pytest.approx(error, rel=0.051)
        assert abs(float(shown) - value) <= 0.051 * error
        assert abs(float(typeset.plus_minus(value, error).split()[0]) - value) <= 0.051 * error


def test_text_stays_text_in_csv_and_latex():
    notes = ["=1+1", "@cmd", "-2", 'a, "b"\nc', r"\input{x} 50% $_&#"]
    fits = pd.DataFrame(
        {
            "study": "a_b",
            "analysis": "collapse",
            "quantity": "p_c",
            "p1": -0.1,
            "value": 0.1 + 0.2,
            "error": 0.01,
        }
        | {"sizes": [np.array([8, 10**6])] * 5, "quality": 1.0, "choices": "", "note": notes}
    )
    back = pd.read_csv(io.BytesIO(as_csv(fits)))
    assert back["note"].tolist() == ["'=1+1", "'@cmd", "'-2", *notes[3:]]
    assert back.loc[0, ["p1", "value", "sizes"]].tolist() == [-0.1, 0.1 + 0.2, "8 1000000"]
    latex = as_latex(fits).decode()
    assert r"\textbackslash{}input\{x\} 50\% \$\_\&\#" in latex and r"a\_b" in latex
    assert "$p_c$ & $0.300(10)$" in latex and "$8$--$10^{6}$" in latex


def test_a_history_follows_its_rule():
    spreading = history(as_rule({"rates": {"10 -> 11": 1}}).at(()))
    assert (np.diff(spreading, axis=0) >= 0).all() and spreading[-1].all()
    shifting = history(as_rule({"probabilities": {f"1{rest:02b} -> 1": 1 for rest in range(4)}}).at(()))
    assert (shifting[1:] == np.roll(shifting[:-1], 1, axis=1)).all()
    density = history(as_rule("site_percolation").at((0.85,)))[30:].mean()
    assert density == pytest.approx(dkqs.solve("exact", 14, 0.85, 0.85).rho, abs=0.01)


def test_the_cache_repeats_only_what_is_new_or_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    results, made = Results(tmp_path), []
    a, b, c = map(cache.key_of, "abc")

    def ask(*keys):
        made.clear()
        tasks = {key: lambda key=key: made.append(key) or {"file": key.encode()} for key in keys}
        assert cache.cached(results, "stage", tasks) == {key: {"file": key.encode()} for key in keys}
        return made

    assert ask(a, b) == [a, b] and ask(b, c) == [c]
    (results.cache / f"stage_{b}.zip").write_text("damaged")
    (results.cache / "stage_mine.zip").write_text("the user's")
    assert ask(b, c) == [b] and len(list(results.cache.iterdir())) == 3


def test_latex_gets_no_sign_that_it_lacks():
    assert (
        typeset.latex_text("ξ Δ µ Α é p₁ 日") == r"$\xi$ $\Delta$ $\mu$ $\mathrm{A}$ \'{e} p$_1$ {[U+65E5]}"
    )
    assert typeset.latex_text("".join(map(chr, range(0x3000)))).isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
def test_every_sign_compiles_without_packages(tmp_path):
    signs = typeset.latex_text(" ".join(map(chr, range(0x2300))))
    (tmp_path / "signs.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{signs}\end{{document}}".replace(" ", "\n")
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "signs.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout


def test_many_fits_become_a_small_plot():
    fits = pd.DataFrame(
        {"quantity": "p_c", "p1": np.nan, "p2": [0, 0.25, 1], "value": [0.8, 0.7, 0.5], "error": 0.05}
    )
    trend = trend_of(fits, "p_c", ["p1", "p2"], "p1")
    assert trend.x_labels == ("p2", "0", "1") and trend.y_labels == ("p1_c", "0.45", "0.85")
    (left, top, bar), (middle, _, _), (right, bottom, _) = trend.marks
    assert (middle - left) / (right - left) == pytest.approx(0.25) and (bottom - top) / bar == pytest.approx(
        6, rel=0.01
    )


def test_a_result_prints_only_what_its_model_gives(capsys):
    assert main(["solve", "mps", "--L", "6", "--p1", "0.7", "--p2", "0.7"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert "tau_R" in names and not {"skewness", "residual", "discretisation_error"} & set(names)
    assert "tau_R" not in repr(dkqs.solve("simulation", 8, 0.7, 0.7, steps=1e5))


def on_a_terminal(command, folder):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    run = subprocess.Popen(command, cwd=folder, stdout=theirs, stderr=theirs, env=environment)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal:
        try:
            while part := terminal.read(4096):
                shown += part
        except OSError:  # which is how a terminal ends
            pass
    assert run.wait() == 0, shown
    return shown.decode()


def test_a_long_solve_shows_progress_on_a_terminal_alone(tmp_path):
    code = "import dkqs.numerics.progress as p, dkqs; p.SECONDS_UNSEEN = 0; dkqs.solve('mps', 30, 0.71, 0.71)"
    assert re.search(
        r"solving, \d+ s: strip of \d+ sites", on_a_terminal([sys.executable, "-c", code], tmp_path)
    )
    quiet = subprocess.run([sys.executable, "-c", code.replace("30", "12")], capture_output=True, check=True)
    assert quiet.stderr == b""


@pytest.mark.long
def test_a_run_on_a_terminal_then_an_edit_then_an_export(tmp_path):
    project = Project(tmp_path)
    fitted = {**STUDY, "name": "fitted", "L": [20, 40, 80], "analyses": "power_laws"}
    project.write([fitted, STUDY])
    shown = on_a_terminal([*DKQS, "run", "config.yaml", "-c2"], tmp_path)
    assert "━" in shown and " left" in shown and "localrule" not in shown
    assert re.search(r"⟨N⟩ ~ L\^0\.\d+\(\d+\)", shown) and shown.split()[-1] == str(
        project.results / "report.html"
    )
    assert "localrule aggregate" in next(tmp_path.glob(".snakemake/log/*")).read_text()

    project.run([fitted, {**STUDY, "L": [10, 11]}], "all")
    logs = project.results / "logs"
    assert "1 are reused, and 0 are new" in (logs / "fit_studies.log").read_text()
    assert "6 are reused, and 1 are new" in (logs / "plot_study.log").read_text()
    assert project.output.split()[-1] == str(project.results / "report.html")

    assert main(["export", "--directory", str(tmp_path), "--distributions"]) == 0
    qs, spread = (pd.read_csv(project.results / f"csv/{name}.csv") for name in ("qs", "distributions"))
    assert qs["m"].tolist() == project.table()["m"].tolist()
    assert (spread["N"] * spread["p_N"]).groupby(spread["L"]).sum().tolist() == pytest.approx(
        qs["mean_N"].tolist()
    )


def test_the_results_of_version_0_1_are_exported(tmp_path, capsys):
    released = shutil.copytree(ROOT / "tests/released", tmp_path / "released")
    assert main(["export", str(tmp_path), "--directory", str(released), "--distributions"]) == 0
    assert len(pd.read_csv(tmp_path / "qs.csv")) == len(
        pd.read_parquet(ROOT / "tests/released/results/qs.parquet")
    )
    assert (
        main(["export", "--directory", str(tmp_path)]) == 2 and "run the workflow" in capsys.readouterr().err
    )
