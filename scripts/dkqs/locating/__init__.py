"""The threshold of a rule on sites, with no bracket given."""

from dkqs.locating.classes import DIRECTED_PERCOLATION, MEAN_FIELD_FROM, assumed_class, percolation_in
from dkqs.locating.disorder.search import medium_of
from dkqs.locating.family import values_to_scan
from dkqs.locating.peaks.scan import line_of
from dkqs.locating.search import (
    DEFAULT_EFFORT,
    DEFAULT_TOL,
    MODELS_USED,
    REVISION,
    finite_network,
    locate,
    revisions,
)

__all__ = [
    "DEFAULT_EFFORT",
    "DEFAULT_TOL",
    "DIRECTED_PERCOLATION",
    "MEAN_FIELD_FROM",
    "MODELS_USED",
    "REVISION",
    "assumed_class",
    "finite_network",
    "line_of",
    "locate",
    "medium_of",
    "percolation_in",
    "revisions",
    "values_to_scan",
]
