"""The time series and reference curves that the paper's figures and claims need besides the QS states."""

import numpy as np
import pandas as pd

from dkqs import continuum, meanfield
from dkqs.api import evolve
from dkqs.arrays import Array
from dkqs.models.population.chain import PopulationChain
from dkqs.models.population.laws import TwoParents
from dkqs.numerics.options import SolverOptions
from dkqs.numerics.solvers import iterate

SERIES = ("t", "survival", "gamma", "mean_N", "m", "skewness", "kurtosis")


def evolution_table() -> pd.DataFrame:
    """The run of Figs. 2 and 3 (from N = 50), and one from N = 1 to compare with."""
    frames = []
    for initial in (50, 1):
        run = evolve("site", 100, 0.5, 0.5, initial=initial, steps=120)
        series = {name: getattr(run, name) for name in SERIES}
        frames.append(pd.DataFrame({"initial_N": initial, **series, "p_N": list(run.p_N)}))
    return pd.concat(frames)


def steps_to_converge(options: SolverOptions) -> int:
    """Count the steps to solve the site model's critical point at L = 100, from N = 50."""
    chain = PopulationChain(TwoParents(100, 0.5, 0.5))
    start = (chain.N == 50).astype(float)
    _, steps = iterate(chain, start, options)
    return steps


def curves_table() -> pd.DataFrame:
    """Named (x, y) curves."""
    p = np.linspace(0, 1, 1001)
    u = np.linspace(0, 8, 401)
    a = np.array([-0.4, -0.3, -0.2, -0.1, 0])
    curves: dict[str, tuple[Array, Array | list[float]]] = {}
    for name, critical_p1, density in (
        ("site", meanfield.site_critical_p1, meanfield.site_density),
        ("pair", meanfield.pair_critical_p1, meanfield.pair_density),
    ):
        curves[f"{name}_critical_line"] = (p, [critical_p1(p2) for p2 in p])
        curves[f"{name}_density"] = (p, [density(p1, 0.5) for p1 in p])
    curves["scaling_function"] = (u, continuum.scaling_function().rescaled(u))
    for process in (continuum.contact_process, continuum.malthus_verhulst):
        state = process(100_000)
        shown = state.mean_N * u[-1] > state.N
        curves[process.__name__] = (state.N[shown] / state.mean_N, state.p_N[shown] * state.mean_N)
    direct = steps_to_converge(SolverOptions(method="direct"))
    steps = np.array([steps_to_converge(SolverOptions(method="iterative", a=value)) for value in a])
    curves["steps_saved"] = (a, 1 - steps / direct)
    return pd.concat([pd.DataFrame({"curve": name, "x": x, "y": y}) for name, (x, y) in curves.items()])
