"""Which of directed percolation's exponents may stand beside a study's estimates."""

from collections.abc import Mapping

from dkqs.locating import DIRECTED_PERCOLATION
from dkqs.rules.absorbing import empty_absorbs
from dkqs.rules.processes import SiteProcess
from dkqs.rules.universality import is_directed_percolation
from dkqs.workflow.config.study import Study
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.stored.solves import column_of


def _fitted_values(study: Study | ThresholdStudy, row: Mapping[str, float]) -> list[tuple[float, ...]]:
    if isinstance(study, ThresholdStudy):
        others = {name: row[column_of(name)] for name in study.parameters}
        return [study.rule.values({**others, study.locate: row["value"]})]
    values = study.values_along_axis({name: row[column_of(name)] for name in study.others})
    # A grid often ends at a probability of 0 or 1, and a transition that it brackets lies inside.
    return values[1:-1] or values


def _activity_is_order_parameter(process: SiteProcess) -> bool:
    """Whether N is 0 in the absorbing state."""
    ones = process.activity.ones
    if empty_absorbs(process):
        return ones > 0
    return ones < process.activity.width


def percolation_exponents(study: Study | ThresholdStudy, row: Mapping[str, float]) -> dict[str, float]:
    """Those that apply to a row of fits.parquet, which for a search is that of p_c. In doubt, none."""
    try:
        processes = [study.rule.at(values) for values in _fitted_values(study, row)]
    except ValueError:  # the search found no threshold, or one outside the rule's range
        return {}
    exponents = dict(DIRECTED_PERCOLATION)
    for process in processes:
        if not (isinstance(process, SiteProcess) and is_directed_percolation(process)):
            return {}
        if not _activity_is_order_parameter(process):
            exponents.pop("beta_over_nu", None)
    return exponents
