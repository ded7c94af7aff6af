"""How the levels learn from the route: which of them it passes, and which trials of each it comes from.

Where something slow hides behind a level, such as a hub or a second species, the route comes from its rare
trials. The tilt then moves the trials towards those, by Fisher's discriminant of the two kinds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.splitting.history import Note, losses_of, routes
from dkqs.models.splitting.levels import OFF_ROUTE, Levels
from dkqs.models.splitting.trials import Measures

ZONES = 6  # from 0 to a measure's mean; the levels of a zone pool their evidence
LONGEST_STEP = 2.0  # of a tilt in one round, in deviations of the trials
# Near the usual states the chance to end hardly depends on the level, so that few trials serve. The shares
# rise as the slope of a parabola does, down to this part of the whole depth in ln weight.
SHALLOW = 0.25


class Evidence(NamedTuple):
    """What one replica has seen. The measures are counted from their means at each level."""

    weights: Array  # [level]: its mean weight
    centres: Array  # [level, measure]: the mean of its trials, or 0
    passing: Array  # [level]: the route's time there
    scatter: Array  # [zone, measure, measure]: the covariance of the trials
    time: Array  # [zone]: the route's time there
    shift: Array  # [zone, measure]: the route's mean
    spread: Array  # [zone, measure, measure]: and its covariance


def zones_of(levels: Levels) -> NDArray:
    """Number the zone of each level."""
    zones: list[NDArray] = []
    for mean, width, count in zip(levels.means, levels.widths, np.diff(levels.firsts), strict=True):
        zones.append(
            np.arange(count) // max(1, round(mean / width / ZONES)) + (zones[-1][-1] + 1 if zones else 0)
        )
    return np.concatenate(zones)


def _sums(groups: NDArray, values: Array, count: int) -> Array:
    return np.asarray(np.bincount(groups, values, count), float)


def _means(groups: NDArray, weights: Array, columns: Array, count: int) -> Array:
    """Average each column over each group."""
    sums = np.column_stack([_sums(groups, weights * column, count) for column in columns.T])
    return sums / np.maximum(np.bincount(groups, weights, count), np.finfo(float).tiny)[:, None]


def evidence_of(notes: list[Note], levels: Levels, measured: Measures) -> Evidence:
    """Compare the routes with all trials. Each counts as the root of its flux, lest a minor one starve."""
    roots = {way: np.sqrt(own.sum()) for way, own in losses_of(notes).items() if own.any()}
    factors = {way: 1 / root / sum(roots.values()) for way, root in roots.items()}
    passed, fluxes = zip(*((note, flux.sum(axis=1)) for note, flux in routes(notes, factors)), strict=True)
    values = np.concatenate([measured.used(note.values) for note in passed])
    measures = values.shape[1]

    def for_each_measure(array: Array) -> Array:
        return np.repeat(array, measures, axis=0)

    flux = for_each_measure(np.concatenate(fluxes))
    level, count = levels.of(values).ravel(), len(levels.shares)
    zone = zones_of(levels)[level]
    zones, evenly = zones_of(levels)[-1] + 1, np.ones(len(level))
    centres = _means(level, evenly, for_each_measure(values), count)
    centred = for_each_measure(values) - centres[level]
    products = (centred[:, :, None] * centred[:, None]).reshape(len(level), -1)
    shift = _means(zone, flux, centred, zones)
    weights = for_each_measure(np.concatenate([note.weights for note in passed])) / len(notes)
    return Evidence(
        _sums(level, weights, count),
        centres,
        _sums(level, flux, count),
        _means(zone, evenly, products, zones).reshape(zones, measures, measures),
        _sums(zone, flux, zones),
        shift,
        _means(zone, flux, products, zones).reshape(zones, measures, measures)
        - shift[:, :, None] * shift[:, None],
    )


def _step_of_tilt(seen: Evidence, zone: int) -> tuple[Array, float]:
    """Find a zone's change of tilt from all replicas, less what is noise. Give its squared size too."""
    time, shifts = seen.time[:, zone], seen.shift[:, zone]
    if np.count_nonzero(time) < 3:
        return np.zeros(shifts.shape[1]), 0.0
    shares = time / time.sum()
    shift = shares @ shifts
    between = np.einsum("r,rm,rn->mn", shares, shifts - shift, shifts - shift)
    of_route = np.einsum("r,rmn->mn", shares, seen.spread[:, zone]) + between
    inverse = np.linalg.pinv((seen.scatter[:, zone].mean(axis=0) + of_route) / 2, rcond=1e-6, hermitian=True)
    size = shift @ inverse @ shift
    sure = size - 2 * np.sum(inverse * between) * (shares @ shares) / max(1 - shares @ shares, 1e-9)
    if not sure > 0:
        return np.zeros(len(shift)), 0.0
    return inverse @ shift * sure / size / (1 + size / (2 * LONGEST_STEP) ** 2), float(sure)


def taught(levels: Levels, evidence: list[Evidence], flux: float) -> tuple[Levels, float]:
    """Improve the levels, given the flux of a step. Also tell how far the route was from the trials."""
    seen = Evidence(*map(np.array, zip(*evidence, strict=True)))
    zones = zones_of(levels)
    steps, sizes = map(
        np.array, zip(*(_step_of_tilt(seen, zone) for zone in range(zones[-1] + 1)), strict=True)
    )
    numbers = np.arange(len(zones))
    middles = np.bincount(zones, numbers) / np.bincount(zones)
    time = seen.time.mean(axis=0)
    tilts = levels.tilts.copy()
    visits = (seen.weights > 0).sum(axis=0)
    centres = seen.centres.sum(axis=0) / np.maximum(visits, 1)[:, None]
    for first, stop in zip(levels.firsts[:-1], levels.firsts[1:], strict=True):
        visited = first + np.flatnonzero(visits[first:stop])
        for centre in centres.T:
            centre[first:stop] = np.interp(numbers[first:stop], visited, centre[visited])
        own = np.unique(zones[first:stop])
        if len(own := own[time[own] > 0]):
            for tilt, step in zip(tilts.T, steps.T, strict=True):
                tilt[first:stop] += np.interp(numbers[first:stop], middles[own], step[own])
    passing = np.bincount(zones, seen.passing.mean(axis=0)) / np.bincount(zones)
    usual = np.median(passing[zones][seen.passing.any(axis=0)])
    depths = np.log(np.maximum(seen.weights.mean(axis=0), flux)) / np.log(flux)
    tops = np.repeat(np.minimum.reduceat(depths, levels.firsts[:-1]), np.diff(levels.firsts))
    steepness = np.sqrt(np.minimum((depths - tops) / SHALLOW, 1))
    shares = np.maximum(
        np.where(levels.are_open | levels.are_rare, 1, np.minimum(passing[zones] / usual, 1)) * steepness,
        OFF_ROUTE,
    )
    misalignment = float(time @ sizes / time.sum())
    return levels._replace(shares=shares, tilts=tilts, offsets=(tilts * centres).sum(axis=1)), misalignment
