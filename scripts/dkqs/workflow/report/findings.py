"""The findings of each study in a few lines, with which the terminal closes and the report opens."""

import json
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from dkqs import typeset
from dkqs.fss.fit import ASSUMED, NAMES
from dkqs.fss.soundness import NUISANCES
from dkqs.models.networks import account_of
from dkqs.numerics.result import LONG_LIFETIME
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.networks import GivenGraph
from dkqs.rules.spaces import RING
from dkqs.workflow.analyses.fitting import parameter_columns
from dkqs.workflow.config import AnyStudy, Config, varying
from dkqs.workflow.config.study import Grid, Study
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.config.time_study import TimeStudy
from dkqs.workflow.in_time import column_in_time
from dkqs.workflow.nodes import words_for_effects
from dkqs.workflow.report.known import known_values
from dkqs.workflow.report.trends import Trend, trend_of
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import read_table
from dkqs.workflow.stored.solves import column_of, column_of_result

MOST_PLACES = 3  # for which an analysis has a line each; of more, the first and the last have one
MOST_ENDS = 8  # that are told; a matrix may have thousands
SCALARS = ("mean_N", "m", "log_tau")
SHOWN = ("z", "inv_nu", "nu_perp", "beta_over_nu", "delta", "theta", "nu_par", "m")
IN_TIME = {
    "survival": "survival",
    "activity": "⟨N⟩ over all runs",
    "delta_eff": "effective δ",
    "eta_eff": "effective η",
    "z_eff": "effective z",
}
IN_ACCOUNT = ("graph_changed", "weights_mismatch")  # cautions that the account of a graph repeats
Row = dict[str, Any]


class Line(NamedTuple):
    """The findings of one analysis at one place."""

    where: str  # the analysis, the fixed parameters and the sizes
    found: str
    known: str = ""
    cautions: list[str] = []
    remark: str = ""  # on the whole study; its first line has it
    trend: Trend | None = None  # for a line that stands for many
    is_finding: bool = True  # and not only a count of points


def place_of(row: Row, columns: list[str]) -> str:
    """The parameters that are fixed in this row, as in p2 = 0.5."""
    fixed = [key for key in columns if pd.notna(row.get(key))]
    return ", ".join(f"{typeset.parameter(key)} = {row[key]:.8g}" for key in fixed)


def _choices_of(row: Row) -> dict[str, Any]:
    return json.loads(row["choices"] or "{}")


def cautions_of(row: Row) -> list[str]:
    """Return the texts of a row's cautions: those that its fit lists, or else all of its note."""
    choices = _choices_of(row)
    if "cautions" in choices:
        coded = zip_longest(choices["cautions"], choices.get("caution_codes", []))
        return [text for text, code in coded if code not in IN_ACCOUNT]
    return list(filter(None, [row["note"]]))


def _sites(study: AnyStudy) -> str:
    """Write the number of sites in terms of L."""
    lattice = getattr(study, "lattice", RING)
    power = str(lattice.dimension).translate(typeset.SUPERSCRIPTS) * (lattice.dimension > 1)
    return f"× {lattice.sublattices} " * (lattice.sublattices > 1) + f"L{power}"


def _time(value: str, study: Study) -> str:
    return f"{value} {study.rule.time_unit}".strip()


def _answer(row: Row, number: str, study: Study) -> str:
    assert study.solve_for
    lifetime = _time(f"{study.solve_for.tau:g}", study)
    if row["quantity"] != "L":
        return f"τ is {lifetime} at {typeset.parameter(row['quantity'])} = {number}"
    return f"τ reaches {lifetime} at L = " + (number if row["error"] > 0 else f"{row['value']:,.0f}")


def _effect(row: Row) -> str | None:
    """Put a derivative of ln tau into words."""
    column, _, parameter = row["quantity"].partition("/d ln ")
    return f"τ ~ {typeset.parameter(parameter)}^{row['value']:.3g}" if column == "d log_tau" else None


