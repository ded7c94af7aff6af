"""The report: one HTML page with its images inside."""

import base64
import json
import math
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from dkqs.reading.account import sentences
from dkqs.version import __version__
from dkqs.workflow.config import Config
from dkqs.workflow.fitting import ESTIMATE_COLUMNS
from dkqs.workflow.folder import Results
from dkqs.workflow.provenance import package_hash
from dkqs.workflow.storage import read_table
from dkqs.workflow.store import column_of

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "snakemake")


def _number(value: float, digits: int = 6) -> str:
    return "–" if math.isnan(value) else f"{value:.{digits}g}"


def _encoded(image: Path) -> str:
    return base64.b64encode(image.read_bytes()).decode()


def _accounts(fits: pd.DataFrame) -> dict[str, list[str]]:
    """What was read of each study's files."""
    first = fits[fits["choices"] != ""].groupby("study")["choices"].first()
    return {study: sentences(json.loads(choices).get("read", [])) for study, choices in first.items()}


def _placed(table: pd.DataFrame, columns: list[str]) -> list[dict]:
    """The rows, each with its parameters as one text under `place`."""
    rows = table.to_dict("records")
    for row in rows:
        row["place"] = ", ".join(f"{key} = {row[key]:.10g}" for key in columns if pd.notna(row[key]))
    return rows


def render_report(config: Config, results: Results, captions: dict[str, str]) -> str:
    """`captions` are those of the paper's figures, by name."""
    qs, fits = read_table(results.qs), read_table(results.fits)
    parameters = sorted({column_of(name) for study in config.grids for name in study.rule.parameters})
    environment = Environment(
        loader=PackageLoader("dkqs.workflow", "."), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["number"] = _number
    names = [study.name for study in config.studies]
    return environment.get_template("report.html").render(
        config=config,
        images={
            name: _encoded(results.figures / f"{name}.png")
            for name in (*captions, *(f"study_{name}" for name in names))
        },
        fit_images={
            name: {
                file.stem: _encoded(file) for file in sorted((results.figures / "fits" / name).glob("*.png"))
            }
            for name in names
        },
        captions=captions,
        claims=read_table(results.claims).to_dict("records") if config.paper else [],
        fits=_placed(fits, list(fits.columns[3 : -len(ESTIMATE_COLUMNS)])),
        accounts=_accounts(fits),
        points=(qs["failure"] == "").sum(),
        residual=qs["residual"].max(),
        warned=_placed(qs[qs["warning"] != ""], parameters),
        failed=_placed(qs[qs["failure"] != ""], parameters),
        code_hash=package_hash(),
        versions={"dkqs": __version__, **{name: version(name) for name in LIBRARIES}},
    )
