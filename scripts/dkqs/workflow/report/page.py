"""The report: one HTML page, with its images and downloads inside."""

import base64
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from dkqs import typeset
from dkqs.figures.nodes import most_active
from dkqs.version import __version__
from dkqs.workflow.analyses import ANALYSES
from dkqs.workflow.analyses.fitting import parameter_columns
from dkqs.workflow.config import AnyStudy, Config
from dkqs.workflow.config.study import Study
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.drawing.study_figure import fit_figure_names
from dkqs.workflow.nodes import shown_of_grid, shown_of_searches
from dkqs.workflow.report.exporting import as_csv, as_latex
from dkqs.workflow.report.findings import claims_in_brief, findings, place_of, without_findings
from dkqs.workflow.report.methods import methods_of
from dkqs.workflow.report.subjects import subject_of
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import read_table
from dkqs.workflow.stored.provenance import library_versions, package_hash
from dkqs.workflow.tables import all_rows

MEDIA = {
    ".bib": "application/x-bibtex",
    ".csv": "text/csv",
    ".tex": "application/x-tex",
    ".pdf": "application/pdf",
    ".png": "image/png",
    ".webp": "image/webp",
}
MOST_POINTS = 20_000  # of a table in the page; `dkqs export` writes larger ones
LONGEST_SERIES = 3  # rows; a longer series over the sizes is left to the study's figure
MOST_LISTED = 30  # points that failed or warn


def _address(content: bytes, name: str) -> str:
    return f"data:{MEDIA[Path(name).suffix]};base64,{base64.b64encode(content).decode()}"


def _with_scripts(text: str) -> Markup:
    """Set the superscripts and subscripts of L^0.5, p_c and τ_R in HTML."""
    raised = re.sub(r"\bL\^(-?[\d.½¼]*[\d½¼](?:\([\d.]+\))?)", r"L<sup>\1</sup>", str(escape(text)))
    return Markup(re.sub(r"_([cR])\b", r"<sub>\1</sub>", raised))


def _with_code(text: str) -> Markup:
    """Set each key of the config, which stands in backticks, as code."""
    return Markup(re.sub(r"`([^`]*)`", r"<code>\1</code>", str(escape(text))))


def _figure(results: Results, name: str, caption: str) -> dict[str, Any]:
    return {
        "name": Path(name).name,
        "caption": caption,
        "preview": (results.root / "previews" / f"{name}.webp").read_bytes(),
        "pdf": (results.figures / f"{name}.pdf").read_bytes(),
    }


def _estimates(fits: pd.DataFrame, columns: list[str]) -> list[dict[str, Any]]:
    """The rows of a study's table, in groups under the place, the sizes and the note that they share."""
    rows = fits.to_dict("records")
    lengths = Counter((row["quantity"], place_of(row, columns)) for row in rows)
    groups: dict[tuple, dict[str, Any]] = {}
    for row in rows:
        place = place_of(row, columns)
        analysis = ANALYSES.get(row["analysis"])
        is_plotted = analysis and row["quantity"].startswith(analysis.series)
        if is_plotted and lengths[row["quantity"], place] > LONGEST_SERIES and not row["note"]:
            continue
        shared = {
            "analysis": row["analysis"],
            "place": place,
            "sizes": typeset.span(row["sizes"]),
            "note": row["note"],
        }
        group = groups.setdefault(tuple(shared.values()), {**shared, "rows": []})
        if pd.notna(row["value"]):
            group["rows"].append(row)
    return list(groups.values())