def _statement(row: Row, number: str, study: AnyStudy) -> str | None:
    """Put an estimate into words; None if it is only a detail."""
    quantity = row["quantity"]
    axis = varying(study)
    names = _choices_of(row).get(NAMES, {})
    p = typeset.parameter(names.get("p", axis))
    name, _, part = quantity.rpartition("_")
    if row["analysis"] == "power_laws":
        name = names.get(name, name)
        forms = {
            "exponent": f"{typeset.plain(name)} ~ L^{number}",
            "limit": f"{typeset.plain(name)} → {number}",
        }
        return forms.get(part)
    if row["analysis"] == "solve_for":
        return _answer(row, number, cast(Study, study))
    if row["analysis"] == "sensitivity":
        return _effect(row)
    if row["analysis"] == "site_effects":
        return f"{quantity.partition(' of ')[2]} {row['value']:+.3g}"
    if quantity == "y_exponent":
        return f"{typeset.plain(names.get('y', 'y'))} ~ L^{('-' + number).removeprefix('--')}"
    is_of_form = row["analysis"] == "collapse" and quantity not in ("p_c", *NUISANCES)
    if quantity in SHOWN or is_of_form:
        return f"{typeset.plain(quantity)} = {number}"
    is_finite = getattr(study, "graph", None) or getattr(study, "network", None)
    if quantity == "p_c" and is_finite and (row["value"] == 0 or len(row["sizes"]) == 1):
        return f"χ peaks at {p} = {number}" if row["value"] else f"the peak of χ tends to {p} = 0"
    return {
        "p_c": f"{p}_c = {number}",
        "griffiths_end": f"the Griffiths phase reaches to {p} = {number}",
        "peak_p": f"χ peaks at {p} = {number}",
        "degree_threshold": f"the mean field of the degrees gives {number}",
        "eigenvalue_threshold": f"that of the edges {number}",
        f"crossing_{column_of(axis)}": f"the curves cross at {p} = {number}",
        "cluster_p_c": f"{p}_c = {number} in the largest cluster",
        "log_tau_per_site": f"ln τ ≃ {number} {_sites(study)}",
        "log_L": f"+ {number} ln L".replace("+ -", "− "),
        "constant": f"+ {number}".replace("+ -", "− "),
        "distance": f"the distribution is within {row['value']:.2g} of the mean-field scaling function",
    }.get(quantity)


def _reported_rows(study: AnyStudy, rows: list[Row]) -> list[Row]:
    """Choose the rows to tell: of a series over the sizes the last, unless it was extrapolated."""
    last = {row["quantity"]: row for row in rows if pd.notna(row["value"])}
    told = []
    for quantity, row in last.items():
        is_extrapolated = quantity.startswith(("crossing_", "peak_p")) and "p_c" in last
        if not is_extrapolated and _statement(row, "", study):
            told.append(row)
    return told


def _known_beside(study: AnyStudy, rows: list[Row], told: list[Row]) -> str:
    """The known values of what is told, in the same words; empty if there are none."""
    thresholds = [row for row in rows if row["quantity"] == "p_c"]
    known = known_values(study, (thresholds or rows)[0])
    expected = []
    for row in told:
        quantity = row["quantity"]
        if quantity.startswith("crossing_"):  # it is compared with the threshold that it tends to
            quantity = "p_c"
        if quantity in known.values:
            number = f"{known.values[quantity]:.9g}"
            expected.append(str(_statement(row | {"quantity": quantity}, number, study)))
    if not expected:
        return ""
    return f"{known.source}: {', '.join(expected)}"


def _line(study: AnyStudy, rows: list[Row], columns: list[str]) -> Line:
    told = _reported_rows(study, rows)
    found = [_statement(row, typeset.with_error(row["value"], row["error"]), study) for row in told]

    text = (" " if rows[0]["analysis"] == "active_lifetime" else ", ").join(map(str, found))
    if rows[0]["analysis"] == "site_effects" and told:
        text = f"{words_for_effects(cast(Study, study))}: {'; '.join(map(str, found[:MOST_PLACES]))}"
    assumed = dict.fromkeys(filter(None, (_choices_of(row).get(ASSUMED) for row in told)))

    where = [rows[0]["analysis"].replace("_", " "), place_of(rows[0], columns)]
    sizes = typeset.span([size for row in told for size in row["sizes"]])
    if sizes:
        is_of_clusters = any(row["quantity"] == "cluster_p_c" for row in told)
        unit = "n" if is_of_clusters else "L"
        where.append(f"{unit} = {sizes}")

    refused = [row for row in rows if pd.isna(row["value"])]
    cautions = []
    for row in told + refused:
        cautions += cautions_of(row)
    return Line(
        where=", ".join(filter(None, where)),
        found=(text + f", assuming {' and '.join(assumed)}" * bool(assumed)) or "no result",
        known=_known_beside(study, rows, told),
        cautions=list(dict.fromkeys(cautions)),
    )


def _headline(study: AnyStudy, fits: pd.DataFrame) -> str:
    """The quantity that an analysis tells first, or its threshold."""
    rows = fits.dropna(subset="value").to_dict("records")
    told = [row["quantity"] for row in rows if _statement(row, "", study)]
    if "p_c" in told:
        return "p_c"
    return told[0] if told else ""


