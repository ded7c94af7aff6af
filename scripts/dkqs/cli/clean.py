"""`dkqs clean`."""

import argparse
import os
from pathlib import Path

from dkqs.cli.examples import config_path
from dkqs.reading.yaml_config import read_config
from dkqs.workflow.cleaning import unused_files
from dkqs.workflow.config import parse_config
from dkqs.workflow.folder import Results


def clean(parser: argparse.ArgumentParser, words: list[str]) -> None:
    parser.add_argument("configs", nargs="+", metavar="CONFIG", help="every config whose solves are to stay")
    parser.add_argument("--directory", type=Path, default=Path(), help="the folder that holds results/")
    parser.add_argument("--yes", action="store_true", help="remove them; without this they are only listed")
    args = parser.parse_args(words)
    configs = [parse_config(read_config(config_path(name)), checked=True) for name in args.configs]
    if args.yes and any((args.directory / ".snakemake/locks").glob("*")):
        raise ValueError(
            "a run is going on in this folder; wait for it, or if it was killed, run it with --unlock"
        )
    points = [point for config in configs for point in config.points]
    studies = {study.name for config in configs for study in config.studies}
    searches = {search.name for config in configs for search in config.searches}
    unused = unused_files(Results(args.directory / "results"), points, studies, searches)
    for one in unused:
        print(f"{os.path.relpath(one.path)}: {one.reason}")
        if args.yes:
            one.discard()
    if not unused:
        print("Nothing is unused.")
    else:
        print("These are removed." if args.yes else "Nothing is removed yet; add --yes to remove these.")
