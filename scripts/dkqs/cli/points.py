"""`dkqs solve`, `dkqs locate` and `dkqs rules`."""

import argparse
import math
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import yaml

from dkqs.cautions import as_plain_data, collected
from dkqs.cli.figure import figure_path, save_figure
from dkqs.cli.printing import flag, print_values
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.rules.shipped import DEFAULT, as_rule, as_written, definitions, in_any_space
from dkqs.rules.spaces import LATTICES
from dkqs.settings import decimal

if TYPE_CHECKING:
    from dkqs.numerics.result import Result

RULE = "a shipped rule's name, a YAML file, or a definition such as 'jumps: {+1: b * N, -1: N^2}'"


def add_parameters(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="the values of the rule's parameters",
    )
    for name in PARAMETERS:
        parser.add_argument(flag(name), type=float, help=f"short for --set {name}=...")


def add_rule(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add the rule, as a word of its own or after --rule, and its parameters."""
    parser.add_argument("bare_rule", nargs="?", metavar="RULE", help=RULE + f" ({default})" * bool(default))
    parser.add_argument("--rule", help="the same as an option, which may also follow the words of --set")
    add_parameters(parser)
    parser.set_defaults(default_rule=default)


def rule_of(args: argparse.Namespace) -> str:
    """The rule that the arguments of `add_rule` give."""
    if args.bare_rule and args.rule:
        raise ValueError(f"give one rule, and not both {args.bare_rule!r} and {args.rule!r}")
    if not (rule := args.bare_rule or args.rule or args.default_rule):
        raise ValueError(f"give a rule: {RULE}")
    return rule


def add_space(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--graph",
        help="a file, or options as in '{file: a.txt, directed: yes}' or '{family: erdos_renyi, degree: 6}'",
    )
    parser.add_argument("--lattice", help=f"{', '.join(LATTICES)}, or offsets such as '[[0], [1]]' (ring)")


def add_checkpoints(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--checkpoints", metavar="DIR", help="store long work there, and go on from it")


def add_initial(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--initial",
        nargs="+",
        metavar="N",
        help="one N, where 1 is a single seed; full; counts, as in S=90 I=10; or the state of a matrix "
        "(the rule's start, or a seed)",
    )


def _named_values(words: list[str], demand: str) -> dict[str, float]:
    """Parse name=number pairs, which are parted by spaces or by commas."""
    found = {}
    for item in ",".join(words).split(",") if words else ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not value or name in found:
            raise ValueError(f"{demand}; got {item!r}")
        found[name] = float(decimal(value))
    return found


def parameters_of(args: argparse.Namespace) -> dict[str, float]:
    """The values that --set and its short forms give."""
    short = [f"{name}={value!r}" for name in PARAMETERS if (value := getattr(args, name)) is not None]
    return _named_values(args.set + short, "--set gives each parameter once, as in lambda=3.3")


def initial_of(args: argparse.Namespace) -> dict[str, float] | float | str | None:
    """Parse --initial, which is one N, counts by name, or the state of a matrix."""
    if not args.initial:
        return None
    if as_rule(rule_of(args)).kind == "matrix" or args.initial == ["full"]:
        return " ".join(args.initial)
    if len(args.initial) == 1 and "=" not in args.initial[0]:
        return float(decimal(args.initial[0]))
    return _named_values(args.initial, "--initial gives each species once, as in S=90")


def _only_given(scalars: dict[str, Any]) -> dict[str, Any]:
    """Drop the NaN that a model leaves for what it does not give, and a discretisation error of 0."""
    absent = {name for name, value in scalars.items() if isinstance(value, float) and math.isnan(value)}
    if not scalars["discretisation_error"]:
        absent.add("discretisation_error")
    return {name: value for name, value in scalars.items() if name not in absent}


def add_point(parser: argparse.ArgumentParser, options: Iterable[str]) -> None:
    """Add the arguments that say what is solved, with these options of the models."""
    from dkqs.models.registry import MODELS, Options  # the compiler is slow to import, and `rules` needs none

    parser.add_argument("model", choices=MODELS)
    parser.add_argument("--L", type=float, help="a lattice's side, a family's nodes, or a population's scale")
    add_rule(parser, DEFAULT)
    add_space(parser)
    parser.add_argument(
        "--realisations", type=float, help="of drawn attributes and graphs, to average over (1)"
    )
    parser.add_argument(
        "--realisation", type=float, help="the number of the draw, or of the first of them (0)"
    )
    for name in options:
        field = Options.model_fields[name]
        parser.add_argument(flag(name), help=f"{field.description} ({field.default})")
    parser.set_defaults(options=("realisations", "realisation", *options))


def point_of(args: argparse.Namespace) -> dict[str, Any]:
    """Turn the arguments of `add_point` into the keywords of `solve` or `evolve`."""
    point = {name: getattr(args, name) for name in ("model", "L", "lattice", "graph")}
    options = {name: getattr(args, name) for name in args.options if getattr(args, name) is not None}
    return {**point, "rule": rule_of(args), "parameters": parameters_of(args), **options}


def solve(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Solve one point, and print its scalars."""
    from dkqs import api
    from dkqs.models.registry import Options

    add_point(parser, Options.model_fields)
    add_checkpoints(parser)
    parser.add_argument("--json", action="store_true", help="print strict JSON")
    args = parser.parse_intermixed_args(words)
    print_result(api.solve(**point_of(args), checkpoints=args.checkpoints), args.json, {})


def print_result(result: "Result", as_json: bool, heading: dict[str, Any]) -> None:
    """Print the scalars of a result, after those of the heading."""
    if result.advice:
        print(f"dkqs: {result.advice}", file=sys.stderr)
    if as_json:
        tables = {
            name: getattr(result, name) for name in ("parameters", "means", "means_err", "ends", "ends_err")
        }
        if result.nodes is not None or result.attributes:
            of_nodes = (
                "nodes",
                "degrees",
                "profile",
                "profile_err",
                "profiles",
                "profiles_err",
                "attributes",
            )
            tables |= {name: getattr(result, name) for name in of_nodes}
        for name in ("by_phase", "realisations", "route"):
            if (table := getattr(result, name)) is not None:
                tables[name] = table.to_dict("list")
        if result.covariance:
            tables |= result.columns_of_means()
        if result.distribution is not None:
            tables["distribution"] = result.distribution.to_dict()
        print_values(
            {**heading, **result.scalars(), **tables, **as_plain_data(result.cautions)}, as_json=True
        )
    elif len(result.means or ()) > 2 or len(result.ends or ()) > 1 or result.covariance:
        print_values(heading | _only_given(result.scalars()) | result.columns_of_means(), as_json=False)
    else:
        print_values(heading | _only_given(result.scalars()), as_json=False)


@collected()  # the note has the cautions, so none is issued
def locate(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Search for a threshold, and print its fit."""
    from dkqs import locating
    from dkqs.rules.networks import GivenGraph, as_space

    add_rule(parser)
    parser.add_argument(
        "--vary", required=True, metavar="NAME", help="the parameter whose threshold is sought"
    )
    add_space(parser)
    parser.add_argument("--L", type=float, help="for a family of graphs, their number of nodes")
    parser.add_argument(
        "--tol", type=float, help=f"the error to aim for ({locating.DEFAULT_TOL:g}; on a graph 0.4%% or less)"
    )
    parser.add_argument(
        "--between", type=float, nargs=2, metavar=("LOW", "HIGH"), help="search only this range"
    )
    parser.add_argument(
        "--effort",
        type=float,
        metavar="MINUTES",
        help=f"a bound on the work of one core ({locating.DEFAULT_EFFORT:g})",
    )
    parser.add_argument(
        "--assume", metavar="CLASS", help="fit with the exponents of a class, such as directed_percolation"
    )
    parser.add_argument("--realisations", type=float, default=1, help="of what is drawn on a graph (1)")
    add_checkpoints(parser)
    parser.add_argument(
        "--figure", type=figure_path, metavar="FILE", help="draw the runs and the convergence"
    )
    parser.add_argument("--json", action="store_true", help="print strict JSON")
    args = parser.parse_intermixed_args(words)
    graph = args.graph and as_space(args.lattice, args.graph)
    unshown = ["quality", "sizes", "read", "cautions", "caution_codes"]
    if isinstance(graph, GivenGraph) and not args.json:  # so that a misread shows before the work is spent
        print_values({"graph": " ".join(graph.account.sentences)}, as_json=False)
        sys.stdout.flush()
        unshown.append("graph")
    fit = locating.locate(
        rule_of(args),
        args.vary,
        parameters_of(args),
        lattice=args.lattice,
        graph=graph,
        L=args.L,
        tol=args.tol,
        between=args.between,
        effort=args.effort,
        checkpoints=args.checkpoints,
        assume=args.assume,
        realisations=args.realisations,
    )
    summary = fit.summary()
    if not args.json:
        no_error = [
            f"{name}_err" for name, (_, error) in fit.estimates.items() if args.graph and math.isnan(error)
        ]
        summary = {name: value for name, value in summary.items() if name not in (*unshown, *no_error)}
    print_values(summary, args.json)
    if args.figure:
        save_figure(fit.figure(args.vary), args.figure)


def rules(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Print rules as a config would have them."""
    parser.add_argument("names", nargs="*", metavar="RULE", help=f"show only these; each is {RULE}")
    parser.add_argument("--rule", action="append", default=[], help="the same, as an option")
    args = parser.parse_intermixed_args(words)
    names = args.names + args.rule
    for rule in map(as_rule, names or [*definitions(), "elementary_18"]):
        text = yaml.safe_dump({rule.name: as_written(rule)}, sort_keys=False, allow_unicode=True)
        name, _, rest = text.partition("\n")
        print(f"{name}  # parameters: {', '.join(rule.parameters) or 'none'}\n{rest}", end="")
        if in_any_space(rule):
            other = yaml.safe_dump(
                as_written(rule, LATTICES["square"]), default_flow_style=None, sort_keys=False
            )
            print(f"  # on other lattices and on graphs, {other}", end="")
        print()
    if not names:
        print(
            "# elementary_0 to elementary_255 are Wolfram's automata, "
            "applied to each site with probability alpha."
        )