def _in_brief(trend: Trend | None, count: int) -> str:
    """Sum up many fits in a line, for the terminal; the report has their plot."""
    if trend is None:
        return f"fits.parquet has all {count} fits"
    name, low, high = trend.y_labels
    return f"over all {len(trend.marks)} fits, {name} lies between {low} and {high}"


def _of_fits(study: AnyStudy, fits: pd.DataFrame, columns: list[str]) -> Iterator[Line]:
    for _, own in fits.groupby("analysis", sort=False):
        keys: list[Any] = list(columns)
        if own["analysis"].iloc[0] in (
            "solve_for",
            "sensitivity",
            "site_effects",
        ):  # which have an answer at each size
            keys.append(own["sizes"].map(tuple))
        places = own.groupby(keys, sort=False, dropna=False)
        lines = [_line(study, rows.to_dict("records"), columns) for _, rows in places]
        if len(lines) > MOST_PLACES:
            first, *between, last = lines
            cautions = [caution for line in between for caution in line.cautions]
            trend = trend_of(own, _headline(study, own), columns, varying(study))
            in_brief = Line(
                where="",
                found=_in_brief(trend, len(lines)),
                cautions=list(dict.fromkeys(cautions))[:MOST_PLACES],
                trend=trend,
            )
            lines = [first, in_brief, last]
        yield from lines


def _of_points(table: pd.DataFrame, columns: list[str]) -> Line:
    solved = table[table["failure"] == ""]
    if len(solved) != 1:
        return Line(
            f"L = {typeset.span(table['L'].unique())}", f"{len(solved):,} points are solved", is_finding=False
        )
    (row,) = solved.to_dict("records")
    numbers = {name: typeset.with_error(row[name], row.get(f"{name}_err") or 0) for name in SCALARS}
    return Line(
        ", ".join(filter(None, [place_of(row, columns), f"L = {typeset.size(row['L'])}"])),
        ", ".join(f"{typeset.plain(name)} = {number}" for name, number in numbers.items()),
    )


def _lifetime(row: Row, study: Study) -> str:
    """Tell a population's lifetime, and its risk of extinction once it has settled."""
    if "tau" not in row:
        return _time(f"no extinction was seen, so τ is over {np.exp(row['log_tau_lower_bound']):.2g}", study)
    tau = row["tau"]
    if tau == np.inf:
        return _time(f"τ = 10^{row['log_tau'] / np.log(10):.1f}", study)
    text = f"τ = {_time(typeset.with_error(tau, tau * row.get('log_tau_err', 0)), study)}"
    if steps := row.get(column_of_result("mean_steps", [study.rule])):
        text += f", or {steps:.6g} steps on average"
    times = study.risk_by or 10.0 ** (np.round(np.log10(tau)) + np.arange(-2, 1))
    if steps:
        times = np.unique(np.ceil(times))
    risks = [_time(f"{-100 * np.expm1(-t / tau):.3g}% by t = {t:g}", study) for t in times]
    return f"{text}; the risk of extinction is {', '.join(risks)}"


def _means_and_ends(study: Study, table: pd.DataFrame, columns: list[str]) -> list[Line]:
    """Tell the means and the ways to end at the last point of the largest size, if there is much to tell.

    That is so for a rule on sites that can end in several ways. Any other rule has its lifetime told too.
    """
    solved = table[table["failure"] == ""]
    if solved.empty:
        return []
    row = solved[solved["L"] == solved["L"].max()].iloc[-1].dropna().to_dict()
    means = []
    ends = []
    for column, value in row.items():
        kind, _, name = str(column).partition(".")
        if kind == "means" and study.rule.kind != "matrix" and not name.endswith("_err"):
            means.append(f"⟨{name}⟩ = {typeset.with_error(value, row.get(f'{column}_err', 0))}")
        elif kind == "ends" and not name.endswith("_err"):
            end = f"as “{name}”" if study.rule.is_lattice else f"with {name}"
            ends.append(f"it ends {end} in a share of {value:.3g}")
    if study.rule.is_lattice and len(ends) < 2:
        return []
    subject = "species" if study.rule.is_population else "states"
    where = [subject, place_of(row, columns), f"L = {typeset.size(row['L'])}"]
    lines = []
    if not study.rule.is_lattice:
        lines.append(Line(", ".join(filter(None, where[1:])), _lifetime(row, study)))
    if study.rule.is_population and not means:
        means = [f"⟨N⟩ = {row['mean_N']:.6g}"]
    if means or ends:
        lines.append(Line(", ".join(filter(None, where)), ", ".join(means + ends[:MOST_ENDS])))
    return lines


