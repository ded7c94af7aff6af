"""The `dkqs` command."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NoReturn

import dkqs
from dkqs import fit_commands, launch
from dkqs.options import Options, describe
from dkqs.printing import flag, print_values
from dkqs.registry import MODELS


def _solve(args: argparse.Namespace) -> None:
    options = {name: getattr(args, name) for name in Options.model_fields}
    print_values(dkqs.solve(args.model, args.L, args.p1, args.p2, **options).scalars(), args.json)


def _init(args: argparse.Namespace) -> None:
    path = launch.write_starter(args.folder, args.example)
    print(f"Wrote {path}. Edit it, and in that folder: dkqs run {path.name}")


def _run(args: argparse.Namespace) -> NoReturn:
    launch.run(args.config, args.options)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="dkqs", description="QS states of the Domany-Kinzel automaton.")
    parser.add_argument("--version", action="version", version=dkqs.__version__)
    commands = parser.add_subparsers(required=True, dest="command")

    init = commands.add_parser("init", help="write a commented starter config")
    init.add_argument("folder", type=Path, metavar="DIR")
    init.add_argument("--example", choices=launch.examples(), default="starter", help="default: %(default)s")

    run = commands.add_parser("run", help="run the workflow in the current folder")
    run.add_argument("config", help=f"a file, or one of {', '.join(launch.examples())}")
    run.add_argument("options", nargs=argparse.REMAINDER, help="targets and options of snakemake")

    point = commands.add_parser("solve", help="solve one point")
    point.add_argument("model", choices=MODELS)
    point.add_argument("--L", type=float, required=True, help="sites on the ring")
    point.add_argument("--p1", type=float, required=True, help="probability with one active neighbour")
    point.add_argument("--p2", type=float, required=True, help="probability with two active neighbours")
    for name, field in Options.model_fields.items():
        point.add_argument(flag(name), default=field.default, help=f"{field.description} (%(default)s)")

    point.add_argument("--json", action="store_true", help="print strict JSON")

    fit_commands.add_parsers(commands)
    for command, action in ((init, _init), (run, _run), (point, _solve)):
        command.set_defaults(action=action)
    return parser


def main(argv: list[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"dkqs: warning: {message}", file=sys.stderr)  # type: ignore[assignment]
            args.action(args)
    except (ValueError, OSError, dkqs.ConvergenceError) as error:
        print(f"dkqs: {describe(error)}", file=sys.stderr)
        return 1 if isinstance(error, dkqs.ConvergenceError) else 2
    return 0
