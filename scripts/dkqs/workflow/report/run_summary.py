"""The summary that ends a run: the findings, the cautions, and where the results are."""

import os
import shutil
import textwrap
from collections.abc import Iterator

from dkqs.workflow.config import Config
from dkqs.workflow.report.findings import Line, claims_in_brief, findings, without_findings
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.ledger import Ledger
from dkqs.workflow.stored.parquet import read_table
from dkqs.workflow.tables import all_rows

MOST_LINES = 28  # so that the whole run fits a screen
MOST_NAMED = 8  # studies without a fit, which then take a line or two
WIDTH = 120  # where there is no terminal


def _wrapped(text: str, indent: int) -> list[str]:
    width = shutil.get_terminal_size((WIDTH, 0)).columns
    printable = "".join(sign if sign.isprintable() else " " for sign in text)
    return textwrap.wrap(printable, width, initial_indent=" " * indent, subsequent_indent=" " * (indent + 4))


def _of_study(name: str, lines: list[Line]) -> Iterator[str]:
    yield name
    for line in lines:
        yield from _wrapped(line.remark, 2)
        text = line.found
        if line.where:
            text += f"  [{line.where}]"
        if line.is_finding:
            yield from _wrapped(text, 2)
        for caution in line.cautions:
            yield from _wrapped(f"caution: {caution}", 4)


def _of_chosen_axes(config: Config, names: list[str]) -> list[str]:
    """Name the axes that dkqs chose for the studies that did not fit the screen."""
    studies = [study for study in config.grids if study.name in names]
    axes = [
        f"{study.name} along {study.axis}" for study in studies if study.choice_of_axis and not study.vary
    ]
    if not axes:
        return []
    return _wrapped(f"Of these, the analyses run for {', '.join(axes)}; `vary` chooses another parameter.", 2)


def _of_unfitted(names: list[str]) -> list[str]:
    if not names:
        return []
    listed = ", ".join(names[:MOST_NAMED])
    if len(names) > MOST_NAMED:
        listed += f" and {len(names) - MOST_NAMED} more"
    return _wrapped(f"Solved without a fit: {listed}.", 0)


def _of_findings(config: Config, results: Results, ledger: Ledger) -> list[str]:
    fits = read_table(results.fits)
    found = findings(config, results, fits, all_rows(results, config.grids))
    if ledger.is_ours(results.claims):
        lines = _wrapped(claims_in_brief(read_table(results.claims).to_dict("records")), 0)
    else:
        lines = []
    # Studies with fits come first, and none is cut in two.
    only_solved = without_findings(found)
    fitted = set(fits["study"])
    names = [name for name in found if name not in only_solved]
    names.sort(key=lambda name: name not in fitted)
    for told, name in enumerate(names):
        block = list(_of_study(name, found[name]))
        if told and len(lines) + len(block) > MOST_LINES:
            cautioned = sum(any(line.cautions for line in found[other]) for other in names[told:])
            lines.append(f"Further studies: {len(names) - told}; with a caution: {cautioned}.")
            return lines + _of_chosen_axes(config, names[told:])
        lines += block
    return lines + _of_unfitted(only_solved)


def run_summary(config: Config, results: Results) -> str:
    """Sum up a folder whose tables are this config's, however far the run went."""
    lines = []
    ledger = Ledger(results)
    if ledger.is_ours(results.fits):
        lines += _of_findings(config, results, ledger)
    warned = (read_table(results.qs)["warning"] != "").sum()
    if warned:
        lines.append(f"Points with a warning: {warned:,}. It is in the column warning of qs.parquet.")
    if ledger.is_ours(results.report):
        lines.append(f"The report is {os.path.abspath(results.report)}")
    elif ledger.is_ours(results.fits):
        lines.append(f"The last table is {os.path.abspath(results.fits)}")
    else:
        lines.append(f"The last table is {os.path.abspath(results.qs)}")
    return "\n".join(["", *lines])
