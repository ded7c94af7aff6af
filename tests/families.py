"""Synthetic scaling data with known answers."""

import numpy as np
import pandas as pd

SHAPES = {
    "order": lambda x: np.logaddexp(0, 1.3 * x) ** 0.6 + 0.1,
    "peak": lambda x: 1 / (1 + (x - 0.4) ** 2),
    "step": lambda x: np.tanh(0.8 * x - 0.3),
}
CORRECTIONS = {
    "none": lambda L, x: 0,
    "power": lambda L, x: 1.2 * L**-0.9 * (1 + 0.3 * np.tanh(x)),
    "two": lambda L, x: 1.2 * L**-0.7 * (1 + 0.3 * np.tanh(x)) - 3 * L**-1.5,
    "log": lambda L, x: (0.3 + 0.15 * np.log(L)) * L**-0.8,
}


def family(seed, shape="order", correction="none", noise=0.0, sizes=(16, 32, 64, 128, 256), values=25):
    """A table on which each size has its own grid, and the true p_c, inv_nu and y_exponent."""
    rng = np.random.default_rng(seed)
    p_c, inv_nu, y_exponent = truth = rng.uniform([0.3, 0.6, 0.1], [0.7, 1.2, 0.6])
    parts = []
    for L in sizes:
        x = np.linspace(*rng.uniform([-3, 2], [-2, 3]), values)
        clean = L**-y_exponent * SHAPES[shape](x) * (1 + CORRECTIONS[correction](L, x))
        dy = noise * (L**-y_exponent if shape == "step" else clean) * np.ones(values)
        parts.append(
            pd.DataFrame(
                {"L": L, "p": p_c + x / L**inv_nu, "y": clean + dy * rng.normal(size=values), "dy": dy}
            )
        )
    return pd.concat(parts, ignore_index=True), truth
