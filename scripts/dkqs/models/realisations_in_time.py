"""The mean of the evolutions of several realisations, with errors from their scatter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dkqs.arrays import Array
from dkqs.cautions import issue
from dkqs.models.model import Point
from dkqs.models.realisations import in_common, mean_with_error
from dkqs.numerics.evolution import Evolution, mean_gamma, moment_series


def _given_survival(
    runs: list[Evolution], values: Sequence[Any], errors: Sequence[Any]
) -> tuple[Array, Array]:
    """Average series that are each given survival, so that a realisation weighs as much as it survives."""
    survival = np.array([one.survival for one in runs])
    weights = survival / survival.mean(axis=0)
    table = np.where(weights > 0, np.array(values), 0.0)
    mean = (weights * table).mean(axis=0)
    own = np.nan_to_num([np.zeros(len(mean)) if error is None else error for error in errors])
    return mean, mean_with_error(weights * (table - mean), weights * own)[1]


@np.errstate(divide="ignore", invalid="ignore")
def mean_in_time(point: Point, runs: list[Evolution]) -> Evolution:
    """Average the evolutions of a point's realisations, as if each run had drawn one of them."""
    import pandas as pd  # which is slow to import

    issue(in_common([one.cautions for one in runs]))
    t = runs[0].t
    own_errors = [np.zeros(len(t)) if one.survival_err is None else one.survival_err for one in runs]
    survival, survival_err = mean_with_error([one.survival for one in runs], own_errors)
    N = np.unique(np.concatenate([one.N for one in runs]))
    p_N = np.zeros((len(t), len(N)))
    for one in runs:
        p_N[:, np.searchsorted(N, one.N)] += one.survival[:, None] * np.nan_to_num(one.p_N)
    p_N /= p_N.sum(axis=1, keepdims=True)
    series = moment_series(N, p_N)
    # m = <N^2>/<N>^2 is no mean over the realisations, so its error is that of its linear part.
    shares = [one.mean_N / series["mean_N"] for one in runs]
    to_first_order = [
        np.nan_to_num(one.m) * share**2 - 2 * series["m"] * share
        for one, share in zip(runs, shares, strict=True)
    ]
    means = {
        name: _given_survival(
            runs, [(one.means or {})[name] for one in runs], [(one.means_err or {}).get(name) for one in runs]
        )
        for name in runs[0].means or {}
    }
    each = [
        pd.DataFrame(
            {"realisation": index, "t": t, "survival": one.survival, "mean_N": one.mean_N, "m": one.m}
        )
        for index, one in enumerate(runs, point.realisation)
    ]
    return Evolution(
        t,
        N,
        p_N,
        survival,
        mean_gamma(survival, t),
        **series,
        survival_err=survival_err,
        mean_N_err=_given_survival(runs, [one.mean_N for one in runs], [one.mean_N_err for one in runs])[1],
        m_err=_given_survival(runs, to_first_order, [one.m_err for one in runs])[1],
        batches=np.array([[one.survival, one.survival * np.nan_to_num(one.mean_N)] for one in runs]),
        means={name: mean for name, (mean, _) in means.items()},
        means_err={name: error for name, (_, error) in means.items()},
        realisations=pd.concat(each, ignore_index=True),
    )
