"""Draw the paper's figures."""

from dkqs.figures.style import save
from dkqs.paper.figures import FIGURES, paper_figure
from dkqs.paper.tables import PaperRun
from dkqs.workflow.stage import Run, run_stage


def main(run: Run) -> None:
    tables = PaperRun.load(run)
    for name in FIGURES:
        save(paper_figure(name, tables), run.results.figures, name)


if __name__ == "__main__":
    run_stage(main, run=Run.of)
