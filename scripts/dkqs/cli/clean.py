"""`dkqs clean`."""

import argparse
import contextlib
import os
from pathlib import Path

from dkqs.cli.examples import config_path
from dkqs.paper import require_studies
from dkqs.reading.yaml_config import read_config
from dkqs.workflow.cleaning import unused_files
from dkqs.workflow.config import Config, parse_config
from dkqs.workflow.jobs.question import Question
from dkqs.workflow.jobs.runs import Runs
from dkqs.workflow.jobs.search import Search
from dkqs.workflow.plan import run_name
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.ledger import Ledger


def _checked(name: str, directory: Path) -> Config:
    """Check a config as strictly as a run does, for a mistyped study would have its solves removed."""
    data = read_config(config_path(name))
    with contextlib.chdir(directory):
        config = parse_config(data)
        if config.paper:
            require_studies(study.name for study in config.studies)
        run_name(data, config)  # which reads the studies' own files
    return config


def clean(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """List the stored results that none of the configs uses, and remove them if asked."""
    parser.add_argument("configs", nargs="+", metavar="CONFIG", help="every config whose solves are to stay")
    parser.add_argument("--directory", type=Path, default=Path(), help="the folder that holds results/")
    parser.add_argument("--yes", action="store_true", help="remove them; without this they are only listed")
    args = parser.parse_args(words)
    configs = [_checked(name, args.directory) for name in args.configs]
    if args.yes and any((args.directory / ".snakemake/locks").glob("*")):
        raise ValueError(
            "a run is going on in this folder; wait for it, or if it was killed, run it with --unlock"
        )
    points = [point for config in configs for point in config.points]
    studies = {study.name for config in configs for study in config.studies}
    work: list[Search | Runs | Question] = []
    for config in configs:
        work += [*config.searches, *config.evolutions, *config.questions]
    results = Results(args.directory / "results")
    unused = unused_files(results, points, studies, work)
    if args.yes and unused:
        Ledger(results).begin()  # while the plans that name an earlier release's figures are still there
    for one in unused:
        print(f"{os.path.relpath(one.path)}: {one.reason}")
        if args.yes:
            one.discard(results)
    if not unused:
        print("Nothing is unused.")
    elif args.yes:
        print("These are removed.")
    else:
        print("Nothing is removed yet; add --yes to remove these.")
