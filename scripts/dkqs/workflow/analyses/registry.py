"""The analyses that a study can name."""

from dkqs.workflow.analyses.analysis import Analysis
from dkqs.workflow.analyses.distributions import DISTRIBUTION_COLLAPSE
from dkqs.workflow.analyses.peaks import CHI_PEAKS
from dkqs.workflow.analyses.sizes import ACTIVE_LIFETIME, POWER_LAWS
from dkqs.workflow.analyses.transitions import (
    CLUSTER_THRESHOLDS,
    COLLAPSE,
    CRITICAL_POINT,
    CRITICAL_SERIES,
    CROSSINGS,
)

ANALYSES = {
    analysis.name: analysis
    for analysis in (
        COLLAPSE,
        CROSSINGS,
        POWER_LAWS,
        CRITICAL_POINT,
        CRITICAL_SERIES,
        CLUSTER_THRESHOLDS,
        DISTRIBUTION_COLLAPSE,
        ACTIVE_LIFETIME,
        CHI_PEAKS,
        Analysis("solve_for", None, "point"),
        Analysis("sensitivity", None, "point"),
        Analysis("site_effects", None, "point"),
    )
}
