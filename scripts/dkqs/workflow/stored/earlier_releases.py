"""The tables and figures that a release without a ledger wrote, as far as its records name them."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from dkqs.workflow.stored.folder import RUN_NAME, Results
from dkqs.workflow.stored.parquet import opened

PAPER_FIGURES = (
    *("fig1_phase_diagram", "fig2_evolution", "fig3_relaxation", "fig4_distributions", "fig5_site_density"),
    *("fig6_moment_ratio", "fig7_scaling", "fig8_pair_density", "fig9_joint_distribution", "models_compared"),
)
# The analysis and the quantity in the name of a fit's figure.
FIT = (
    r"(collapse|crossings|critical_point|critical_series|threshold|locate)_(p_c|z)"
    r"|active_lifetime_log_tau_per_site"
    r"|power_laws_(mean_N|mean_Z|rho|m|skewness|kurtosis|tau|tau_R|tau_ratio|y)_(exponent|limit)"
)
REPORT_TITLE = b"<title>dkqs report</title>"


def configs_that_ran(results: Results) -> Iterator[dict[str, Any]]:
    """Yield the config of each earlier run, as plain data."""
    for path in results.plan.glob("run_*.json"):
        with suppress(ValueError):
            if re.fullmatch(RUN_NAME, path.stem):
                yield json.loads(path.read_bytes())


def _tables(results: Results) -> Iterator[Path]:
    for path in (
        results.qs,
        results.fits,
        results.details,
        results.claims,
        results.evolution,
        results.curves,
    ):
        with suppress(ValueError, OSError), opened(path):  # which asks for our metadata
            yield path


def _figures(results: Results, name: str) -> list[Path]:
    return [
        results.figures / f"{name}.pdf",
        results.figures / f"{name}.png",
        results.root / f"previews/{name}.webp",
    ]


def _figures_of_study(results: Results, study: dict[str, Any]) -> Iterator[Path]:
    yield from _figures(results, f"study_{study['name']}")
    folder = f"fits/{study['name']}"
    yield results.figures / folder / ".snakemake_timestamp"
    parameters = "|".join(re.escape(name) for name in ("p1", "p2", *study.get("parameters", ())))
    for path in (results.figures / folder).glob("*.p[dn][fg]"):
        if re.fullmatch(rf"({FIT})(_(parameter_)?({parameters})=[-+.\de]+)*", path.stem):
            yield from _figures(results, f"{folder}/{path.stem}")


def _is_untouched(path: Path) -> bool:
    """Whether it is still as Matplotlib wrote it for us, with no date. An editor leaves its own mark."""
    content = path.read_bytes()
    if path.suffix == ".pdf":
        return (
            b"/Producer (Matplotlib" in content and b"Date (" not in content and content.endswith(b"%%EOF\n")
        )
    if path.suffix == ".png":
        return b"Software\0Matplotlib" in content and content[-8:-4] == b"IEND"
    return True


def files_of_earlier_releases(results: Results) -> set[Path]:
    """List the files that an earlier release surely wrote. Any other is left to be the user's."""
    paths = set(_tables(results))
    if results.report.is_file() and REPORT_TITLE in results.report.read_bytes():
        paths.add(results.report)
    for config in configs_that_ran(results):
        if config.get("paper"):
            for name in PAPER_FIGURES:
                paths.update(_figures(results, name))
        for study in config["studies"]:
            paths.update(_figures_of_study(results, study))
    return {path for path in paths if path.is_file() and _is_untouched(path)}
