"""The tables as CSV, and the estimates as LaTeX. Text stays text in both."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from dkqs import typeset
from dkqs.fss.fit import ASSUMED, NAMES
from dkqs.numerics.joint import Joint
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.ledger import Ledger
from dkqs.workflow.stored.parquet import read_table
from dkqs.workflow.stored.solves import marked
from dkqs.workflow.tables import in_batches_with_distributions, nodes_of_row, profiles_of_row, table_of_row

# By the name of their file.
LISTS: dict[str, tuple[str, ...]] = {
    "distributions": ("N", "p_N", "dN", "p_N_err"),
    "profiles": ("profile", "profile_err"),
    "joint": (),
    "by_phase": (),
    "realisations": (),
    "route": (),
}
STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # in a spreadsheet, which an apostrophe prevents
ROWS_AT_ONCE = 10_000

File = tuple[str, Iterable[bytes]]  # its name, and its content in chunks


def _cell(value: object) -> object:
    if isinstance(value, np.ndarray | list):
        value = " ".join(map(str, value))
    if isinstance(value, str) and value.lstrip(" ").startswith(STARTS_A_FORMULA):
        return f"'{value}"
    return value


def _csv_in_parts(parts: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    """Write CSV with all digits. The byte-order mark tells spreadsheets that it is UTF-8."""
    for index, table in enumerate(parts):
        texts = {name: table[name].map(_cell) for name in table.select_dtypes(exclude=["number", "bool"])}
        text = table.assign(**texts).to_csv(index=False, header=not index, lineterminator="\n")
        yield text.encode("utf-8" if index else "utf-8-sig")


def as_csv(table: pd.DataFrame) -> bytes:
    """Write a whole table so."""
    return b"".join(_csv_in_parts([table]))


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
    choices = json.loads(row.get("choices") or "{}")
    if (assumed := choices.get(ASSUMED)) and row["error"]:
        estimate += f", assuming {typeset.latex_text(assumed)}"
    if row["note"]:
        number = notes.index(row["note"]) + 1
        estimate += rf"\,$^{{[{number}]}}$"
    ends = typeset.span(row["sizes"]).split("–")
    quantity = typeset.latex_quantity(row["quantity"], row["analysis"], choices.get(NAMES, {}))
    cells += [quantity, estimate, "--".join(map(_latex_number, ends))]
    return " & ".join(cells) + r" \\"


def as_latex(fits: pd.DataFrame) -> bytes:
    """A plain `tabular` for each study, which needs no package. Its notes follow it."""
    parameters = list(fits.columns[3 : fits.columns.get_loc("value")])
    lines = []
    for study, rows in fits.dropna(subset="value").groupby("study", sort=False):
        fixed = [name for name in parameters if rows[name].notna().any()]
        notes = list(dict.fromkeys(filter(None, rows["note"])))
        names = list(map(typeset.latex_name, fixed))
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


def _with_unlike_sites(qs: pd.DataFrame) -> pd.DataFrame:
    """Select the rows that are on graphs, or means over realisations. A parameter may have those names."""
    names = qs.get(marked("graph"), qs.get("graph"))
    is_on_graph = names is not None and not pd.api.types.is_numeric_dtype(names) and names != ""
    counts = qs.get("realisations (option)", qs.get("realisations", pd.Series(1, qs.index)))
    return qs[(counts > 1) | is_on_graph]


def _lists_of(row: dict[str, Any], name: str) -> dict[str, Any]:
    """Return the columns that a point adds to the file of this name."""
    if name in ("by_phase", "realisations", "route"):
        return table_of_row(row, name)
    if name == "joint":
        if not isinstance(joint := row.get(marked(name), row.get(name)), Joint):
            return {}
        counts = {f"count.{species}": own for species, own in zip(joint.species, joint.counts.T, strict=True)}
        return {**counts, "log_p": joint.log_p}
    lists = {column: row[column] for column in LISTS[name] if np.ndim(row[column]) and len(row[column])}
    if "profile" in lists and np.ndim(row.get(marked("nodes"), row.get("nodes", 0))):
        return dict(nodes_of_row(row).items())
    if "profile" in lists:
        return {"site": np.arange(1, len(row["profile"]) + 1), **profiles_of_row(row)}
    return lists


def _long_table(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Make one row for each N, site, node or state, between the point's columns and its studies."""
    lists = [pd.DataFrame(_lists_of(row, name)) for row in rows.to_dict("records")]
    points = rows.iloc[np.repeat(np.arange(len(rows)), list(map(len, lists)))].reset_index(drop=True)
    if points.empty:
        return points
    table = pd.concat([one for one in lists if len(one)], ignore_index=True)
    own = points.iloc[:, : points.columns.get_loc("mean_N")]
    own = own.rename(columns=lambda key: f"parameter_{key}" if key in table else key)
    return pd.concat([own, table, points.filter(["study"])], axis=1)


def _distributions(qs: pd.DataFrame, results: Results, wanted: Iterable[str]) -> Iterator[File]:
    """Yield the files of lists. Their parts wait on disk, as only the last shows which columns there are."""
    solved = qs[qs["failure"] == ""] if "failure" in qs else qs
    with TemporaryDirectory() as folder:
        parts: dict[str, list[Path]] = {name: [] for name in wanted}
        columns: dict[str, dict[str, None]] = {name: {} for name in wanted}
        for index, rows in enumerate(in_batches_with_distributions(solved, results)):
            for name in wanted:
                if len(table := _long_table(rows, name)):
                    columns[name] |= dict.fromkeys(table)
                    parts[name].append(Path(folder, f"{name}{index}"))
                    table.to_parquet(parts[name][-1])
        for name in filter(parts.get, wanted):
            order = sorted(columns[name], key="study".__eq__)
            yield (
                f"{name}.csv",
                _csv_in_parts(pd.read_parquet(part).reindex(columns=order) for part in parts[name]),
            )


def exports(results: Results, distributions: bool = False) -> Iterator[File]:
    """Yield each file, for those tables that the folder has. Read its chunks before you take the next."""
    if not results.qs.exists():
        raise ValueError(f"there is no {results.qs}; run the workflow first, or give its --directory")
    derived = results.in_time, results.fits, results.claims, results.peak_profiles, results.site_effects
    for path in (results.qs, *filter(Ledger(results).is_ours, derived)):
        table = read_table(path)
        starts = range(0, max(1, len(table)), ROWS_AT_ONCE)
        yield f"{path.stem}.csv", _csv_in_parts(table[start : start + ROWS_AT_ONCE] for start in starts)
        if path == results.fits:
            yield "fits.tex", [as_latex(table)]
        if path == results.qs and distributions:
            yield from _distributions(table, results, LISTS)
        elif path == results.qs and len(unlike := _with_unlike_sites(table)):
            yield from _distributions(unlike, results, ["profiles", "realisations"])
