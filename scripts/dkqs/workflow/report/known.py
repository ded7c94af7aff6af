"""Known values, to stand beside a study's estimates. No fit sees them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from dkqs.continuum import scaling_function
from dkqs.rules.domany_kinzel import PARAMETERS, PUBLISHED_THRESHOLDS
from dkqs.rules.shipped import as_rule
from dkqs.rules.spaces import RING
from dkqs.workflow.analyses.comparisons import percolation_exponents
from dkqs.workflow.config import AnyStudy
from dkqs.workflow.config.study import DataStudy, Study
from dkqs.workflow.stored.solves import column_of


class Known(NamedTuple):
    source: str
    values: dict[str, float]  # by the quantity's name in fits.parquet


def _of_mean_field(study: Study, place: Mapping[str, float]) -> dict[str, float]:
    if study.axis is None or study.tied:
        return {}
    others = {name: place[column_of(name)] for name in study.others}
    p_c = study.solver.critical_value(study.rule, study.axis, others)
    if p_c is None or 1 in others.values():  # there the full ring absorbs too, and the exponents differ
        return {}
    values = {"p_c": p_c, "inv_nu": 0.5}
    if study.observable == "rho":
        values["y_exponent"] = 0.5
    if math.isclose(place.get(column_of(study.axis), math.nan), p_c):
        values |= {f"{name}_exponent": 0.5 for name in ("mean_N", "tau", "tau_R")}
        values["m_limit"] = scaling_function().m
    return values


def known_values(study: AnyStudy, place: Mapping[str, float]) -> Known:
    """Look up the known values for `place`, a row of fits.parquet; for a search, the row of p_c."""
    if isinstance(study, DataStudy) or not study.rule.is_lattice:
        return Known("", {})
    if isinstance(study, Study) and study.solver.is_mean_field:
        return Known("mean-field theory", _of_mean_field(study, place))
    values = percolation_exponents(study, place)
    if not values:
        return Known("", {})
    values["inv_nu"] = round(1 / values["nu_perp"], 6)
    line = study.grid.get(PARAMETERS[1]) if isinstance(study, Study) else None
    for name, p_c in PUBLISHED_THRESHOLDS.items():
        if study.lattice == RING and (name == line or study.rule == as_rule(name)):
            values["p_c"] = p_c
    if isinstance(study, Study) and study.observable == "rho" and "beta_over_nu" in values:
        values["y_exponent"] = values["beta_over_nu"]
    dimension = study.lattice.dimension
    if dimension == 1:
        return Known("directed percolation", values)
    return Known(f"directed percolation in {dimension} dimensions", values)
