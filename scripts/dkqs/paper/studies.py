"""The studies from which the paper's figures and claims are made."""

from collections.abc import Iterable

STUDIES = {
    *("site_critical", "site_critical_line", "site_shapes", "site_transition", "site_crossings"),
    *("site_over_p2", "site_active", "pair_critical", "pair_transition", "exact_line"),
    *("compare_site", "compare_pair", "compare_exact", "compare_simulation"),
}


def require_studies(names: Iterable[str]) -> None:
    """Raise ValueError unless these names include them all."""
    if missing := sorted(STUDIES - set(names)):
        raise ValueError(
            f"paper: true needs the studies of config/config.yaml; missing: {', '.join(missing)}"
        )