def _of_warnings(warnings: pd.Series, points: int) -> str:
    first = warnings.iloc[0]
    if points == 1:
        return first
    if len(warnings) == 1:
        return f"1 of the {points:,} points warns: {first}"
    return f"{len(warnings):,} of the {points:,} points warn, as in: {first}"


def _at_last_time(study: TimeStudy, row: Row) -> Line:
    found = []
    for name, words in IN_TIME.items():
        if np.isfinite(row.get(name, np.nan)):
            found.append(
                f"{words} = {typeset.with_error(row[name], np.nan_to_num(row.get(f'{name}_err', 0)))}"
            )
    place = place_of(row, list(map(column_in_time, study.grid)))
    where = [place, f"L = {typeset.size(row['L'])}", f"t = {row['t']:g}"]
    return Line(", ".join(filter(None, where)), ", ".join(found))


def _of_runs(study: TimeStudy, in_time: pd.DataFrame, lines: list[Line]) -> list[Line]:
    """Add the warnings of a study in time, and if it has no fit, what its last point ends with."""
    rows = in_time[in_time["study"] == study.name]
    last = rows[rows["failure"] == ""][-1:].to_dict("records")
    lines = lines or [_at_last_time(study, row) for row in last]
    warnings = rows["warning"][rows["warning"] != ""].unique().tolist()
    if lines:
        lines[-1] = lines[-1]._replace(cautions=[*lines[-1].cautions, *warnings[:MOST_PLACES]])
    return lines


def account_of_graph(study: Grid | ThresholdStudy) -> str:
    """Describe how a study's graph was read, and whether the rule uses its weights."""
    assert study.graph is not None
    if isinstance(study, Grid):
        values = study.points[0].values
    else:
        values = study.rule.values(study.searches[0].parameters | {study.locate: min(study.between or [1.0])})
    process = cast(GraphProcess, study.rule.at(values, study.space))
    if isinstance(study.graph, GivenGraph):
        return f"{study.graph.name}: {account_of(process)}"
    return account_of(process)


def findings(
    config: Config, results: Results, fits: pd.DataFrame, tables: dict[str, pd.DataFrame]
) -> dict[str, list[Line]]:
    """Return each study's lines by its name. `tables` has the rows of each study that solves a grid."""
    found = {}
    columns = parameter_columns(config)
    for study in config.studies:
        lines = list(_of_fits(study, fits[fits["study"] == study.name], columns))
        if isinstance(study, Study):
            table = tables[study.name]
            of_last_point = _means_and_ends(study, table, columns)
            if not lines and (study.rule.is_lattice or not of_last_point):
                lines = [_of_points(table, columns)]
            lines += of_last_point
            if table["log_tau"][table["failure"] == ""].isna().any():
                lines.append(Line("at some points", LONG_LIFETIME))
            warned = table["warning"][table["warning"] != ""]
            if len(warned):
                caution = _of_warnings(warned, len(table))
                lines[-1] = lines[-1]._replace(cautions=[*lines[-1].cautions, caution])
        if isinstance(study, TimeStudy):
            lines = _of_runs(study, read_table(results.in_time), lines)
        remarks = []
        if isinstance(study, Grid | ThresholdStudy) and isinstance(study.graph, GivenGraph):
            remarks.append(account_of_graph(study))
        if isinstance(study, Grid):
            remarks.append(study.choice_of_axis)
        if lines:
            lines[0] = lines[0]._replace(remark=" ".join(remarks).strip())
        found[study.name] = lines
    return found


def without_findings(found: dict[str, list[Line]]) -> list[str]:
    """The studies that only solved their points, with nothing to tell and no caution."""
    return [
        name
        for name, lines in found.items()
        if not any(line.is_finding or line.cautions or line.remark for line in lines)
    ]


def claims_in_brief(claims: list[Row]) -> str:
    """Say how many of the paper's statements hold, in a sentence or two."""
    differing = [claim for claim in claims if claim["verdict"] == "does not hold"]
    held = sum(claim["verdict"] == "holds" for claim in claims)
    matter = sum(claim.get("matters", True) for claim in differing)
    text = f"{held} of the paper's {len(claims)} statements hold."
    if differing:
        text += f" Of the {len(differing)} that do not, {matter} matter, and the rest change no conclusion."
    if undecided := len(claims) - held - len(differing):
        text += f" {undecided} could not be checked."
    return text
