"""Draw the paper's figures."""

from pathlib import Path

from dkqs.config import Config
from dkqs.figures.paper import FIGURES
from dkqs.figures.style import save
from dkqs.run import PaperRun
from dkqs.stage import run_stage


def main(config: Config, tables: list[Path], folder: Path) -> None:
    run = PaperRun.load(config, *tables)
    for name, draw in FIGURES.items():
        save(draw(run), folder, name)


if __name__ == "__main__":
    run_stage(main, config=Config, tables=list, folder=Path)
