"""`dkqs collapse` and `dkqs crossings`: fits of the user's own files."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

import dkqs
from dkqs.cli.figure import figure_path, save_figure
from dkqs.cli.printing import flag, print_values
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.crossings import Crossing, CrossingOptions
from dkqs.reading.account import sentences
from dkqs.reading.options import ReadOptions
from dkqs.typeset import plus_minus

CHOICES = {"correction": ["auto", "yes", "no"], "falling": ["yes", "no"]}
LISTS = ("sizes", "pool")
SHOWN_APART = ("read", "covariance", "cautions", "note")


def _pairs(text: str, name: str, example: str) -> dict[str, Any]:
    """A name that is given several times gets a list."""
    found: dict[str, list[str]] = {}
    for item in filter(None, text.split(",")):
        key, _, value = item.partition("=")
        if not value:
            raise ValueError(f"{flag(name)} looks like {example}, got {text!r}")
        found.setdefault(key.strip(), []).append(value.strip())
    return {key: values if len(values) > 1 else values[0] for key, values in found.items()}


def _value(name: str, text: str | bool) -> Any:
    if isinstance(text, bool) or name in ("where", "size_from"):
        return text
    if name == "columns":
        return _pairs(text, name, "p=T,y=M or L=1,p=2,y=3")
    if name == "y_exponent" and "=" in text:
        return _pairs(text, name, "0.125, or binder=0,M=0.125")
    if "," in text or name in LISTS:
        return text.split(",")
    return text


def _options(args: argparse.Namespace, kind: type[BaseModel]) -> dict[str, Any]:
    given = {name: _value(name, text) for name in kind.model_fields if (text := getattr(args, name))}
    return kind(**given).model_dump()


def _read(args: argparse.Namespace) -> pd.DataFrame:
    table = dkqs.read_tables(args.files, **_options(args, ReadOptions))
    if not args.json:
        print(*sentences(table.attrs["read"]), "", sep="\n", flush=True)
    return table


def _print_remarks(note: str, cautions: list[str]) -> None:
    for caution in cautions:
        print(f"{'caution':20} {caution}")
        note = note.replace(caution, "", 1)
    for remark in filter(None, note.split("; ")):
        print(f"{'note':20} {remark}")


def _collapse(args: argparse.Namespace) -> None:
    options = _options(args, CollapseOptions)  # before any long read
    fit = dkqs.collapse(_read(args), **options)
    if args.json:
        print_values(fit.summary(), as_json=True)
    else:
        print_values({name: value for name, value in fit.summary().items() if name not in SHOWN_APART}, False)
        _print_remarks(fit.note, fit.cautions)
    if args.figure:
        save_figure(fit.figure(), args.figure)


def _record(one: Crossing) -> dict[str, Any]:
    numbers = {"p": one.p.value, "p_err": one.p.error, "y": one.y.value, "y_err": one.y.error}
    return {"sizes": one.sizes, **numbers, "reason": one.reason, "caution": one.caution}


def _line(one: Crossing) -> str:
    found = f"p = {plus_minus(*one.p)}   y = {plus_minus(*one.y)}"
    caution = f"   caution: {one.caution}" if one.caution else ""
    return f"{f'L = {one.sizes[0]}, {one.sizes[1]}':20} {one.reason or found}{caution}"


def _crossings(args: argparse.Namespace) -> None:
    options = _options(args, CrossingOptions)
    shift_exponent = options.pop("shift_exponent")
    wants_limit = options.pop("extrapolate") is not False
    table = _read(args)
    found = dkqs.crossings(table, **options)
    if all(one.reason for one in found):
        raise dkqs.UnsupportedFit("\n".join(["no two sizes have a crossing", *map(_line, found)]))
    fit = None
    notes = [found.note]
    try:
        if wants_limit:
            fit = dkqs.extrapolate_crossings(table, found, shift_exponent=shift_exponent)
    except dkqs.UnsupportedFit as reason:
        notes.append(str(reason))
    limit = fit.summary() if fit else {}
    limit = {name: limit[name] for name in ("p_c", "p_c_err", "quality", "sizes") if fit}
    note = "; ".join(filter(None, [fit.note if fit else "", *notes]))
    cautions = fit.cautions if fit else []
    if args.json:
        records = [_record(one) for one in found]
        print_values(
            {"crossings": records, **limit, "read": found.read, "cautions": cautions, "note": note}, True
        )
    else:
        print(*map(_line, found), sep="\n")
        print_values(limit, as_json=False)
        _print_remarks(note, cautions)
    if args.figure:
        from dkqs.figures.fits import crossings_figure  # matplotlib is slow to import

        known = pd.DataFrame(_record(one) for one in found if not one.reason)
        save_figure(crossings_figure(found.data, known, fit.estimates["p_c"] if fit else None), args.figure)


def _configure(parser: argparse.ArgumentParser, kind: type[BaseModel]) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print strict JSON")
    parser.add_argument("--figure", type=figure_path, help="write the fit's figure to this PNG or PDF")
    for title, options in (("reading", ReadOptions), ("fitting", kind)):
        group = parser.add_argument_group(title)
        for name, field in options.model_fields.items():
            extras: dict[str, Any] = (
                {"action": "store_true"} if field.annotation is bool else {"choices": CHOICES.get(name)}
            )
            group.add_argument(flag(name), help=field.description, **extras)


def collapse(parser: argparse.ArgumentParser, words: list[str]) -> None:
    parser.epilog = (
        "It fits y = L^-y_exponent f((p - p_c) L^inv_nu), or f(t/L^z) to a time series. "
        "Lists take commas: --window=-1,1. Name several y for a joint fit: --columns p=T,y=U,y=M"
    )
    _configure(parser, CollapseOptions)
    _collapse(parser.parse_args(words))


def crossings(parser: argparse.ArgumentParser, words: list[str]) -> None:
    parser.epilog = (
        "It finds the crossings of y L^y_exponent, and their limit. Lists take commas: --p-range=2.2,2.3"
    )
    _configure(parser, CrossingOptions)
    _crossings(parser.parse_args(words))
