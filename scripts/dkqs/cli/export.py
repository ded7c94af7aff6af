"""`dkqs export`."""

import argparse
from pathlib import Path

from dkqs.files import whole_file
from dkqs.workflow.report.exporting import exports
from dkqs.workflow.stored.folder import Results


def export(parser: argparse.ArgumentParser, words: list[str]) -> None:
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="where to write (results/csv)")
    parser.add_argument("--directory", type=Path, default=Path(), help="the folder that holds results/")
    parser.add_argument("--distributions", action="store_true", help="also write p(N) and the profiles")
    args = parser.parse_args(words)
    results = Results(args.directory / "results")
    for name, content in exports(results, args.distributions):
        path = (args.folder or results.root / "csv") / name
        with whole_file(path) as partial:
            partial.write_bytes(content)
        print(f"Wrote {path}")
