"""`dkqs solve-for`, `dkqs sensitivity` and `dkqs site-effects`."""

import argparse
import sys

from dkqs import questions
from dkqs.cautions import as_plain_data, collected, issue
from dkqs.cli.points import add_point, point_of, print_result
from dkqs.cli.printing import print_values
from dkqs.models.registry import Options
from dkqs.workflow.report.exporting import as_csv


def solve_for(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Print the size or the parameter at which the lifetime reaches a time, and the QS state there."""
    parser.add_argument("name", help="a parameter, or L; any value that it is given is the first guess")
    add_point(parser, Options.model_fields)
    parser.add_argument("--tau", type=float, required=True, help="the lifetime to reach")
    parser.add_argument(
        "--between", type=float, nargs=2, metavar=("LOW", "HIGH"), help="search only this range"
    )
    parser.add_argument("--json", action="store_true", help="print strict JSON")
    args = parser.parse_intermixed_args(words)
    given = point_of(args)
    goal = {"tau": args.tau, "between": args.between}
    value, error, solved = questions.answer_for(args.name, given.pop("model"), given.pop("L"), goal, given)
    answer = {"solved_for": args.name, "value": value}
    if solved.point.model.has_noise:
        answer["value_err"] = error
    assert solved.result is not None
    print_result(solved.result, args.json, answer)


def sensitivity(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Print the derivatives with respect to each parameter's logarithm."""
    add_point(parser, Options.model_fields)
    parser.add_argument("--json", action="store_true", help="print strict JSON")
    args = parser.parse_intermixed_args(words)
    with collected() as cautions:
        table = questions.sensitivity(**point_of(args))
    issue(cautions)
    if args.json:
        print_values(table.reset_index().to_dict("list") | as_plain_data(cautions), as_json=True)
    else:
        print("The derivatives with respect to the logarithm of each parameter:")
        print(table.reset_index().to_string(index=False, float_format="{:.5g}".format))


def site_effects(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Print each site's effect on ln tau, with the weightiest first."""
    add_point(parser, Options.model_fields)
    parser.add_argument(
        "--change",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="a site's new attributes, as in vaccinated=1 or area=area/2; by default it is removed",
    )
    parser.add_argument("--json", action="store_true", help="print strict JSON in place of CSV")
    args = parser.parse_intermixed_args(words)
    change = {name.strip(): value for name, _, value in (word.partition("=") for word in args.change)}
    with collected() as cautions:
        table = questions.site_effects(**point_of(args), change=change).reset_index()
    issue(cautions)
    if args.json:
        print_values(table.to_dict("list") | as_plain_data(cautions), as_json=True)
    else:
        sys.stdout.write(as_csv(table).decode("utf-8-sig"))
