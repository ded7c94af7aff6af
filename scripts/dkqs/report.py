"""The report: one HTML page with its images inside."""

import base64
import json
import math
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from dkqs.config import Config
from dkqs.figures.paper import FIGURES
from dkqs.provenance import package_hash
from dkqs.reading.account import sentences


def _number(value: float, digits: int = 6) -> str:
    return "–" if math.isnan(value) else f"{value:.{digits}g}"


def _encoded(image: Path) -> str:
    return base64.b64encode(image.read_bytes()).decode()


def _accounts(fits: pd.DataFrame) -> dict[str, list[str]]:
    """What was read of each study's files."""
    first = fits[fits["choices"] != ""].groupby("study")["choices"].first()
    return {study: sentences(json.loads(choices).get("read", [])) for study, choices in first.items()}


def render_report(
    config: Config, qs: pd.DataFrame, fits: pd.DataFrame, claims: pd.DataFrame | None, images: list[Path]
) -> str:
    """`images` holds PNG files, and each study's folder of fit figures."""
    environment = Environment(loader=PackageLoader("dkqs", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["number"] = _number
    return environment.get_template("report.html").render(
        config=config,
        images={path.stem: _encoded(path) for path in images if path.is_file()},
        fit_images={
            path.name: {file.stem: _encoded(file) for file in sorted(path.glob("*.png"))}
            for path in images
            if path.is_dir()
        },
        captions={name: draw.__doc__ for name, draw in FIGURES.items()} if config.paper else {},
        claims=[] if claims is None else claims.to_dict("records"),
        fits=fits.to_dict("records"),
        accounts=_accounts(fits),
        points=len(qs),
        residual=qs["residual"].max() if len(qs) else math.nan,
        warned=qs[qs["warning"] != ""].to_dict("records") if len(qs) else [],
        code_hash=package_hash(),
        versions={name: version(name) for name in ("dkqs", "numpy", "scipy", "numba", "pandas", "snakemake")},
    )
