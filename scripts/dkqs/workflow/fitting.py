"""Running the studies' analyses, whose findings are the rows of fits.parquet."""

import json
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from dkqs.fss.fit import UNKNOWN, Fit
from dkqs.fss.sequences import critical_point
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.workflow.analyses import ANALYSES
from dkqs.workflow.analyses.analysis import Analysis, Context, Finding, joined
from dkqs.workflow.analyses.transitions import ring_sequences
from dkqs.workflow.config import Config
from dkqs.workflow.folder import Results
from dkqs.workflow.searches import ThresholdStudy
from dkqs.workflow.store import column_of
from dkqs.workflow.study import DataStudy, Study
from dkqs.workflow.tables import all_rows, solved_rows

Label = dict[str, Any]
ESTIMATE_COLUMNS = ["value", "error", "sizes", "quality", "choices", "note"]


def context_of(study: Study, exponents: Callable[[], Fit] | None = None) -> Context:
    return Context(
        study.collapse,
        study.crossings,
        column_of(study.axis) if study.axis else None,
        [column_of(name) for name in study.others],
        study.observable,
        study.solver.observables,
        study.solver.has_noise,
        study.solver.corrections(study.rule),
        study.rule,
        {column_of(name): name for name in study.rule.parameters},
        exponents,
    )


def needs_distributions(study: Study) -> bool:
    return any(ANALYSES[name].needs_distributions for name in study.analyses)


def _keys(analysis: Analysis, context: Context) -> list[str]:
    """The columns that are fixed in each call."""
    axis = [context.axis] if context.axis else []
    return context.others + {"curves": [], "sizes": axis, "point": [*axis, "L"]}[analysis.scope]


def _groups(table: pd.DataFrame, keys: list[str]) -> list[pd.DataFrame]:
    return [rows for _, rows in table.groupby(keys)] if keys else [table]


def _run(analysis: Analysis, context: Context, rows: pd.DataFrame) -> Iterator[Finding]:
    try:
        yield from analysis.run(context, rows)
    except ValueError as reason:
        yield Finding.refusal(rows, reason)


def _of_grid(
    study: Study, context: Context, table: pd.DataFrame, solved: pd.DataFrame
) -> Iterator[tuple[Label, Finding]]:
    """`table` has the failed rows too."""
    solved = solved.set_axis(table.index[table["failure"] == ""])
    for analysis in map(ANALYSES.__getitem__, study.analyses):
        for group in _groups(table, _keys(analysis, context)):
            fixed = {key: group[key].iloc[0] for key in context.parameter_of if group[key].nunique() == 1}
            rows = solved[solved.index.isin(group.index)]
            missing = f"{len(group) - len(rows)} of the {len(group)} points failed, and are left out"
            for finding in _run(analysis, context, rows) if len(rows) else [Finding.refusal(group, "")]:
                note = joined(missing if len(rows) < len(group) else "", finding.note)
                yield {"analysis": analysis.name, **fixed}, finding._replace(note=note)


def _of_files(study: DataStudy) -> Iterator[tuple[Label, Finding]]:
    try:
        table = study.read()
    except ValueError as reason:
        for name in study.analyses:
            yield {"analysis": name}, Finding.refusal(pd.DataFrame({"L": []}), reason)
        return
    axis = table.columns[1]
    context = Context(study.collapse, study.crossings, axis, [])
    for analysis in map(ANALYSES.__getitem__, study.analyses):
        for rows in _groups(table, _keys(analysis, context)):
            # fits.parquet has always had a user's p in the column of the default rule's first parameter.
            fixed = {PARAMETERS[0]: rows[axis].iloc[0]} if rows[axis].nunique() == 1 else {}
            for finding in _run(analysis, context, rows):
                yield {"analysis": analysis.name, **fixed, "read": table.attrs["read"]}, finding


def _of_searches(study: ThresholdStudy, results: Results) -> Iterator[tuple[Label, Finding]]:
    for search in study.searches:
        place = {column_of(name): value for name, value in search.parameters.items()}
        found = search.stored(results)
        finding = Finding.of(found) if isinstance(found, Fit) else Finding({"p_c": UNKNOWN}, [], found)
        yield {"analysis": "locate", **place}, finding


def _findings(config: Config, results: Results) -> Iterator[tuple[Label, Finding]]:
    grids = {study.name: study for study in config.grids if study.analyses}
    tables = all_rows(results, list(grids.values()))

    def solved(study: Study) -> pd.DataFrame:
        return solved_rows(results, study, tables[study.name], needs_distributions(study))

    @cache
    def exponents_of(name: str) -> Fit:
        return critical_point(ring_sequences(context_of(grids[name]), solved(grids[name])))

    for study in config.studies:
        if isinstance(study, ThresholdStudy):
            found = _of_searches(study, results)
        elif not study.analyses:
            continue
        elif isinstance(study, Study):
            exponents = partial(exponents_of, study.exponents_from) if study.exponents_from else None
            found = _of_grid(study, context_of(study, exponents), tables[study.name], solved(study))
        else:
            found = _of_files(study)
        yield from (({"study": study.name, **label}, finding) for label, finding in found)


def fit_studies(config: Config, results: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimates, and one row for each fit with what its figure shows."""
    own = {column_of(name) for study in config.with_rules for name in study.rule.parameters}
    parameters = [*PARAMETERS, *sorted(own - set(PARAMETERS))]
    rows, details = [], []
    for label, (estimates, sizes, note, fit) in _findings(config, results):
        choices = {**(fit.details() if fit else {}), "read": label.pop("read", [])}
        label = dict.fromkeys(parameters, np.nan) | label
        shared = {
            **label,
            "sizes": np.array(sizes, np.int64),
            "quality": fit.quality if fit else np.nan,
            "choices": json.dumps(choices) if fit or choices["read"] else "",
            "note": note,
        }
        rows += [{**shared, "quantity": name, **estimate._asdict()} for name, estimate in estimates.items()]
        if fit:
            details.append({**label, "quantity": next(iter(estimates)), **fit.to_record()})
    columns = ["study", "analysis", "quantity", *parameters, *ESTIMATE_COLUMNS]
    return pd.DataFrame(rows, columns=columns), pd.DataFrame(details, columns=None if details else ["study"])
