"""The `dkqs` command."""

import argparse
import json
import math
import sys
import warnings
from pathlib import Path
from typing import Any, NoReturn

import dkqs
from dkqs import launch
from dkqs.fss.collapse import CollapseOptions
from dkqs.options import Options, describe
from dkqs.registry import MODELS
from dkqs.storage import whole_file

YES_OR_NO = {"auto": "auto", "yes": True, "no": False}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _print(values: dict[str, Any], as_json: bool) -> None:
    if as_json:
        lost = [
            name for name, value in values.items() if isinstance(value, float) and not math.isfinite(value)
        ]
        print(json.dumps({**values, **dict.fromkeys(lost)}, allow_nan=False))
        return
    for name, value in values.items():
        if not name.endswith("_err") and value != "":
            error = f" ± {values[f'{name}_err']:.2g}" if f"{name}_err" in values else ""
            parts = value if isinstance(value, list) else [value]
            text = ", ".join(
                f"{part:.{7 if error else 10}g}" if isinstance(part, float) else str(part) for part in parts
            )
            print(f"{name:20} {text}{error}")


def _solve(args: argparse.Namespace) -> None:
    options = {name: getattr(args, name) for name in Options.model_fields}
    _print(dkqs.solve(args.model, args.L, args.p1, args.p2, **options).scalars(), args.json)


def _collapse(args: argparse.Namespace) -> None:
    options: dict[str, Any] = {"correction": YES_OR_NO[args.correction]}
    for name in CollapseOptions.model_fields.keys() - options.keys():
        if (text := getattr(args, name)) is not None:
            options[name] = text.split(",") if "," in text or name == "sizes" else text
    CollapseOptions(**options)  # before any long read
    pairs = [item.partition("=") for item in args.columns.split(",") if item]
    if not all(name for _, _, name in pairs):
        raise ValueError(f"--columns looks like p=T,y=M or L=1,p=2,y=3, got {args.columns!r}")
    fit = dkqs.collapse(
        dkqs.read_tables(args.files, {role.strip(): name.strip() for role, _, name in pairs}), **options
    )
    _print(fit.summary(), args.json)
    if args.figure:
        with whole_file(args.figure) as partial:
            fit.figure().savefig(partial, format=args.figure.suffix[1:] or "png", dpi=170)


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
        point.add_argument(_flag(name), default=field.default, help=f"{field.description} (%(default)s)")

    collapse = commands.add_parser(
        "collapse",
        help="scaling collapse of your own tables",
        description="Fit y = L^-y_exponent f((p - p_c) L^inv_nu). Lists take commas: --window=-1,1",
    )
    collapse.add_argument("files", nargs="+", type=Path, metavar="FILE")
    collapse.add_argument("--columns", default="", help="names or numbers, as in p=T,y=M or L=1,p=2,y=3,dy=4")
    for name, field in CollapseOptions.model_fields.items():
        extras: dict[str, Any] = {"choices": YES_OR_NO, "default": "auto"} if name == "correction" else {}
        collapse.add_argument(_flag(name), help=field.description, **extras)
    collapse.add_argument("--figure", type=Path, help="write the fit's figure to this PNG or PDF")

    for command in (point, collapse):
        command.add_argument("--json", action="store_true", help="print strict JSON")
    return parser


def main(argv: list[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"dkqs: warning: {message}", file=sys.stderr)  # type: ignore[assignment]
            {"init": _init, "run": _run, "solve": _solve, "collapse": _collapse}[args.command](args)
    except (ValueError, OSError, dkqs.ConvergenceError) as error:
        print(f"dkqs: {describe(error)}", file=sys.stderr)
        return 1 if isinstance(error, dkqs.ConvergenceError) else 2
    return 0
