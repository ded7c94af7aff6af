"""Running the studies' analyses, whose findings are the rows of fits.parquet."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.cautions import Caution, as_plain_data, codes_of, collected, restored
from dkqs.fss.fit import NAMES, Estimate, Fit
from dkqs.fss.sequences import critical_point
from dkqs.models.model import Corrections
from dkqs.models.realisations import count_of
from dkqs.reading.account import Account, column_names
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.workflow.analyses import ANALYSES
from dkqs.workflow.analyses.analysis import Analysis, Context, Finding
from dkqs.workflow.analyses.fingerprints import fingerprints
from dkqs.workflow.analyses.peaks import limit_of_peaks
from dkqs.workflow.analyses.transitions import ring_sequences
from dkqs.workflow.config import AnyStudy, Config, varying
from dkqs.workflow.config.study import CRITICAL, DataStudy, Study
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.config.time_study import TimeStudy
from dkqs.workflow.in_time import collapses
from dkqs.workflow.jobs.search import Search
from dkqs.workflow.stored.cache import Files, cached
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.solves import column_of, column_of_result, marked
from dkqs.workflow.tables import all_rows, solved_rows

WEIGHTIEST = 12  # sites; site_effects.parquet has all
ESTIMATE_COLUMNS = ["value", "error", "sizes", "quality", "choices", "note"]


class Label(NamedTuple):
    """The analysis and the place of a finding. The parameters are kept apart, for they may have any name."""

    analysis: str
    fixed: dict[str, float]  # by their columns
    read: Account = []


def context_of(study: Study, exponents: Callable[[], Fit] | None = None) -> Context:
    """Make a study's context. `exponents` makes the fit of the study that `exponents_from` names."""
    shares_noise = count_of(study.space, study.realisations) > 1
    corrections = Corrections()
    if study.graph is None and not study.rule.needs_graph:
        corrections = study.solver.corrections(study.rule).in_dimension(study.lattice.dimension)
    return Context(
        collapse=study.collapse,
        crossings=study.crossings,
        axis=column_of(study.axis) if study.axis else None,
        others=[column_of(name) for name in study.others],
        observable=study.observable,
        observables=study.solver.observables,
        has_noise=study.solver.has_noise or shares_noise,
        corrections=corrections,
        rule=study.rule,
        parameter_of={column_of(name): name for name in study.rule.parameters},
        exponents=exponents,
        lattice=study.lattice,
        is_critical=CRITICAL in study.grid.values(),
        shares_noise=shares_noise,
    )


def needs_distributions(study: Study) -> bool:
    """Whether its rows must be read with p(N), which is slow."""
    return study.rule.kind == "matrix" or any(ANALYSES[name].needs_distributions for name in study.analyses)


def _keys(analysis: Analysis, context: Context) -> list[str]:
    """The columns that are fixed in each call."""
    keys = list(context.others)
    if context.axis and analysis.scope != "curves":
        keys.append(context.axis)
    if analysis.scope == "point":
        keys.append("L")
    return keys


def _groups(table: pd.DataFrame, keys: list[str]) -> list[pd.DataFrame]:
    if keys:
        return [rows for _, rows in table.groupby(keys)]
    return [table]


def _run(analysis: Analysis, context: Context, rows: pd.DataFrame) -> Iterator[Finding]:
    assert analysis.run
    try:
        yield from analysis.run(context, rows)
    except ValueError as reason:
        yield Finding.refusal(rows, reason)


