"""`dkqs extinction`."""

import argparse
from typing import Any

from dkqs import api
from dkqs.cautions import as_plain_data
from dkqs.cli.points import add_initial, add_rule, initial_of, parameters_of, rule_of
from dkqs.cli.printing import print_values


def extinction(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Print the mean time to the end from one start, and the chance of each way to end."""
    parser.add_argument("--L", type=float, help="the population's scale; a matrix has none")
    add_rule(parser)
    add_initial(parser)
    parser.add_argument("--json", action="store_true", help="print strict JSON")
    args = parser.parse_intermixed_args(words)
    found = api.extinction(
        args.L, rule=rule_of(args), parameters=parameters_of(args), initial=initial_of(args)
    )
    values: dict[str, Any] = {"time": found.time, "log_time": found.log_time}
    if args.json:
        values |= {"ends": found.ends, **as_plain_data(found.cautions)}
    else:
        values |= {f"ends.{name}": share for name, share in found.ends.items()}
    print_values(values, args.json)
