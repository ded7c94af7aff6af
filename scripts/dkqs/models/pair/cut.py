"""A sum over the integers up to a cut, from the values on nodes.

The running sum over the nodes is smooth in the node index j, so it is interpolated to the cut with a windowed
sinc. Euler-Maclaurin terms then turn a sum in steps of phi'(j) into one in steps of 1.
"""

from functools import cache

import numpy as np

from dkqs.arrays import Array
from dkqs.numerics.quadrature import node_count, node_map

WINDOW = 1.5
REACH = 8  # nodes on either side of the cut whose share is neither 0 nor 1
SAMPLES = 64  # table entries between two nodes


@cache
def share_table() -> Array:
    """Tabulate the share of a node t = -REACH ... REACH nodes below the cut, and derivatives 1, 2 and 4."""
    t = np.arange(-REACH * SAMPLES - 4, REACH * SAMPLES + 6) / SAMPLES
    distance = t[:, None] - 0.5 - np.arange(4 * REACH)
    table = [(np.sinc(distance) * np.exp(-((distance / WINDOW) ** 2) / 2)).sum(axis=1)]
    for _ in range(4):
        table.append(np.gradient(table[-1], t))
    return np.column_stack([table[order][4:-4] for order in (0, 1, 2, 4)])


def cut_table(top: float, spacing: float, integers: int) -> Array:
    """Tabulate positions, their node indices, and the factors of the three derivatives for a cut there."""
    j = np.arange((node_count(top, spacing, integers) + 4 * REACH) * SAMPLES) / SAMPLES - 2 * REACH
    position, slope = node_map(j, spacing, integers)
    bend = np.gradient(slope, j)
    return np.array([position, j, bend / slope**3 / 24, (1 - slope**-2) / 24, -7 / 5760 * (1 - slope**-4)])
