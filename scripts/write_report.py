"""Write the HTML report."""

from dkqs.files import whole_file
from dkqs.paper.figures import FIGURES
from dkqs.workflow.report.page import render_report
from dkqs.workflow.stage import Run, run_stage


def main(run: Run) -> None:
    captions = {name: str(draw.__doc__) for name, draw in FIGURES.items() if run.config.paper}
    with whole_file(run.results.report) as partial:
        partial.write_text(render_report(run.config, run.results, captions), encoding="utf-8")


if __name__ == "__main__":
    run_stage(main, run=Run.of)
