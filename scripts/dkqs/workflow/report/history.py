"""A picture of one history of a lattice rule: sites run across, and time runs down."""

from io import BytesIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from dkqs.rules.processes import Automaton, Reactions, SiteProcess

SITES, ROWS = 200, 130
ACTIVE = (0, 74, 120)
EMPTY = (255, 255, 255)


def _step(process: Automaton, row: NDArray, time: int, rng: np.random.Generator) -> NDArray:
    # Two parents lie to the right and to the left in turn, or the picture would lean.
    first = -1 if process.parents == 3 else -(time % 2)
    parents = sum(np.roll(row, -first - k) << (process.parents - 1 - k) for k in range(process.parents))
    return (rng.random(len(row)) < np.array(process.chances)[parents]).astype(int)


def _sweep(process: Reactions, row: NDArray, rng: np.random.Generator) -> NDArray:
    """Each site is tried about once for the fastest reaction."""
    rates = np.array([reaction.rate for reaction in process.reactions])
    tries = rng.poisson(len(row) * rates.sum() / rates.max())
    sites = "".join(map(str, row))
    changes = [(str(before), str(after)) for before, after, _ in process.reactions]
    chosen = rng.choice(len(rates), tries, p=rates / rates.sum())
    for place, index in zip(rng.integers(len(row), size=tries), chosen, strict=True):
        before, after = changes[index]
        turned = sites[place:] + sites[:place]
        if turned.startswith(before):
            turned = after + turned[len(after) :]
            sites = turned[len(row) - place :] + turned[: len(row) - place]
    return np.array(list(sites), int)


def history(process: SiteProcess) -> NDArray:
    """From a random half of the sites."""
    rng = np.random.default_rng(0)
    rows = [rng.integers(2, size=SITES)]
    for time in range(ROWS - 1):
        if isinstance(process, Automaton):
            rows.append(_step(process, rows[-1], time, rng))
        elif isinstance(process, Reactions):
            rows.append(_sweep(process, rows[-1], rng) if process.reactions else rows[-1])
    return np.array(rows)


def history_image(process: SiteProcess) -> bytes:
    """As a PNG with a pixel for each site."""
    image = Image.fromarray(history(process).astype(np.uint8))
    image.putpalette([*EMPTY, *ACTIVE])
    png = BytesIO()
    image.save(png, "png", bits=1)
    return png.getvalue()
