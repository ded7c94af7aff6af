"""`dkqs export`."""

import argparse
from pathlib import Path

from dkqs.workflow.report.exporting import exports
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.ledger import export_file, exported_files


def export(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Write the tables of a results folder in forms that other programs read."""
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="where to write (results/csv)")
    parser.add_argument("--directory", type=Path, default=Path(), help="the folder that holds results/")
    parser.add_argument(
        "--distributions", action="store_true", help="also write p(N), and the profiles of strips"
    )
    args = parser.parse_args(words)
    results = Results(args.directory / "results")
    folder = args.folder or results.root / "csv"
    earlier = exported_files(results, folder)
    written = []
    for name, content in exports(results, args.distributions):
        path = folder / name
        if notice := export_file(results, path, content):
            print(notice)
        written.append(path)
        print(f"Wrote {path}")
    for path in earlier:
        if path not in written:
            print(f"{path} is from an earlier export, and may be out of date")
