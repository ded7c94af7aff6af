"""Where things are in a results folder."""

import shutil
from collections.abc import Iterator
from pathlib import Path

# All that the stages after the solves make, apart from qs.parquet.
DERIVED = (
    *("fits.parquet", "fit_details.parquet", "claims.parquet", "report.html", "paper", "previews"),
    *("figures/study_*", "figures/fits", "figures/fig[1-9]_*", "figures/models_compared.*"),
)


class Results:
    def __init__(self, root: str | Path = "results") -> None:
        self.root = root = Path(root)
        self.solves, self.plan, self.figures = root / "solves", root / "plan", root / "figures"
        self.thresholds, self.cache = root / "thresholds", root / "cache"
        self.qs, self.fits, self.claims = root / "qs.parquet", root / "fits.parquet", root / "claims.parquet"
        self.details, self.report = root / "fit_details.parquet", root / "report.html"
        self.evolution, self.curves = root / "paper/evolution.parquet", root / "paper/curves.parquet"

    def derived(self) -> Iterator[Path]:
        for pattern in DERIVED:
            yield from self.root.glob(pattern)

    def stamps(self) -> list[Path]:
        """At most one exists, and it names the run that the tables and figures belong to."""
        return sorted(self.plan.glob("run_*.current"))


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