def _most_active(study: AnyStudy, results: Results, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """The most active nodes of a study on a graph, with the point at which they are so."""
    shown = None
    if isinstance(study, Study):
        shown = shown_of_grid(study, results, tables[study.name])
    elif isinstance(study, ThresholdStudy):
        shown = shown_of_searches(study, results)
    if shown is None:
        return {}
    rows = most_active(shown.nodes).to_dict("records")
    return {
        "place": place_of(shown.place, list(shown.place)),
        "rows": [{"profile_err": 0} | row for row in rows],
    }


def _section(
    study: AnyStudy, results: Results, fits: pd.DataFrame, details: pd.DataFrame, columns: list[str]
) -> dict[str, Any]:
    own = fits[fits["study"] == study.name]
    names = fit_figure_names(study, details[details["study"] == study.name])
    downloads = {}
    if len(own):
        downloads = {f"{study.name}_fits.csv": as_csv(own), f"{study.name}_fits.tex": as_latex(own)}
    return {
        "name": study.name,
        "subject": subject_of(study, own),
        "figure": _figure(results, f"study_{study.name}", f"The results of {study.name}."),
        "fit_figures": [_figure(results, name, caption) for name, caption in names],
        "estimates": _estimates(own, columns),
        "downloads": downloads,
    }


def _listed(qs: pd.DataFrame, column: str, columns: list[str]) -> dict[str, Any]:
    rows = qs[qs[column] != ""]
    lines = [
        f"{row['model']}, L = {row['L']}, {place_of(row, columns)}: {row[column]}"
        for row in rows.head(MOST_LISTED).to_dict("records")
    ]
    return {"count": len(rows), "lines": lines}


def _main_figure(paper_figures: list[dict[str, Any]], sections: list[dict[str, Any]]) -> dict[str, Any]:
    """The paper's phase diagram, or else the figure of the first study that has an estimate."""
    if paper_figures:
        return paper_figures[0]
    fitted = (section for section in sections if any(fit["rows"] for fit in section["estimates"]))
    return next(fitted, sections[0])["figure"]


def render_report(config: Config, results: Results, captions: dict[str, str]) -> str:
    """Render the report as HTML. `captions` are those of the paper's figures, by name."""
    qs, fits, details = map(read_table, (results.qs, results.fits, results.details))
    claims = read_table(results.claims) if config.paper else pd.DataFrame()
    columns = parameter_columns(config)
    tables = {"qs.csv": qs if len(qs) <= MOST_POINTS else qs[:0], "fits.csv": fits, "claims.csv": claims}
    failed = _listed(qs, "failure", columns)
    if config.in_time:
        in_time = read_table(results.in_time)
        tables["evolution.csv"] = in_time if len(in_time) <= MOST_POINTS else in_time[:0]
        failed = _listed(pd.concat([qs[qs["failure"] != ""], in_time]), "failure", columns)
    downloads = {name: as_csv(table) for name, table in tables.items() if len(table)}
    if len(fits):
        downloads["fits.tex"] = as_latex(fits)
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(
        address=_address,
        scripts=_with_scripts,
        with_code=_with_code,
        claims_in_brief=claims_in_brief,
        with_error=typeset.with_error,
        plain=typeset.plain,
    )
    rows = all_rows(results, config.grids)
    found = findings(config, results, fits, rows)
    only_solved = without_findings(found)
    sections = [_section(study, results, fits, details, columns) for study in config.studies]
    paper_figures = [_figure(results, name, caption) for name, caption in captions.items()]
    return environment.get_template("page.html").render(
        findings={name: lines for name, lines in found.items() if name not in only_solved},
        only_solved=only_solved,
        main_figure=_main_figure(paper_figures, sections),
        sections=sections,
        most_active={study.name: _most_active(study, results, rows) for study in config.studies},
        paper_figures=paper_figures,
        claims=claims.to_dict("records"),
        methods=methods_of(config, results, rows, fits),
        downloads=downloads,
        points=(qs["failure"] == "").sum(),
        residual=qs["residual"].max(),
        warned=_listed(qs, "warning", columns),
        failed=failed,
        studies=[
            json.dumps(study.model_dump(mode="json", exclude_unset=True), ensure_ascii=False)
            for study in config.studies
        ],
        code_hash=package_hash(),
        versions={"dkqs": __version__, **library_versions()},
    )