def _of_grid(
    study: Study, context: Context, table: pd.DataFrame, solved: pd.DataFrame
) -> Iterator[tuple[Label, Finding]]:
    """Run the analyses of a grid. `table` has the failed rows too."""
    solved = solved.set_axis(table.index[table["failure"] == ""])
    for analysis in (ANALYSES[name] for name in study.analyses if ANALYSES[name].run):
        for group in _groups(table, _keys(analysis, context)):
            fixed = {key: group[key].iloc[0] for key in context.parameter_of if group[key].nunique() == 1}
            rows = solved[solved.index.isin(group.index)]
            label = Label(analysis.name, fixed)
            missing = []
            if len(rows) < len(group):
                text = f"{len(group) - len(rows)} of the {len(group)} points failed, and are left out"
                missing.append(Caution("points_left_out", text))
            if len(rows) == 0:
                yield label, Finding.refusal(group, missing[0])
                continue
            for finding in _run(analysis, context, rows):
                yield label, finding.cautioned(*missing)


def _of_questions(study: Study, results: Results) -> Iterator[tuple[Label, Finding]]:
    """Yield the stored answers. Of the effects of sites, only the largest are estimates of their own."""
    for question in study.questions:
        row = question.stored(results)
        sought = question.goal and question.goal.name
        fixed = {
            column_of(name): value for name, value in question.point.parameters.items() if name != sought
        }
        sizes: list[float] = [] if sought == "L" else [question.point.L]
        finding = Finding.unknown(sought or "unsupported", sizes, row["failure"])
        if not row["failure"] and question.change is not None:
            weightiest = zip(row["node"][:WEIGHTIEST], row["value"], strict=False)
            finding = Finding(
                {f"{row['kind']} of {node}": Estimate(value, np.nan) for node, value in weightiest}, sizes
            )
        elif not row["failure"]:
            values, errors = np.array([row["value"], row["error"]], float)
            finding = Finding(dict(zip(row["quantity"], map(Estimate, values, errors), strict=True)), sizes)
        yield (
            Label(question.analysis, fixed),
            finding.cautioned(*map(restored, row["cautions"], row["caution_codes"])),
        )


def _of_files(study: DataStudy) -> Iterator[tuple[Label, Finding]]:
    try:
        table = study.read()
    except ValueError as reason:
        for name in study.analyses:
            yield Label(name, {}), Finding.refusal(pd.DataFrame({"L": []}), reason)
        return
    axis = table.columns[1]
    context = Context(study.collapse, study.crossings, axis, [])
    for analysis in map(ANALYSES.__getitem__, study.analyses):
        for rows in _groups(table, _keys(analysis, context)):
            # fits.parquet has always had a user's p in the column of the default rule's first parameter.
            fixed = {}
            if rows[axis].nunique() == 1:
                fixed[PARAMETERS[0]] = rows[axis].iloc[0]
            for finding in _run(analysis, context, rows):
                yield Label(analysis.name, fixed, table.attrs["read"]), finding


def _of_search(search: Search, results: Results, quantity: str) -> Finding:
    """Make the finding of a stored search. `quantity` is what its threshold is called."""
    found = search.stored(results)
    if not isinstance(found, Fit):
        return Finding.unknown(quantity, [search.L] if search.L else [], found)
    estimates = {quantity if name == "p_c" else name: estimate for name, estimate in found.estimates.items()}
    if (
        search.L or search.rule.attributes
    ):  # there need be no mean-field threshold, and no end of a Griffiths phase
        estimates = {name: estimate for name, estimate in estimates.items() if pd.notna(estimate.value)}
    return Finding.of(replace(found, nodes=pd.DataFrame()))._replace(estimates=estimates)


def _of_searches(study: ThresholdStudy, results: Results) -> Iterator[tuple[Label, Finding]]:
    """Yield the findings of searches. Peaks at several sizes are extrapolated to give the threshold."""
    has_sizes = len(study.sizes) > 1
    for parameters, searches in groupby(study.searches, lambda search: search.parameters):
        label = Label("locate", {column_of(name): value for name, value in parameters.items()})
        findings = [_of_search(search, results, "peak_p" if has_sizes else "p_c") for search in searches]
        if has_sizes:
            limit = limit_of_peaks(findings)
            findings = [
                *(one._replace(fit=None, cautions=tuple(one.all_cautions)) for one in findings),
                limit,
            ]
        for finding in findings:
            yield label, finding


