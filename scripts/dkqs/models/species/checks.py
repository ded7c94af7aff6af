"""The checks of a reaction network before any work, and the messages for faults that a kernel meets."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from dkqs.cautions import caution
from dkqs.errors import NoQSStateError
from dkqs.models.species.kinetics import LARGEST_COUNT, at_scale, forcings_in, kinetics_of, seasons_of
from dkqs.rules.conditions import Condition
from dkqs.rules.reaction_networks import Channel, ReactionNetwork
from dkqs.rules.seasons import fits_its_period, middles

ALL_STARTS = 20_000  # of a network that may be in any state; of more, some stand for all
HOW_TO_END = "say where it ends with `until`, such as `until: {} == 0`"


def _value(formula: Condition, process: ReactionNetwork, L: int, counts: NDArray, t: float = 0.0) -> float:
    N = at_scale(process.activity, process, L).value(list(counts))
    return float(at_scale(formula, process, L).value([*counts, N, L, t]))


def place_of(process: ReactionNetwork, counts: NDArray) -> str:
    """Describe counts for a message, such as 'S = 10, I = 0'."""
    return ", ".join(f"{name} = {count:.0f}" for name, count in zip(process.species, counts, strict=True))


def _mass_action(process: ReactionNetwork, channel: Channel) -> str:
    factors = ["k"]
    for name, need in zip(process.species, channel.needs, strict=True):
        factors += [f"({name} - {taken})" if taken else name for taken in range(need)]
    return " * ".join(factors)


def _fault(process: ReactionNetwork, L: int, channel: Channel, counts: NDArray, t: float = 0.0) -> str:
    rate = _value(channel.rate, process, L, counts, t)
    is_missing = (counts < channel.needs).any()
    if rate == 0 or (is_missing and not 0 < rate < math.inf):
        return ""
    said = f"{channel.name!r} has the rate {rate:g} at {place_of(process, counts)}"
    if process.place_of_time in channel.rate.places:
        said += f" and t = {t:.4g}"
    if not math.isfinite(rate):
        return f"{said}; keep any divisor above 0, as max(1, ...) does, or end the process there with `until`"
    if rate < 0:
        return f"{said}, which is not a rate of 0 or more; max(0, ...) keeps one from being negative"
    if is_missing:
        return (
            f"{said}, where a reactant is missing. The value is the whole rate, and not a constant: "
            f"mass action is written {_mass_action(process, channel)}"
        )
    size = _value(channel.size, process, L, counts) if channel.size else 1.0
    if not abs(size - np.round(size)) < 1e-9:
        return f"{said}, where the jump is {size:g}, which is not a whole number; use floor(...)"
    after = counts + np.round(size) * np.array(channel.change)
    if after.max() > LARGEST_COUNT:
        return f"the population grows without bound: it reaches {place_of(process, counts)}"
    if after.min() < 0:
        return f"{said}, so it jumps below 0"
    if after.max() > L and not process.unbounded:
        return f"{said}, so it jumps out of 0 ... L; if N may pass L, add unbounded: true"
    return ""


def raise_fault(
    process: ReactionNetwork, L: int, counts: NDArray, times: Iterable[float] = (0.0,)
) -> NoReturn:
    """Raise the ValueError that explains a kernel's fault at these counts, at these times or others."""
    for time, channel in product([*times, *middles(kinetics_of(process, L).cells)], process.channels):
        if fault := _fault(process, L, channel, counts, time):
            raise ValueError(fault)
    N = _value(process.activity, process, L, counts)
    raise ValueError(f"activity is {N:g} at {place_of(process, counts)}, and must be a whole number from 0")


def _whole(name: str, value: Any) -> int:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ValueError(f"the start of {name} must be a number, got {value!r}") from None
    if not (0 <= number <= LARGEST_COUNT and abs(number - round(number)) <= 1e-12 * number):
        raise ValueError(
            f"the start of {name} is {number:g}, and must be a whole number from 0 to {LARGEST_COUNT:,}; "
            "floor(...) rounds one down"
        )
    return round(number)


def compositions(total: int, parts: int) -> NDArray:
    """List all ways to share a total among so many parts, as [way, part]."""
    shared = np.zeros((1, 0), np.int64)
    for _ in range(parts - 1):
        choices = total - shared.sum(axis=1) + 1
        own = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        shared = np.column_stack([np.repeat(shared, choices, axis=0), own])
    return np.column_stack([shared, total - shared.sum(axis=1)])


