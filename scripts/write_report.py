"""Write the HTML report."""

from pathlib import Path

from dkqs.config import Config
from dkqs.report import render_report
from dkqs.stage import run_stage
from dkqs.storage import read_table, whole_file


def main(config: Config, qs: Path, fits: Path, claims: list[Path], images: list[Path], output: Path) -> None:
    verdicts = read_table(claims[0]) if claims else None
    page = render_report(config, read_table(qs), read_table(fits), verdicts, images)
    with whole_file(output) as partial:
        partial.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    run_stage(main, config=Config, qs=Path, fits=Path, claims=list, images=list, output=Path)
