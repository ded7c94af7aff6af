"""Synthetic scaling data with known answers."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

SHAPES = {
    "order": lambda x: np.logaddexp(0, 1.3 * x) ** 0.6 + 0.1,
    "peak": lambda x: 1 / (1 + (x - 0.4) ** 2),
    "step": lambda x: np.tanh(0.8 * x - 0.3),
    "hump": lambda x: 1.5 + 0.5 * np.tanh(x - 1) + 0.7 * np.exp(-((x - 2) ** 2)),
    "steep": lambda x: 2 + 0.5 * np.arctan(x - 0.8),
    "cumulant": lambda x: (2 / 3) / (1 + np.logaddexp(0, x - 1.5) ** 1.5),
    "susceptibility": lambda x: (1 + (x - 1) ** 2) ** -0.8 * (1.1 + 0.9 * np.tanh(x / 2)),
}
CORRECTIONS = {
    "none": lambda L, x, omega: 0,
    "power": lambda L, x, omega: 1.2 * L**-omega * (1 + 0.3 * np.tanh(x)),
    "two": lambda L, x, omega: 1.2 * L**-0.7 * (1 + 0.3 * np.tanh(x)) - 3 * L**-1.5,
    "log": lambda L, x, omega: (0.3 + 0.15 * np.log(L)) * L**-0.8,
}
# What x becomes in f(x).
DISTORTIONS = {
    "none": lambda L, x: x,
    "stretch": lambda L, x: x * (1 + 2 / L) + 1.5 / L,
    "logarithm": lambda L, x: x * (np.log(L) / 4) ** -0.6,
}


def family(
    seed,
    shape="order",
    correction="none",
    noise=0.0,
    sizes=(16, 32, 64, 128, 256),
    values=25,
    distortion="none",
    omega=0.9,
):
    """A table on which each size has its own grid, and the true p_c, inv_nu and y_exponent."""
    rng = np.random.default_rng(seed)
    p_c, inv_nu, y_exponent = truth = rng.uniform([0.3, 0.6, 0.1], [0.7, 1.2, 0.6])
    parts = []
    for L in sizes:
        x = np.linspace(*rng.uniform([-3, 2], [-2, 3]), values)
        clean = (
            L**-y_exponent
            * SHAPES[shape](DISTORTIONS[distortion](L, x))
            * (1 + CORRECTIONS[correction](L, x, omega))
        )
        dy = noise * (L**-y_exponent if shape == "step" else clean) * np.ones(values)
        parts.append(
            pd.DataFrame(
                {"L": L, "p": p_c + x / L**inv_nu, "y": clean + dy * rng.normal(size=values), "dy": dy}
            )
        )
    return pd.concat(parts, ignore_index=True), truth


def on_one_grid(seed, shape, noise, y_exponent=0.0, bend=0.0, sizes=(8, 16, 32, 64), values=61, span=0.4):
    """As a simulation leaves it: one wide grid for all sizes, and noise that is largest where y is steep.

    `bend` makes the scaling field and the amplitude nonlinear in p - p_c, as they are in real models.
    """
    rng = np.random.default_rng(seed)
    p_c, inv_nu = rng.uniform([0.95, 0.9], [1.05, 1.1])
    parts, p = [], np.linspace(1 - span, 1 + span, values)
    for L in sizes:
        t = p - p_c
        x = t / (1 + bend * t) * L**inv_nu
        f = SHAPES[shape]
        clean = L**-y_exponent * f(x) * (1 + bend * t) ** -0.7
        steepness = np.abs(np.log(f(x + 0.1) / f(x - 0.1))) / 0.2
        dy = noise * (0.05 + steepness) * clean * (L / 16) ** 0.3
        parts.append(pd.DataFrame({"L": L, "p": p, "y": clean + dy * rng.normal(size=values), "dy": dy}))
    return pd.concat(parts, ignore_index=True), np.array([p_c, inv_nu, y_exponent])


def counted(seed, trials=400, sizes=(8, 16, 32, 64)):
    """A probability from so many trials; its error is 0 where they all agree."""
    rng = np.random.default_rng(seed)
    p_c, inv_nu = rng.uniform([0.98, 0.7], [1.02, 1.0])
    L, p = (grid.ravel() for grid in np.meshgrid(sizes, np.linspace(0.8, 1.2, 31)))
    y = rng.binomial(trials, (1 + np.tanh((p - p_c) * L**inv_nu)) / 2) / trials
    return pd.DataFrame({"L": L, "p": p, "y": y, "dy": np.sqrt(y * (1 - y) / trials)}), np.array(
        [p_c, inv_nu, 0]
    )


def decay(seed, noise=0.0, memory=0.0, sizes=(32, 64, 128, 256)):
    """A time series, and its z and y_exponent. `memory` correlates the noise of successive times."""
    rng = np.random.default_rng(seed)
    z, delta = rng.uniform([1.4, 0.1], [2.1, 0.5])
    parts = []
    for L in sizes:
        t = np.geomspace(2, 3 * L**z, 30)
        clean = t**-delta * np.exp(-t / L**z)
        pulls = rng.normal(size=len(t))
        for i in range(1, len(t)):
            pulls[i] = memory * pulls[i - 1] + np.sqrt(1 - memory**2) * pulls[i]
        parts.append(pd.DataFrame({"L": L, "t": t, "y": clean * (1 + noise * pulls), "dy": noise * clean}))
    return pd.concat(parts, ignore_index=True), np.array([z, delta * z])


def several(seed, noise=0.01, shared=0.0):
    """Two observables with one p_c and inv_nu. `shared` correlates their noise, as in one simulation."""
    rng = np.random.default_rng(seed)
    tables = {shape: family(seed, shape, "power")[0] for shape in ("order", "peak")}
    common = rng.normal(size=len(tables["order"]))
    for table in tables.values():
        table["dy"] = noise * table["y"]
        table["y"] += table["dy"] * (
            np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.normal(size=len(table))
        )
    return tables, family(seed)[1]


def marginal(seed, shape="step", noise=0.002, sizes=(16, 32, 64, 128, 256, 512), y_log=True, additive=0.0):
    """Powers of ln L in x and y, and the true p_c, inv_nu, x_log, y_exponent and y_log.

    `additive` is the size of a correction that falls as 1/ln L.
    """
    rng = np.random.default_rng(seed)
    p_c, inv_nu, x_log, y_exponent, of_y = rng.uniform([0.3, 0.8, 0.4, 0.1, -0.5], [0.7, 2, 0.9, 0.6, 0.5])
    x_log *= rng.choice([-1, 1])
    of_y *= y_log
    parts = []
    for L in sizes:
        x = np.linspace(*rng.uniform([-3, 2], [-2, 3]), 25)
        height = L**-y_exponent * np.log(L) ** -of_y
        clean = height * SHAPES[shape](x) * (1 + additive * (1 + 0.3 * np.tanh(x)) / np.log(L))
        dy = noise * (height if shape == "step" else clean) * np.ones(len(x))
        p = p_c + x / L**inv_nu / np.log(L) ** x_log
        parts.append(pd.DataFrame({"L": L, "p": p, "y": clean + dy * rng.normal(size=len(x)), "dy": dy}))
    return pd.concat(parts, ignore_index=True), np.array([p_c, inv_nu, x_log, y_exponent, of_y])


def essential(seed, shape="falling", noise=0.005, y_exponent=0.0, sizes=(16, 32, 64, 128, 256), first=-0.15):
    """A function of L/xi alone, with xi = exp(b/sqrt t), and the true p_c and b.

    Either side may be disordered. The rows begin at t = `first`.
    """
    rng = np.random.default_rng(seed)
    p_c, b = rng.uniform([0.8, 1.2], [1.2, 2])
    side = rng.choice([-1, 1])
    function = {"falling": lambda u: 0.05 + 0.9 / (1 + u**1.5), "power": lambda u: (1 + u + u**2) ** -0.875}
    L, t = (grid.ravel() for grid in np.meshgrid(sizes, np.linspace(first, 0.6, 31) + rng.uniform(0, 0.02)))
    clean = L**-y_exponent * function[shape](L * np.exp(-b / np.sqrt(np.maximum(t, 1e-9))) / 3)
    y = clean * (1 + noise * rng.normal(size=len(L)))
    return pd.DataFrame({"L": L, "p": p_c + side * t, "y": y, "dy": noise * clean}), np.array([p_c, b])


def vortices(seed, observable="stiffness", noise=0.003, sizes=(16, 24, 32, 48, 64, 96, 128)):
    """From Kosterlitz's equations for the stiffness K and the fugacity of vortices, and the true p_c.

    The magnetisation has d ln M^2 / d ln L = -1/(2 pi K), until K is so small that M^2 falls as L^-2.
    """
    rng = np.random.default_rng(seed)
    coupling, core = rng.uniform([0.8, 3.5], [1.2, 5.5])

    def start(T):
        return [T / coupling, np.exp(-core * coupling / T), 0]

    def flow(_, state):
        inverse, fugacity, _ = state
        screening = 1 / (1 + (fugacity / 0.5) ** 2)
        eta = 2 * np.tanh(inverse / (4 * np.pi))
        return [4 * np.pi**3 * fugacity**2, (2 - np.pi / inverse) * fugacity * screening, -eta]

    def off_separatrix(T):
        inverse, fugacity, _ = start(T)
        u = 2 * inverse / np.pi
        return 2 * np.pi**3 * fugacity**2 - np.pi * (u - 1 - np.log(u))

    p_c = brentq(off_separatrix, 0.3 * coupling, np.pi / 2 * coupling)
    parts = []
    for T in p_c * (np.linspace(0.8, 1.5, 29) + rng.uniform(0, 0.02)):
        lengths = np.log(np.array(sizes) / 2)
        inverse, _, log_M2 = solve_ivp(flow, (0, lengths[-1]), start(T), t_eval=lengths, rtol=1e-8).y
        clean = T / inverse if observable == "stiffness" else np.exp(log_M2)
        dy = noise * (np.ones(len(sizes)) if observable == "stiffness" else clean)
        parts.append(
            pd.DataFrame({"L": sizes, "p": T, "y": clean + dy * rng.normal(size=len(sizes)), "dy": dy})
        )
    return pd.concat(parts, ignore_index=True), np.array([p_c])


def activated(seed, noise=0.01, sizes=(32, 64, 128, 256, 512)):
    """A time series that scales in ln(t)/L^psi, and the true psi and a."""
    rng = np.random.default_rng(seed)
    psi, a = rng.uniform([0.35, 0.1], [0.65, 0.4])
    parts = []
    for L in sizes:
        x = np.linspace(*rng.uniform([0.1, 1.5], [0.2, 2]), 25)
        clean = L**-a * x**-0.4 * np.exp(-x)
        y = clean * (1 + noise * rng.normal(size=len(x)))
        parts.append(pd.DataFrame({"L": L, "t": np.exp(x * L**psi), "y": y, "dy": noise * clean}))
    return pd.concat(parts, ignore_index=True), np.array([psi, a])
