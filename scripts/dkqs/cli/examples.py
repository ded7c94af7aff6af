"""`dkqs init`, and the configs that come with the package."""

import argparse
from pathlib import Path

from dkqs.workflow.stored.provenance import WORKFLOW


def examples() -> dict[str, Path]:
    """The shipped configs, by the names that the commands know them by."""
    paths = {}
    for path in sorted(WORKFLOW.glob("config/*.yaml")):
        name = "paper" if path.stem == "config" else path.stem
        paths[name] = path
    return paths


def config_path(given: str | Path) -> Path:
    """A file, or else a shipped config of that name."""
    if Path(given).is_file():
        return Path(given)
    return examples().get(str(given), Path(given))


def init(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Copy a shipped config into a folder."""
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--example", choices=examples(), default="starter", help="default: %(default)s")
    args = parser.parse_args(words)
    path = args.folder / "config.yaml"
    if path.exists():
        raise ValueError(f"{path} exists already; move it, or choose another folder")
    args.folder.mkdir(parents=True, exist_ok=True)
    path.write_bytes(examples()[args.example].read_bytes())
    print(f"Wrote {path}. Edit it, and in that folder: dkqs run {path.name}")
