"""A picture of a lattice rule at work: one history in one dimension, and snapshots in more."""

from collections.abc import Iterator
from io import BytesIO
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from dkqs.figures.snapshots import COLOURS, as_plane
from dkqs.models.records import all_states, record_of_all
from dkqs.models.simulation.spaces.lattice import LatticeSystem
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.processes import Automaton, OnSites, Reactions, RingProcess

SITES, ROWS = 200, 130
PLANE_SIDE = 100
MOST_SITES = 10**5  # which take a second to follow
SNAPSHOT_TIMES = (4, 40, 400)  # attempts or steps at each site
GAP_COLOUR = (160, 160, 160)


class Picture(NamedTuple):
    png: bytes
    subject: str  # with which its caption begins,
    legend: str  # and ends


def _step(process: Automaton, row: NDArray, time: int, rng: np.random.Generator) -> NDArray:
    # Two parents lie to the right and to the left in turn, or the picture would lean.
    first = -1 if process.parents == 3 else -(time % 2)
    parents = sum(np.roll(row, -first - k) << (process.parents - 1 - k) for k in range(process.parents))
    return (rng.random(len(row)) < np.array(process.chances)[parents]).astype(int)


def _sweep(process: Reactions, row: NDArray, rng: np.random.Generator) -> NDArray:
    """Try each site about once for the fastest reaction."""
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


def history(process: RingProcess) -> NDArray:
    """Run a ring from a random half of its sites, and return its rows."""
    rng = np.random.default_rng(0)
    rows = [rng.integers(2, size=SITES)]
    for time in range(ROWS - 1):
        if isinstance(process, Automaton):
            rows.append(_step(process, rows[-1], time, rng))
        elif isinstance(process, Reactions):
            rows.append(_sweep(process, rows[-1], rng) if process.reactions else rows[-1])
    return np.array(rows)


def _png(states: NDArray) -> bytes:
    """Encode a pixel for each site. The state after the last is the grey of a gap."""
    image = Image.fromarray(states.astype(np.uint8))
    image.putpalette([*chain(*COLOURS.values()), *GAP_COLOUR])
    png = BytesIO()
    image.save(png, "png", bits=1 if states.max() < 2 else 4)
    return png.getvalue()


def history_image(process: RingProcess) -> bytes:
    """Draw a ring's history as a PNG."""
    return _png(history(process))


def _configurations(process: LatticeProcess, L: int, times: NDArray) -> Iterator[NDArray]:
    """Yield the sites at these times, from a random start. Once the process has ended, it stays as it is."""
    rng = np.random.default_rng(0)
    lattice = LatticeSystem(process.in_unit_of_time(), L, rng.bit_generator)
    sites = process.lattice.sites(L)
    lattice.load(record_of_all(rng.integers(len(process.states), size=sites, dtype=np.uint8)))
    for span in np.diff(times, prepend=0):
        if not lattice.has_ended:
            lattice.run(span)
        yield all_states(lattice.record, sites).reshape(process.lattice.shape(L))


def _history_of_ring(process: LatticeProcess) -> NDArray:
    """Stack the rows of a ring, moved back so that the picture does not lean to the parents' side."""
    lean = 0.0
    if not process.is_continuous and process.surroundings.offsets:
        lean = float(np.mean(process.surroundings.offsets))
    rows = _configurations(process, max(SITES, process.width), np.arange(ROWS))
    return np.array([np.roll(row, int(lean * time)) for time, row in enumerate(rows)])


def _planes(process: LatticeProcess) -> NDArray:
    """Put the snapshots side by side. Of more dimensions, one plane is shown."""
    lattice = process.lattice
    side = min(PLANE_SIDE, int(MOST_SITES ** (1 / lattice.dimension)))
    pieces = []
    for states in _configurations(process, side, np.array(SNAPSHOT_TIMES)):
        plane = as_plane(states[(0,) * (lattice.dimension - 2)])
        pieces += [plane, np.full((len(plane), 2), len(COLOURS))]
    return np.hstack(pieces[:-1])


def picture_of(process: OnSites) -> Picture:
    """A history in one dimension, and snapshots in more."""
    if isinstance(process, RingProcess):
        return Picture(history_image(process), "A history of the rule on a ring", "Time runs down.")
    colours = ", ".join(
        f"{state} is {colour}" for state, colour in zip(process.states, COLOURS, strict=False)
    )
    if process.lattice.dimension == 1:
        png = _png(_history_of_ring(process))
        return Picture(png, "A history of the rule on a ring", f"Time runs down; {colours}.")
    if process.width**process.lattice.dimension > MOST_SITES or process.width > PLANE_SIDE:
        return Picture(b"", "", "")
    times = ", ".join(f"{time / (process.total_rate or 1):.3g}" for time in SNAPSHOT_TIMES)
    subject = "Snapshots of the rule" if process.lattice.dimension == 2 else "Snapshots of one plane"
    return Picture(_png(_planes(process)), subject, f"They follow a random start, at t = {times}; {colours}.")
