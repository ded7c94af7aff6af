"""The exponents of directed percolation that may stand beside a study's estimates."""

from collections.abc import Mapping
from typing import cast

from dkqs.locating import DIRECTED_PERCOLATION, MEAN_FIELD_FROM, percolation_in
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.processes import OnSites
from dkqs.rules.universality import is_directed_percolation
from dkqs.workflow.config.study import Grid, Study
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.stored.solves import column_of


def _fitted_values(study: Grid | ThresholdStudy, row: Mapping[str, float]) -> list[tuple[float, ...]]:
    if isinstance(study, ThresholdStudy):
        others = {name: row[column_of(name)] for name in study.parameters}
        return [study.rule.values({**others, study.locate: row["value"]})]
    values = study.values_along_axis({name: row[column_of(name)] for name in study.others})
    # A grid often ends at a probability of 0 or 1, and a transition that it brackets lies inside.
    return values[1:-1] or values


def _activity_is_order_parameter(process: OnSites) -> bool:
    """Whether N is 0 in the absorbing state."""
    if isinstance(process, LatticeProcess):
        return all(map(any, process.activity))
    ones = process.activity.ones
    if process.empty_absorbs:
        return ones > 0
    return ones < process.activity.width


def _exponents_of(study: Grid | ThresholdStudy) -> dict[str, float]:
    """Return the exponents. Above four dimensions a periodic lattice scales with its number of sites."""
    dimension = study.lattice.dimension
    if isinstance(study, Study) and dimension > MEAN_FIELD_FROM:
        return {"z": dimension / 2, "beta_over_nu": dimension / 2, "nu_perp": 2 / dimension}
    return {name: percolation_in(dimension)[name] for name in DIRECTED_PERCOLATION}


def percolation_exponents(study: Grid | ThresholdStudy, row: Mapping[str, float]) -> dict[str, float]:
    """Return the exponents that surely apply to a row of fits.parquet; for a search, the row of p_c."""
    if study.graph or study.rule.needs_graph or not study.rule.is_lattice:
        return {}
    try:
        processes = [study.rule.at(values, study.lattice) for values in _fitted_values(study, row)]
    except ValueError:  # the search found no threshold, or one outside the rule's range
        return {}
    exponents = _exponents_of(study)
    for process in cast(list[OnSites], processes):
        if not is_directed_percolation(process):
            return {}
        if not _activity_is_order_parameter(process):
            exponents.pop("beta_over_nu", None)
    return exponents
