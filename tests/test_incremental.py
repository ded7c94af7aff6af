import os
import shutil

import pandas as pd
from running import STUDY, Project, copy_of_checkout

import dkqs
from dkqs.provenance import PACKAGE, solver_files

PAIR = {**STUDY, "name": "other", "model": "pair", "L": 12}


def test_edits_solve_only_what_is_new_and_end_as_a_clean_run(tmp_path):
    project = Project(tmp_path / "edited")
    grid = {**STUDY, "L": [10, 20], "p1": [0.4, 0.5]}
    twin = {**STUDY, "name": "twin"}
    assert len(project.run([grid, twin])) == 4
    grid |= {"L": [10, 20, 30]}
    assert project.run([grid, twin]) == [(30, 0.4, 0.5), (30, 0.5, 0.5)]
    grid |= {"L": 10, "p1": [0.4, 0.45, 0.5], "p2": [0.5, 0.7]}
    assert project.run([grid, twin]) == [(10, 0.4, 0.7), (10, 0.45, 0.5), (10, 0.45, 0.7), (10, 0.5, 0.7)]
    assert len(project.table()) == 6

    # Back to removed points, renamed and reordered, with no help from Snakemake's records.
    shutil.rmtree(project.folder / ".snakemake")
    final = [
        twin,
        {**STUDY, "name": "renamed", "L": [10, 20, 30], "p1": [0.4, 0.5], "analyses": "power_laws"},
    ]
    assert project.run(final, "fits") == []
    clean = Project(tmp_path / "clean")
    clean.run(final, "fits")
    for name in ("qs", "fits"):
        pd.testing.assert_frame_equal(project.table(name), clean.table(name), check_exact=True)
    last = dkqs.with_distributions(project.table(), project.results).iloc[-1]
    assert (last.p_N == dkqs.solve("site", 30, 0.5, 0.5).p_N).all()

    shutil.rmtree(project.folder / ".snakemake")
    assert project.run([grid, twin]) == [] and len(project.table()) == 6


def test_only_the_models_that_a_change_affects_are_solved_again(tmp_path):
    checkout = copy_of_checkout(tmp_path / "checkout")
    project, studies = Project(tmp_path / "run", checkout), [STUDY, PAIR]
    assert len(project.run(studies)) == 2

    def edit(name):
        with (checkout / "scripts/dkqs" / name).open("a") as file:
            file.write("\nCHANGED = True\n")

    edit("figures/style.py")
    for path in [*checkout.rglob("*"), *project.results.glob("gamma/*"), *project.results.glob("plan/*")]:
        os.utime(path)
    project.checkout = checkout = checkout.rename(tmp_path / "reinstalled")
    assert project.run([{**STUDY, "analyses": ["collapse"], "collapse": {"window": [-1, 1]}}, PAIR]) == []

    shutil.rmtree(project.folder / ".snakemake")
    edit("coarse/site.py")
    assert project.run(studies) == [(10, 0.5, 0.5)]
    shutil.rmtree(project.folder / ".snakemake")
    assert project.run([STUDY, {**PAIR, "tol": "1e-8"}]) == [(12, 0.5, 0.5)]
    assert project.table()["tol"].tolist() == [1e-8, 1e-12]


def test_each_model_depends_on_its_own_code():
    files = {
        model: {str(path.relative_to(PACKAGE)) for path in solver_files(model)}
        for model in ("site", "pair", "exact", "simulation")
    }
    for name, models in {
        "solvers.py": {"site", "pair", "exact"},
        "coarse/newton.py": {"site"},
        "models/pair_tiles.py": {"pair"},
        "coarse/cut.py": {"pair"},
        "gamma.py": {"pair"},
        "models/rings.py": {"exact"},
        "models/multispin.py": {"simulation"},
        "result.py": set(files),
        "fss/collapse.py": set(),
    }.items():
        assert {model for model in files if name in files[model]} == models, name
