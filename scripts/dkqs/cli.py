"""The `dkqs` command."""

import argparse
import json
import math
import sys

from dkqs import ConvergenceError, __version__, solve
from dkqs.models import MODELS
from dkqs.options import Options, describe


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="dkqs", description="QS states of the Domany-Kinzel automaton.")
    parser.add_argument("--version", action="version", version=__version__)
    point = parser.add_subparsers(required=True, dest="command").add_parser("solve", help="solve one point")
    point.add_argument("model", choices=MODELS)
    point.add_argument("--L", type=float, required=True, help="sites on the ring")
    point.add_argument("--p1", type=float, required=True, help="probability with one active neighbour")
    point.add_argument("--p2", type=float, required=True, help="probability with two active neighbours")
    for name, field in Options.model_fields.items():
        point.add_argument("--" + name.replace("_", "-"), default=field.default, help="default: %(default)s")
    point.add_argument("--json", action="store_true", help="print strict JSON")
    return parser


def main(argv: list[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    options = {name: getattr(args, name) for name in Options.model_fields}
    try:
        scalars = solve(args.model, args.L, args.p1, args.p2, **options).scalars()
    except (ValueError, ConvergenceError) as error:
        print(f"dkqs: {describe(error)}", file=sys.stderr)
        return 2 if isinstance(error, ValueError) else 1
    if args.json:
        lost = [
            name for name, value in scalars.items() if isinstance(value, float) and not math.isfinite(value)
        ]
        print(json.dumps({**scalars, **dict.fromkeys(lost)}, allow_nan=False))
    else:
        for name, value in scalars.items():
            print(f"{name:9} {value:.10g}" if isinstance(value, float) else f"{name:9} {value}")
    return 0
