"""The tables as CSV, and the estimates as LaTeX. Text stays text in both."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from dkqs import typeset
from dkqs.numerics.joint import Joint
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.ledger import Ledger
from dkqs.workflow.stored.parquet import read_table
from dkqs.workflow.stored.solves import marked
from dkqs.workflow.tables import nodes_of_row, profiles_of_row, with_distributions

# By the name of their file.
LISTS: dict[str, tuple[str, ...]] = {
    "distributions": ("N", "p_N", "dN", "p_N_err"),
    "profiles": ("profile", "profile_err"),
    "joint": (),
}
STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # in a spreadsheet, which an apostrophe prevents


def _cell(value: object) -> object:
    if isinstance(value, np.ndarray | list):
        value = " ".join(map(str, value))
    if isinstance(value, str) and value.lstrip(" ").startswith(STARTS_A_FORMULA):
        return f"'{value}"
    return value


def as_csv(table: pd.DataFrame) -> bytes:
    """Write CSV with all digits. The byte-order mark tells spreadsheets that it is UTF-8."""
    texts = {name: table[name].map(_cell) for name in table.select_dtypes(exclude=["number", "bool"])}
    return table.assign(**texts).to_csv(index=False, lineterminator="\n").encode("utf-8-sig")


def _latex_number(text: str) -> str:
    if not text:
        return ""
    return f"${typeset.latex_number(text)}$"


def _latex_row(row: dict[str, Any], fixed: list[str], notes: list[str]) -> str:
    cells = [typeset.latex_text(row["analysis"].replace("_", " "))]
    for name in fixed:
        if pd.isna(row[name]):
            cells.append("")
        else:
            cells.append(_latex_number(f"{row[name]:.10g}"))
    estimate = _latex_number(typeset.with_error(row["value"], row["error"]))
    if row["note"]:
        number = notes.index(row["note"]) + 1
        estimate += rf"\,$^{{[{number}]}}$"
    ends = typeset.span(row["sizes"]).split("–")
    cells += [typeset.latex(row["quantity"]), estimate, "--".join(map(_latex_number, ends))]
    return " & ".join(cells) + r" \\"


def as_latex(fits: pd.DataFrame) -> bytes:
    """A plain `tabular` for each study, which needs no package. Its notes follow it."""
    parameters = list(fits.columns[3 : fits.columns.get_loc("value")])
    lines = []
    for study, rows in fits.dropna(subset="value").groupby("study", sort=False):
        fixed = [name for name in parameters if rows[name].notna().any()]
        notes = list(dict.fromkeys(filter(None, rows["note"])))
        names = [typeset.latex_text(typeset.parameter(name)) for name in fixed]
        heads = ["Analysis", *names, "Quantity", "Estimate", "$L$"]
        lines += [
            rf"\begin{{tabular}}{{{'l' * len(heads)}}}",
            rf"\multicolumn{{{len(heads)}}}{{l}}{{{typeset.latex_text(study)}}} \\ \hline",
            " & ".join(heads) + r" \\ \hline",
            *(_latex_row(row, fixed, notes) for row in rows.to_dict("records")),
            "\\hline\n\\end{tabular}\n",
            *(f"{{[{number}]}} {typeset.latex_text(note)}\n" for number, note in enumerate(notes, 1)),
        ]
    return "\n".join(lines).encode()


def _on_graphs(qs: pd.DataFrame) -> pd.DataFrame:
    """Select the rows that are on graphs. A parameter may have the name of their column."""
    names = qs.get(marked("graph"), qs.get("graph"))
    if names is None or pd.api.types.is_numeric_dtype(names):
        return qs[:0]
    return qs[names != ""]


def _distributions(qs: pd.DataFrame, results: Results, wanted: Iterable[str]) -> Iterator[tuple[str, bytes]]:
    """One row for each N, site, node or state, after the columns that identify the point."""
    solved = qs[qs["failure"] == ""] if "failure" in qs else qs
    rows = with_distributions(solved, results.root)
    names = [*qs.columns[: qs.columns.get_loc("mean_N")]]
    for name in wanted:
        columns = LISTS[name]
        parts = []
        for row in rows.to_dict("records"):
            lists = {column: row[column] for column in columns if np.ndim(row[column]) and len(row[column])}
            if "profile" in lists and np.ndim(row.get(marked("nodes"), row.get("nodes"))):
                lists = dict(nodes_of_row(row).items())
            elif "profile" in lists:
                lists = {"site": np.arange(1, len(row["profile"]) + 1), **profiles_of_row(row)}
            if name == "joint" and isinstance(joint := row.get(marked(name), row.get(name)), Joint):
                counts = {
                    f"count.{species}": own
                    for species, own in zip(joint.species, joint.counts.T, strict=True)
                }
                lists = {**counts, "log_p": joint.log_p}
            if lists:
                point = {}
                for key in names:
                    heading = f"parameter_{key}" if key in lists else key
                    point[heading] = row[key]
                parts.append(pd.DataFrame({**point, **lists}))
        if parts:
            yield f"{name}.csv", as_csv(pd.concat(parts))


def exports(results: Results, distributions: bool = False) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file, for those tables that the folder has."""
    if not results.qs.exists():
        raise ValueError(f"there is no {results.qs}; run the workflow first, or give its --directory")
    derived = results.fits, results.claims, results.peak_profiles
    for path in (results.qs, *filter(Ledger(results).is_ours, derived)):
        table = read_table(path)
        yield f"{path.stem}.csv", as_csv(table)
        if path == results.fits:
            yield "fits.tex", as_latex(table)
        if path == results.qs and distributions:
            yield from _distributions(table, results, LISTS)
        elif path == results.qs and len(on_graphs := _on_graphs(table)):
            yield from _distributions(on_graphs, results, ["profiles"])
