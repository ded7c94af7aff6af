"""Tables that dkqs solves or simulates at small sizes, for rules whose limits are known by other means."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import dkqs

# Directed percolation on a line, from Jensen's series; m is from exact rings of up to 24 sites.
Z, BETA_OVER_NU, NU, M = 1.580745, 0.252072, 1.096854, 1.17366
MEAN_FIELD_M = 1.660063  # of the scaling function, which solves a differential equation
SMALL = tuple(range(5, 17))
POPULATIONS = (10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320, 448, 640)
RULES = {
    "sis": {"jumps": {1: "R * N * (L - N) / L", -1: "N"}},
    "annihilation": {"jumps": {1: "R * N", -2: "N * (N - 1) / (2 * L)", -1: "N"}, "unbounded": True},
    "logistic": {"jumps": {1: "R * N", -1: "N + N * N / L"}, "unbounded": True},
    "tricritical": {"jumps": {1: "R * N * (1 - (N / L)^2)", -1: "N"}},
}


class System(NamedTuple):
    """A rule, the value of its one parameter, the sizes to choose from, and the limits that it has there."""

    model: str
    rule: str
    parameter: str
    value: float
    sizes: tuple[int, ...]
    limits: dict[str, float]


def _on_ring(rule, parameter, value):
    return System("exact", rule, parameter, value, SMALL, {"tau": Z, "mean_N": 1 - BETA_OVER_NU, "m": M})


def _critical(rule, power, **more):
    return System("exact", rule, "R", 1, POPULATIONS, {"tau": power, "mean_N": power, "tau_R": power, **more})


def _active(rule, R, action):
    return System("exact", rule, "R", R, POPULATIONS, {"log_tau": action})


SETTLED_ON = {
    "contact": _on_ring("contact", "lambda", 3.297924),
    "sis": _critical("sis", 1 / 2, m=MEAN_FIELD_M),
    **{f"sis at {R}": _active("sis", R, math.log(R) - 1 + 1 / R) for R in (1.2, 1.5, 3)},
}
JUDGED_ON = {
    "site percolation": _on_ring("site_percolation", "p", 0.70548522),
    "bond percolation": _on_ring("bond_percolation", "p", 0.644700185),
    "annihilation": _critical("annihilation", 1 / 2, m=MEAN_FIELD_M),
    "tricritical": _critical("tricritical", 2 / 3),
    **{f"logistic at {R}": _active("logistic", R, R - 1 - math.log(R)) for R in (1.15, 1.4, 2)},
}


@cache
def solved(model, rule, parameter, value, L, **options):
    result = dkqs.solve(model, L, rule=RULES.get(rule, rule), parameters={parameter: value}, **options)
    return {name: getattr(result, name) for name in ("tau", "log_tau", "tau_R", "mean_N", "rho", "m")} | {
        f"{name}_err": getattr(result, f"{name}_err") for name in ("log_tau", "mean_N", "rho", "m")
    }


def some_sizes(sizes, rng, fewest=4, most=8):
    """Successive sizes, or every second one, from anywhere in the list."""
    stride = rng.integers(1, 3)
    sizes = sizes[rng.integers(stride) :: stride]
    count = rng.integers(min(fewest, len(sizes)), min(most, len(sizes)) + 1)
    first = rng.integers(len(sizes) - count + 1)
    return np.array(sizes[first : first + count])


def with_noise(table, noise, rng, is_relative=True):
    if not noise:
        return table.assign(dy=0.0)
    dy = noise * (table["y"].abs() if is_relative else np.ones(len(table)))
    return table.assign(y=table["y"] + dy * rng.normal(size=len(table)), dy=dy)


def series(system, seed, is_noisy):
    """One observable against L, with its name and its limit. Noise is added to the exact values."""
    rng = np.random.default_rng(seed)
    name = str(rng.choice(list(system.limits)))
    L = some_sizes(system.sizes, rng, fewest=5 if name == "log_tau" else 4)
    table = pd.DataFrame({"L": L, "y": [solved(*system[:4], int(size))[name] for size in L]})
    noise = is_noisy * 10 ** rng.uniform(-4, -2)
    return with_noise(table, noise, rng, is_relative=name != "log_tau"), name, system.limits[name]


def simulated_series(system, seed, sizes=(8, 12, 16, 24, 32, 48), steps=100_000):
    """The same from simulations of a critical ring."""
    name = str(np.random.default_rng(seed).choice(["mean_N", "m"]))
    rows = [solved("simulation", *system[1:4], L, seed=seed * 100 + L, steps=steps) for L in sizes]
    table = pd.DataFrame(rows).rename(columns={name: "y", f"{name}_err": "dy"})[["y", "dy"]]
    return table.assign(L=sizes), name, system.limits[name]


def curves(system, seed, is_noisy, name=None):
    """An observable against L and the parameter, and the true p_c, inv_nu and y_exponent."""
    rng = np.random.default_rng(seed)
    name = name or str(rng.choice(["rho", "m"]))
    is_ring = system.sizes == SMALL
    L = some_sizes(system.sizes[: -2 if is_ring else None], rng, fewest=5, most=6)
    half = 0.05 if system.parameter == "p" else 0.2 if is_ring else 0.3
    p = system.value * (1 + half * np.linspace(-0.93, 1.07, 15))
    rows = [(size, one, solved(*system[:3], float(one), int(size))[name]) for size in L for one in p]
    table = with_noise(
        pd.DataFrame(rows, columns=["L", "p", "y"]), is_noisy * 10 ** rng.uniform(-3.5, -2.3), rng
    )
    inv_nu = 1 / NU if is_ring else system.limits["tau"]
    return table, np.array([system.value, inv_nu, 0 if name == "m" else 1 - system.limits["mean_N"]])