def parameter_columns(config: Config) -> list[str]:
    """List the columns of the parameters in fits.parquet."""
    own = {column_of(name) for study in config.with_rules for name in study.rule.parameters}
    return [*PARAMETERS, *sorted(own - set(PARAMETERS))]


def _choices(label: Label, finding: Finding, names: dict[str, str]) -> str:
    """Record how the fit was made and its files were read, as JSON."""
    fit = finding.fit
    if fit is None:
        return json.dumps({NAMES: names} | ({"read": label.read} if label.read else {}))
    return json.dumps({**fit.details(), "read": label.read, **as_plain_data(finding.all_cautions)})


def _recorded(study: AnyStudy, findings: Iterator[tuple[Label, Finding]]) -> Files:
    """A study's rows of both tables."""
    rows = []
    details = []
    for label, finding in findings:
        names = {"p": varying(study), "y": getattr(study, "observable", "y")} | column_names(label.read)
        if finding.fit:
            own = finding.fit.choices.get(NAMES, {})
            finding = finding._replace(fit=finding.fit.named(**names | own))
        estimates, sizes, note, fit, _ = finding
        heading = {"study": study.name, "analysis": label.analysis, **label.fixed}
        shared = {
            **heading,
            "sizes": sizes,
            "quality": fit.quality if fit else np.nan,
            "choices": _choices(label, finding, names),
            "note": note,
            marked("cautions"): codes_of(finding.all_cautions),
        }
        rows += [{**shared, "quantity": key, **estimate._asdict()} for key, estimate in estimates.items()]
        if fit:
            details.append({**heading, "quantity": next(iter(estimates)), **fit.to_record()})
    return {"fits": json.dumps([rows, details], default=lambda number: number.item()).encode()}


def fit_studies(config: Config, results: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimates, and one row for each fit with what its figure shows."""
    grids = {study.name: study for study in config.grids}
    tables = all_rows(results, config.grids)

    def solved(study: Study) -> pd.DataFrame:
        return solved_rows(results, study, tables[study.name], needs_distributions(study))

    @cache
    def exponents_of(name: str) -> Fit:
        return critical_point(ring_sequences(context_of(grids[name]), solved(grids[name])))

    @collected()  # the table has the cautions, so none is issued
    def fitted(study: AnyStudy) -> Files:
        if isinstance(study, ThresholdStudy):
            return _recorded(study, _of_searches(study, results))
        if isinstance(study, DataStudy):
            return _recorded(study, _of_files(study))
        if isinstance(study, TimeStudy):
            of_lines = collapses(study, results)
            return _recorded(study, ((Label("collapse", fixed), found) for fixed, found in of_lines))
        exponents = None
        if study.exponents_from:
            exponents = partial(exponents_of, study.exponents_from)
        findings = _of_grid(study, context_of(study, exponents), tables[study.name], solved(study))
        return _recorded(study, chain(findings, _of_questions(study, results)))

    keys = fingerprints(config, results, tables)
    wanted = [study for study in config.studies if isinstance(study, ThresholdStudy) or study.analyses]
    found = cached(results, "fits", {keys[study.name]: partial(fitted, study) for study in wanted})
    parameters = parameter_columns(config)
    blank = {"study": "", **dict.fromkeys(parameters, np.nan)}
    rows = []
    details = []
    for files in found.values():
        own_rows, own_details = json.loads(files["fits"])
        rows += [blank | row | {"sizes": np.array(row["sizes"], np.int64)} for row in own_rows]
        details += [blank | row for row in own_details]
    columns = ["study", "analysis", "quantity", *parameters, *ESTIMATE_COLUMNS, marked("cautions")]
    of_cautions = column_of_result("cautions", [study.rule for study in config.with_rules])
    estimates = pd.DataFrame(rows, columns=columns).rename(columns={marked("cautions"): of_cautions})
    if not details:
        return estimates, pd.DataFrame([], columns=["study"])
    return estimates, pd.DataFrame(details)
