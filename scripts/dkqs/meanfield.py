"""Mean-field theory at L = infinity: the cluster approximation of any lattice rule, and the paper's maps.

The n-site approximation follows the probability of each pattern of n sites; `rules.cluster` has its closure.
"""

from collections.abc import Mapping
from typing import cast

from dkqs.numerics.faults import in_our_words
from dkqs.numerics.threads import serial_blas
from dkqs.rules import cluster, cluster_thresholds
from dkqs.rules.domany_kinzel import (
    pair_critical_p1,
    pair_density,
    pair_map,
    site_critical_p1,
    site_density,
    site_map,
)
from dkqs.rules.processes import OnSites
from dkqs.rules.ranges import along
from dkqs.rules.shipped import RuleLike, as_rule
from dkqs.rules.spaces import LatticeLike, as_lattice
from dkqs.settings import suggests_keywords

__all__ = [
    "cluster_density",
    "cluster_threshold",
    "pair_critical_p1",
    "pair_density",
    "pair_map",
    "site_critical_p1",
    "site_density",
    "site_map",
]


def _checked_size(n: int) -> int:
    if isinstance(n, bool) or n not in range(1, cluster.MAX_SITES + 1):
        raise ValueError(f"n must be a whole number from 1 to {cluster.MAX_SITES}, got {n!r}")
    return int(n)


@suggests_keywords
def cluster_density(
    rule: RuleLike,
    n: int,
    parameters: Mapping[str, float] | None = None,
    *,
    lattice: LatticeLike | None = None,
) -> float:
    """The stationary density of activity in the n-site approximation.

    Args:
        rule: A lattice rule, as for `dkqs.solve`.
        n: The sites of a cluster, up to 16 on the ring and 2 on other lattices.
        parameters: The value of each of the rule's parameters.
        lattice: As for `dkqs.solve`.

    Returns:
        The density that a dense random start settles at; 0 if it falls below 1e-9.

    Example:
        >>> round(cluster_density("contact", 1, {"lambda": 4}), 9)
        0.75
    """
    size = _checked_size(n)
    own = as_rule(rule)
    process = cast(OnSites, own.at(own.values(parameters or {}), as_lattice(lattice)))
    if not own.is_lattice:
        raise ValueError(f"rule {own.name!r} is a population, and this needs a lattice rule")
    with serial_blas(), in_our_words("the cluster approximation"):
        return cluster.density(cluster.for_clusters(process, size), size)


@suggests_keywords
def cluster_threshold(
    rule: RuleLike,
    n: int,
    vary: str,
    parameters: Mapping[str, float] | None = None,
    *,
    lattice: LatticeLike | None = None,
) -> float:
    """The threshold of the n-site approximation.

    Args:
        rule: A lattice rule, as for `dkqs.solve`.
        n: The sites of a cluster, up to 16 on the ring and 2 on other lattices.
        vary: The parameter whose threshold is wanted. It is searched upward from 0.001 to 1000.
        parameters: The values of the others.
        lattice: As for `dkqs.solve`.

    Returns:
        The value at which the absorbing state turns unstable, whether that state is empty or full.

    Raises:
        ValueError: There is no transition in that range, or growth is marginal and decides none.
        ConvergenceError: The approximation does not settle.

    Example:
        >>> round(cluster_threshold("contact", 3, "lambda"), 6)
        2.414214
        >>> round(cluster_threshold("contact", 2, "lambda", lattice="square"), 6)
        1.333333
    """
    size = _checked_size(n)
    at, values = along(as_rule(rule), vary, parameters, space=as_lattice(lattice))
    with serial_blas(), in_our_words("the cluster approximation"):
        return cluster_thresholds.threshold(lambda value: cluster.for_clusters(at(value), size), size, values)