def starts_of(process: ReactionNetwork, L: int) -> NDArray:
    """List the rule's own starts as [start, species].

    If it may be in any state, the first is in the middle.
    """
    count = len(process.species)
    if process.start:
        values = [at_scale(formula, process, L).value([]) for formula in process.start]
        return np.array([list(map(_whole, process.species, values))])
    if count == 1:
        return np.append(L // 2, np.linspace(0, L, min(L + 1, ALL_STARTS)).round()).astype(np.int64)[:, None]
    middle = (L + np.arange(count)) // count
    if math.comb(L + count - 1, count - 1) <= ALL_STARTS:
        return np.vstack([middle, compositions(L, count)])
    return np.vstack([middle, 1 + (L - count) * np.eye(count, dtype=np.int64)])


def start_from(initial: Any, process: ReactionNetwork, L: int) -> NDArray:
    """Interpret the argument `initial` as counts."""
    names = process.species
    if initial is None or (len(names) > 1 and np.ndim(initial) == 0 and initial == 1):
        initial = {}
    if not isinstance(initial, Mapping):
        if len(names) > 1 or np.ndim(initial):
            raise ValueError(f"initial gives counts by name, as in {{{names[0]!r}: 10}}, got {initial!r}")
        initial = {names[0]: initial}
    for name in initial:
        if name not in names:
            raise ValueError(f"initial: {name!r} is none of the species {', '.join(names)}")
    if len(initial) < len(names) and not process.start:
        raise ValueError(f"the rule has no `start`, so initial must give {', '.join(names)}")
    usual = starts_of(process, L)[0] if len(initial) < len(names) else [0] * len(names)
    counts = np.array([_whole(name, initial.get(name, own)) for name, own in zip(names, usual, strict=True)])
    if not process.unbounded and counts.max() > L:
        raise ValueError(f"initial must be at most L = {L}, unless the rule has unbounded: true")
    return counts


def _has_ended(process: ReactionNetwork, L: int, counts: NDArray) -> bool:
    return any(_value(clause.condition, process, L, counts) == 1 for clause in process.until)


def caution_of_rate_constants(process: ReactionNetwork, L: int) -> None:
    """Caution of a rate that forgets a reactant. Only `until` can keep that from being refused."""
    for channel, (species, name) in product(process.channels, enumerate(process.species)):
        counts = np.maximum(starts_of(process, L)[0], channel.needs)
        counts[species] = 0
        is_used = channel.rate.places & {species, len(process.species)}
        if channel.needs[species] and not is_used and _value(channel.rate, process, L, counts) > 0:
            caution(
                "rate_without_reactant",
                f"the rate of {channel.name!r} does not depend on {name}. It is taken as the whole rate, "
                f"and not as a constant: mass action is {_mass_action(process, channel)}. "
                f"If it is meant, multiply it by ({name} > 0)",
            )


def _require_periodic(process: ReactionNetwork, L: int) -> None:
    for forcing, reaction in forcings_in(process, L).items():
        if not fits_its_period(forcing, seasons_of(process, L)):
            raise ValueError(
                f"the rate of {reaction!r} does not repeat after the forcing_period T = "
                f"{process.forcing_period:g}. A wave is cos(2 * pi * t / T); a rate that begins anew in each "
                "period has (t - T * floor(t / T)) for t"
            )


def require_meaning(process: ReactionNetwork, L: int) -> None:
    """Raise ValueError for a bad start or period, or for a reaction that goes on without a reactant."""
    if process.forcing_period:
        _require_periodic(process, L)
    if not process.start:
        return
    (start,) = starts_of(process, L)
    for channel, species in product(process.channels, range(len(start))):
        counts = np.maximum(start, channel.needs)
        counts[species] = channel.needs[species] - 1
        is_state = counts[species] >= 0 and not _has_ended(process, L, counts)
        if is_state and (fault := _fault(process, L, channel, counts)):
            raise ValueError(fault)


def require_end(process: ReactionNetwork, L: int) -> None:
    """Raise NoQSStateError if it shows at once that the process has ended, or never can."""
    if process.start and _has_ended(process, L, start := starts_of(process, L)[0]):
        raise NoQSStateError(f"the process has ended at its start, {place_of(process, start)}")
    for channel in process.channels:
        rate = at_scale(channel.rate, process, L)
        if not process.until and not rate.places and rate.value([]) > 0 and not channel.size:
            advice = HOW_TO_END.format(process.species[0])
            raise NoQSStateError(f"the process cannot end, since {channel.name!r} never stops: {advice}")
