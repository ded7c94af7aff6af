"""Draw those of the paper's figures whose studies have changed."""

from dataclasses import replace
from functools import partial

from dkqs.paper.figures import FIGURES, paper_figure
from dkqs.paper.tables import PaperRun
from dkqs.workflow.analyses.fingerprints import fingerprints
from dkqs.workflow.drawing.figure_files import figure_files
from dkqs.workflow.stage import Run
from dkqs.workflow.stored.cache import Files, key_of, write_cached
from dkqs.workflow.tables import all_rows

# A figure is given these studies alone, so it cannot come to depend on another unnoticed.
STUDIES_OF = {
    "fig1_phase_diagram": ["exact_line"],  # and every simulation
    "fig2_evolution": ["site_critical"],
    "fig3_relaxation": ["site_critical"],
    "fig4_distributions": ["site_shapes"],
    "fig5_site_density": ["site_transition"],
    "fig6_moment_ratio": ["site_critical", "pair_critical"],
    "fig7_scaling": ["site_critical", "site_over_p2"],
    "fig8_pair_density": ["pair_transition"],
    "fig9_joint_distribution": ["pair_critical"],
    "models_compared": ["compare_site", "compare_pair", "compare_exact", "compare_simulation"],
}


def _drawn(name: str, run: Run, studies: list[str]) -> Files:
    tables = PaperRun.load(run, studies)
    tables = replace(tables, fits=tables.fits.query("study in @studies"))
    return figure_files(paper_figure(name, tables), name)


def draw_paper(run: Run) -> None:
    """Write the paper's figures. Those that have not changed come from the cache."""
    keys = fingerprints(run.config, run.results, all_rows(run.results, run.config.grids))
    simulated = [study.name for study in run.config.grids if study.solver.has_noise]
    tasks = {}
    for name in FIGURES:
        studies = STUDIES_OF[name]
        if name == "fig1_phase_diagram":
            studies = studies + simulated
        key = key_of(name, *(keys[study] for study in studies))
        tasks[key] = partial(_drawn, name, run, studies)
    write_cached(run.results, "paper", tasks)
