"""The commands that fit the user's own files."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

import dkqs
from dkqs.cautions import Caution, as_plain_data, collected
from dkqs.cli.figure import figure_path, save_figure
from dkqs.cli.printing import flag, print_values
from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.crossings import Crossing, CrossingOptions
from dkqs.fss.fit import ASSUMED, NAMES, Fit
from dkqs.fss.series import SeriesOptions
from dkqs.reading.account import column_names, sentences
from dkqs.reading.files import read_contents
from dkqs.reading.options import ReadOptions
from dkqs.reading.text import read_bytes
from dkqs.settings import Settings
from dkqs.typeset import plus_minus

CHOICES = {"correction": ["auto", "yes", "no"], "falling": ["yes", "no"]}
LISTS = ("sizes", "pool")
SHOWN_APART = ("read", "covariance", "cautions", "caution_codes", "note", NAMES)


def _pairs(text: str, name: str, example: str) -> dict[str, Any]:
    """Parse name=value pairs. A name that is given several times gets a list."""
    lists: dict[str, list[str]] = {}
    for item in filter(None, text.split(",")):
        key, _, value = item.partition("=")
        if not value:
            raise ValueError(f"{flag(name)} looks like {example}, got {text!r}")
        lists.setdefault(key.strip(), []).append(value.strip())
    singles = {key: values[0] for key, values in lists.items() if len(values) == 1}
    return lists | singles


def _value(name: str, text: str | bool) -> Any:
    if isinstance(text, bool) or name in ("where", "size_from", "separator", "decimal"):
        return text
    if name == "columns":
        return _pairs(text, name, "p=T,y=M or L=1,p=2,y=3")
    if name == "form" and "=" in text:
        return {
            key: value.strip(" ,")
            for key, value in re.findall(r"([xy])\s*=(.*?)(?=,\s*[xy]\s*=[^=]|$)", text)
        }
    if name == "parameters":
        return {
            key: value.split(":") if ":" in value else value
            for key, value in _pairs(text, name, "a=1,b=0:2").items()
        }
    if name == "y_exponent" and "=" in text:
        return _pairs(text, name, "0.125, or binder=0,M=0.125")
    if "," in text or name in LISTS:
        return text.split(",")
    return text


def _options(args: argparse.Namespace, kind: type[BaseModel]) -> dict[str, Any]:
    given = {}
    for name in kind.model_fields:
        if text := getattr(args, name):
            given[name] = _value(name, text)
    return kind(**given).model_dump()


def _read(args: argparse.Namespace, with_axis: bool = True) -> pd.DataFrame:
    options = ReadOptions(**_options(args, ReadOptions))
    table = read_contents({path: read_bytes(path) for path in args.files}, options, with_axis)
    if not args.json:
        print(*sentences(table.attrs["read"]), "", sep="\n", flush=True)
    return table


def _print_remarks(note: str, cautions: list[Caution]) -> None:
    """Print a line for each caution, and for each further remark of the note, which begins with them."""
    for caution in cautions:
        print(f"{'caution':20} {caution}")
    for remark in filter(None, note[len("; ".join(cautions)) :].split("; ")):
        print(f"{'note':20} {remark}")


@collected()  # the output has the cautions, so none is issued
def _fit(args: argparse.Namespace, fit_of: Callable[..., Fit], kind: type[BaseModel]) -> None:
    options = _options(args, kind)  # before any long read
    fit = fit_of(_read(args, with_axis=kind is CollapseOptions), **options)
    if args.json:
        print_values(fit.summary(), as_json=True)
    else:
        shown = {
            name: value for name, value in fit.summary().items() if name not in SHOWN_APART and value != []
        }
        print_values(shown, as_json=False)
        _print_remarks(fit.note, fit.cautions)
    if args.figure:
        save_figure(fit.figure(), args.figure)
    if args.panel:
        save_figure(fit.plot().figure, args.panel)


def _record(one: Crossing) -> dict[str, Any]:
    numbers = {"p": one.p.value, "p_err": one.p.error, "y": one.y.value, "y_err": one.y.error}
    cautions = {"caution": one.caution, "caution_codes": [caution.code for caution in one.cautions]}
    return {"sizes": one.sizes, **numbers, "reason": one.reason, **cautions}


def _line(one: Crossing) -> str:
    smaller, larger = one.sizes
    sizes = f"L = {smaller}, {larger}"
    found = one.reason or f"p = {plus_minus(*one.p)}   y = {plus_minus(*one.y)}"
    if one.caution:
        found += f"   caution: {one.caution}"
    return f"{sizes:20} {found}"


@collected()  # the output has the cautions, so none is issued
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
    limit = {}
    cautions = []
    if fit:
        summary = fit.summary()
        limit = {name: summary[name] for name in ("p_c", "p_c_err", "quality", "sizes", ASSUMED)}
        cautions = fit.cautions
        notes.insert(0, fit.note)
    note = "; ".join(filter(None, notes))
    if args.json:
        records = [_record(one) for one in found]
        values = {"crossings": records, **limit, "read": found.read, **as_plain_data(cautions), "note": note}
        print_values(values, as_json=True)
    else:
        print(*map(_line, found), sep="\n")
        print_values(limit, as_json=False)
        _print_remarks(note, cautions)
    if args.figure:
        from dkqs.figures.fits import crossings_figure  # matplotlib is slow to import

        known = pd.DataFrame(_record(one) for one in found if not one.reason)
        save_figure(crossings_figure(found.data, known, fit, column_names(found.read)), args.figure)
    if args.panel and not fit:
        raise ValueError("--panel shows the limit of the crossings, and there is none; use --figure")
    if args.panel and fit:
        save_figure(fit.plot().figure, args.panel)


def _configure(parser: argparse.ArgumentParser, kind: type[BaseModel]) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print strict JSON")
    parser.add_argument("--figure", type=figure_path, help="write the fit's figure to this PNG or PDF")
    parser.add_argument("--panel", type=figure_path, help="write its main panel, one journal column wide")
    for title, options in (("reading", ReadOptions), ("fitting", kind)):
        group = parser.add_argument_group(title)
        for name, field in options.model_fields.items():
            if field.annotation is bool:
                group.add_argument(flag(name), help=field.description, action="store_true")
            else:
                group.add_argument(
                    flag(name),
                    help=field.description,
                    choices=CHOICES.get(name) if options is not SeriesOptions else None,
                )


def collapse(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Fit a scaling collapse to the user's files, and print it."""
    parser.epilog = (
        "It fits y = L^-y_exponent f((p - p_c) L^inv_nu), or f(t/L^z) to a time series. "
        "Curves in time at several p take --columns p=lambda,t=time. "
        "Lists take commas: --window=-1,1. Name several y for a joint fit: --columns p=T,y=U,y=M. "
        "Write your own form as --form 'x=ln(t)/L^psi, y=y*L^a', and fix or bound by --parameters a=1,psi=0:2"
    )
    _configure(parser, CollapseOptions)
    _fit(parser.parse_args(words), dkqs.collapse, CollapseOptions)


def crossings(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Print the crossing of each two successive sizes, and their limit."""
    parser.epilog = (
        "It finds the crossings of y L^y_exponent, and their limit. Lists take commas: --p-range=2.2,2.3"
    )
    _configure(parser, CrossingOptions)
    _crossings(parser.parse_args(words))


def power_law(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Fit a power of L to one value a size."""
    parser.epilog = "It fits y = amplitude L^exponent, with corrections, to the columns L, y and perhaps dy."
    _configure(parser, SeriesOptions)
    _fit(parser.parse_args(words), dkqs.power_law, SeriesOptions)


def limit(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Extrapolate one value a size to L = infinity."""
    parser.epilog = "It fits y = limit + corrections to the columns L, y and perhaps dy."
    _configure(parser, SeriesOptions)
    _fit(parser.parse_args(words), dkqs.limit, SeriesOptions)


def extrapolate_peaks(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Extrapolate the places of peaks to L = infinity."""
    parser.epilog = "It takes the columns L, y for the place of each size's peak, and dy."
    _configure(parser, Settings)
    _fit(parser.parse_args(words), dkqs.extrapolate_peaks, Settings)
