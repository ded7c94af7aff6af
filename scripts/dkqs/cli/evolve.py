"""`dkqs evolve`."""

import argparse
import sys

import pandas as pd

from dkqs import api
from dkqs.cautions import codes_of
from dkqs.cli.points import add_checkpoints, add_initial, add_point, initial_of, point_of
from dkqs.cli.printing import print_values

GIVEN_SURVIVAL = (
    "mean_N, m, the means, gamma, skewness and kurtosis are given survival; activity is over all runs"
)


def evolve(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Follow one start, and print a row for each time."""
    add_point(parser, options=("seed", "overflow"))
    add_initial(parser)
    parser.add_argument("--times", type=float, nargs="+", required=True, metavar="T", help="to report")
    parser.add_argument("--runs", type=float, default=1000, help="of a simulation (%(default)s)")
    add_checkpoints(parser)
    parser.add_argument("--json", action="store_true", help="print strict JSON in place of CSV")
    args = parser.parse_intermixed_args(words)
    found = api.evolve(
        **point_of(args),
        initial=initial_of(args),
        times=args.times,
        runs=args.runs,
        checkpoints=args.checkpoints,
    )
    columns = {name: series.tolist() for name, series in found.columns().items()}
    if args.json:
        # A column like the others, so that the output is still a table.
        print_values(columns | {"cautions": [codes_of(found.cautions)] * len(found.t)}, as_json=True)
    else:
        pd.DataFrame(columns).to_csv(sys.stdout, index=False, lineterminator="\n")
        print(f"dkqs: {GIVEN_SURVIVAL}", file=sys.stderr)
