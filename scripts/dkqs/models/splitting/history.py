"""A stretch of one replica's run, and what the ancestors of its ended trials have been like.

The trials are noted at even intervals. Going back from each end through these notes gives the *route*: the
trials at each lag before the end, each with the flux that came of it.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dkqs.arrays import Array
from dkqs.models.records import Records, copied, joined
from dkqs.models.simulation.system import System
from dkqs.models.splitting.levels import Claims
from dkqs.models.splitting.trials import Pace, Trials

NOTES_A_DESCENT = 12
LAGS = 18  # notes, over which a route is followed back; half as long again as a descent
DEEP = 0.01  # of the weight of a trial in the usual states; a lighter one is on its way down


class Note(NamedTuple):
    """The trials at one time, and what became of them until the next note."""

    values: Array  # [trial, measure]
    weights: Array
    heirs: NDArray  # for each trial of the next note, its ancestor here
    lost: dict[str, Array]  # by each way to end, the weight that each trial's descendants have lost to it
    kept: NDArray  # the trials that have heirs or losses,
    records: Records | None  # and their records, if pictures are wanted
    pace: Pace


def noted(trials: Trials, span: float, steps: int, claims: Claims, count: int) -> Note:
    """Note the trials, and follow them for so many steps."""
    values, weights, records = trials.values, trials.weights, trials.records
    heirs = np.arange(len(weights))
    lost: dict[str, Array] = defaultdict(lambda: np.zeros(len(weights)))
    paces = []
    for _ in range(steps):
        step = trials.step(span, claims, count)
        paces.append(step.pace)
        for ending in set(step.endings.tolist()):
            own = step.endings == ending
            np.add.at(lost[trials.system.name_of_ending(ending)], heirs[step.ended[own]], step.lost[own])
        heirs = heirs[step.parents]
    kept = np.union1d(heirs, np.flatnonzero(sum(lost.values(), np.zeros(len(weights)))))
    return Note(
        values,
        weights,
        heirs,
        dict(lost),
        kept,
        copied(records, kept) if trials.system.has_pictures else None,
        Pace.mean(paces),
    )


def losses_of(notes: list[Note]) -> dict[str, Array]:
    """Add up the weight that is lost to each way to end, after each note."""
    ways = sorted({way for note in notes for way in note.lost})
    return {way: np.array([np.sum(note.lost.get(way, 0.0)) for note in notes]) for way in ways}


def routes(notes: list[Note], factors: dict[str, float]) -> Iterator[tuple[Note, Array]]:
    """Yield the notes from the last, each with the flux [trial, lag] into the ways to end, times factors."""
    later = np.zeros((len(notes[-1].heirs), LAGS))
    for note in reversed(notes):
        trials = len(note.weights)
        descent = sparse.csc_array(
            (np.ones(len(note.heirs)), note.heirs, np.arange(len(note.heirs) + 1)), (trials, len(note.heirs))
        )
        at_once = sum((factors.get(way, 0) * own for way, own in note.lost.items()), np.zeros(trials))
        later = np.column_stack([at_once, descent @ later[:, :-1]])
        yield note, later


def route_of(notes: list[Note], way: str, system: System) -> dict[str, Any]:
    """Average the measures over the route to one end, at each lag. So it is with the pictures."""
    flux, deep = np.zeros((2, LAGS))
    values = np.zeros((LAGS, notes[0].values.shape[1]))
    pictures = []
    for note, own in routes(notes, {way: 1} if way else dict.fromkeys(losses_of(notes), 1)):
        flux += own.sum(axis=0)
        values += own.T @ note.values
        deep += (note.weights < DEEP * note.weights.max()) @ own
        if note.records is not None:
            pictures.append((note.records, own[note.kept]))
    shares = np.where(flux > 0, flux, np.nan)
    found = {"values": values / shares[:, None], "deep": deep / shares}
    if not pictures:
        return found
    return found | system.pictures_of_route(
        joined([one for one, _ in pictures]), np.vstack([own for _, own in pictures]) / shares
    )
