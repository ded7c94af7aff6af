"""Take a share of some long work."""

from pathlib import Path

from dkqs.workflow.jobs.shares import Share, load_work
from dkqs.workflow.stage import run_stage
from dkqs.workflow.stored.folder import Results


def main(output: Path) -> None:
    results = Results(output.parent.parent)
    share = load_work(results, output.stem)
    assert isinstance(share, Share)
    share.run(results)


if __name__ == "__main__":
    run_stage(main, output=Path)
