"""A reaction network at one scale, as the kernels take it: its rates, and whether it has ended.

A kernel keeps the *values* of a state: the counts, N, a 1 for rates with fewer factors, and the time.
With seasons, a rate is its mean over the period unless it is called *present*.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.formulas import program_of, value_of
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules.conditions import NUMBER, TOTAL, Condition, Step
from dkqs.rules.reaction_networks import ReactionNetwork
from dkqs.rules.seasons import cells_of, edges_of_seasons, forcings_of
from dkqs.rules.shortcuts import asks_for_zeros

FACTORS = 3  # of a rate, which are multiplied without a formula
LARGEST_COUNT = 10**9
CELLS = 128  # of a period; its mean rates only say what can happen, and where to begin
ALIVE, FAULT = -1, -2
# A way to end has one of these, plus a bit for each clause that holds or each species that is absent.
BY_CLAUSES, BY_CONDITION, STUCK, WAYS_TO_END = 0, 256, 512, 768


class Kinetics(NamedTuple):
    """A network as arrays.

    Its formulas are the rest of each rate, each size, N, and the clauses of `until`.
    """

    needs: NDArray  # [reaction, species]
    changes: NDArray
    coefficients: Array
    factors: NDArray  # [reaction, factor], as places among the values
    operations: NDArray
    arguments: Array
    bounds: NDArray  # of each formula among those
    watched: int  # a bit for each species whose absence `until` waits for
    largest: int  # count
    is_seasonal: NDArray  # of each reaction
    cells: Array  # of the period, whose middles stand for all times; none without seasons
    unit: int = 1  # the individuals that one count stands for


class RateProduct(NamedTuple):
    coefficient: float
    places: tuple[int, ...]
    rest: tuple[Step, ...]


def _times(one: tuple[Step, ...], other: tuple[Step, ...]) -> tuple[Step, ...]:
    return (*one, *other, Step("Mult", 2)) if one and other else one + other


def as_product(formula: Condition) -> RateProduct:
    """Split a rate into factors and a rest. Mass action is all factors, and so needs no formula."""
    stack: list[tuple[RateProduct, tuple[Step, ...]]] = []  # each with all its steps
    for step in formula.steps:
        first = len(stack) - (0 if step.name in (NUMBER, TOTAL) else int(step.argument))
        operands = [product for product, _ in stack[first:]]
        steps = (*(own for _, earlier in stack[first:] for own in earlier), step)
        product = RateProduct(1.0, (), steps)
        match step.name, operands:
            case "number", _ if 0 <= step.argument < math.inf:
                product = RateProduct(step.argument, (), ())
            case "total", _:
                product = RateProduct(1.0, (int(step.argument),), ())
            case "Mult", [a, b] if len(a.places + b.places) <= FACTORS:
                product = RateProduct(
                    a.coefficient * b.coefficient, a.places + b.places, _times(a.rest, b.rest)
                )
            case "Div", [a, RateProduct(divisor, (), ())] if divisor:
                product = a._replace(coefficient=a.coefficient / divisor)
        stack[first:] = [(product, steps)]
    return stack[0][0]


def at_scale(formula: Condition, process: ReactionNetwork, L: int) -> Condition:
    return formula.with_clean_sums().with_value(len(process.species) + 1, L)


def forcings_in(process: ReactionNetwork, L: int) -> dict[Condition, str]:
    """List the parts of the rates that depend on the time alone, each with its reaction's name."""
    rates = {
        channel.name: channel.rate.with_value(len(process.species) + 1, L) for channel in process.channels
    }
    return {one: name for name, rate in rates.items() for one in forcings_of(rate, process.place_of_time)}


@lru_cache(maxsize=8)
def seasons_of(process: ReactionNetwork, L: int) -> Array:
    """List the times between which all rates are smooth, from 0 to the period."""
    return edges_of_seasons(set(forcings_in(process, L)), process.forcing_period)


def kinetics_of(process: ReactionNetwork, L: int) -> Kinetics:
    count = len(process.species)
    channels = process.channels
    products = [as_product(at_scale(channel.rate, process, L)) for channel in channels]
    further = [*(channel.size for channel in channels), process.activity]
    further += [clause.condition for clause in process.until]
    formulas = [product.rest for product in products] + [at_scale(one, process, L).steps for one in further]
    conditions = [clause.condition for clause in process.until]
    watched = set().union(*(one.places for one in conditions if asks_for_zeros(one)))
    if count in watched:
        watched |= process.activity.places
    return Kinetics(
        np.array([channel.needs for channel in channels], np.int64),
        np.array([channel.change for channel in channels], np.int64),
        np.array([product.coefficient for product in products]),
        np.array([(places + (count + 1,) * FACTORS)[:FACTORS] for _, places, _ in products], np.uint64),
        *program_of(Condition(sum(formulas, ()))),
        np.cumsum([0, *map(len, formulas)]),
        sum(1 << place for place in watched if place < count),
        LARGEST_COUNT if process.unbounded else L,
        np.array([process.place_of_time in channel.rate.places for channel in channels]),
        cells_of(seasons_of(process, L), CELLS) if process.forcing_period else np.zeros(0),
    )


@kernel()
def new_values(kinetics: Kinetics) -> Array:
    """Allocate the values of a state, followed by the stack of the formulas."""
    return np.ones(kinetics.changes.shape[1] + 3 + len(kinetics.operations))


@kernel(inline="always")
def has_formula(kinetics: Kinetics, number: int) -> bool:
    return kinetics.bounds[uint64(number)] < kinetics.bounds[uint64(number + 1)]


@kernel(inline="always")
def formula_at(kinetics: Kinetics, number: int, values: Array) -> float:
    first = kinetics.bounds[uint64(number)]
    stop = kinetics.bounds[uint64(number + 1)]
    stack = values[kinetics.changes.shape[1] + 3 :]
    return value_of(kinetics.operations[first:stop], kinetics.arguments[first:stop], values, stack)


@kernel(_nrt=False)
def take(kinetics: Kinetics, counts: NDArray, values: Array) -> None:
    """Fill in the values of these counts."""
    for species in range(len(counts)):
        values[species] = float(counts[species]) * kinetics.unit
    values[len(counts)] = formula_at(kinetics, 2 * len(kinetics.changes), values)


@kernel(inline="always")
def lacks_reactant(kinetics: Kinetics, reaction: int, values: Array) -> bool:
    lacks = False
    for species in range(kinetics.needs.shape[1]):
        lacks |= values[uint64(species)] < kinetics.needs[uint64(reaction), uint64(species)]
    return lacks


@kernel(inline="always")
def product_at(kinetics: Kinetics, reaction: int, values: Array) -> float:
    """Compute a rate, apart from its formula."""
    rate = kinetics.coefficients[uint64(reaction)]
    for factor in range(FACTORS):
        rate *= values[kinetics.factors[uint64(reaction), factor]]
    return rate


@inner_kernel()
def size_at(kinetics: Kinetics, reaction: int, values: Array) -> float:
    """Compute the factor on a reaction's change."""
    number = len(kinetics.changes) + reaction
    return formula_at(kinetics, number, values) if has_formula(kinetics, number) else 1.0


@inner_kernel()
def present_rate(kinetics: Kinetics, reaction: int, values: Array) -> float:
    """Compute a rate, or NaN if it is none. Where a reactant is missing, such a value as 0/0 counts as 0."""
    rate = product_at(kinetics, reaction, values)
    if has_formula(kinetics, reaction):
        rate *= formula_at(kinetics, reaction, values)
    if not 0 <= rate < np.inf:
        return 0.0 if lacks_reactant(kinetics, reaction, values) else np.nan
    return rate if size_at(kinetics, reaction, values) != 0 else 0.0


@kernel(inline="always")
def set_time(kinetics: Kinetics, values: Array, time: float) -> None:
    values[kinetics.changes.shape[1] + 2] = time


@inner_kernel()
def rate_at(kinetics: Kinetics, reaction: int, values: Array) -> float:
    """Compute a rate, or its mean over the seasons. That is NaN if it is none at some time."""
    if not kinetics.is_seasonal[reaction]:
        return present_rate(kinetics, reaction, values)
    cells = kinetics.cells
    total = 0.0
    for cell in range(len(cells) - 1):
        set_time(kinetics, values, (cells[cell] + cells[cell + 1]) / 2)
        total += (cells[cell + 1] - cells[cell]) * present_rate(kinetics, reaction, values)
    return total / cells[-1]


@inner_kernel()
def _absent(kinetics: Kinetics, values: Array) -> int:
    bits = 0
    for species in range(kinetics.changes.shape[1]):
        bits |= (values[species] == 0) << species
    return bits


@inner_kernel()
def ending_by_until(kinetics: Kinetics, values: Array) -> int:
    """Find the way in which `until` ends the process, or ALIVE."""
    first = 2 * len(kinetics.changes) + 1
    clauses = len(kinetics.bounds) - 1 - first
    bits = 0
    for clause in range(clauses):
        bits |= (formula_at(kinetics, first + clause, values) == 1) << clause
    if not bits:
        return ALIVE
    return BY_CLAUSES + bits if clauses > 1 else BY_CONDITION + (_absent(kinetics, values) & kinetics.watched)


@kernel(inline="always")
def _is_undefined(kinetics: Kinetics, reaction: int, values: Array) -> bool:
    """Whether a rate is 0/0, as a ratio of counts is when nobody is left."""
    if not has_formula(kinetics, reaction):
        return False
    return math.isnan(product_at(kinetics, reaction, values) * formula_at(kinetics, reaction, values))


@kernel(_nrt=False)
def ending_at(kinetics: Kinetics, values: Array) -> int:
    """Find the way in which the process has ended, by `until` or by being unable to change, or ALIVE."""
    ending = ending_by_until(kinetics, values)
    if ending != ALIVE:
        return ending
    absent = _absent(kinetics, values)
    is_empty = absent + 1 == 1 << kinetics.changes.shape[1]
    for is_seasonal in (False, True):  # whose mean takes far longer
        for reaction in range(len(kinetics.changes)):
            if kinetics.is_seasonal[reaction] != is_seasonal:
                continue
            rate = rate_at(kinetics, reaction, values)
            if rate > 0 or (
                math.isnan(rate) and not (is_empty and _is_undefined(kinetics, reaction, values))
            ):
                return ALIVE
    return STUCK + absent


@kernel(inline="always")
def counts_activity(kinetics: Kinetics, values: Array) -> bool:
    """Whether N is a count."""
    N = values[np.uint64(kinetics.changes.shape[1])]
    return 0 <= N <= LARGEST_COUNT and np.floor(N) == N


@inner_kernel()
def react(kinetics: Kinetics, reaction: int, counts: NDArray, values: Array, after: NDArray) -> float:
    """Write the counts `after` a reaction, and return its rate. NaN is a fault of the rule."""
    rate = rate_at(kinetics, reaction, values)
    if rate == 0:
        return rate
    size = size_at(kinetics, reaction, values)
    is_right = abs(size - np.round(size)) < 1e-9 and not lacks_reactant(kinetics, reaction, values)
    for species in range(len(counts)):
        count = counts[species] + np.round(size) * kinetics.changes[reaction, species]
        is_right &= 0 <= count <= kinetics.largest
        after[species] = count
    return rate if is_right and counts_activity(kinetics, values) else np.nan


def ending_of(kinetics: Kinetics, counts: NDArray) -> int:
    """Find the way in which the process has ended at these counts, or ALIVE."""
    values = new_values(kinetics)
    take(kinetics, np.asarray(counts, np.int32), values)
    return ending_at(kinetics, values)


def name_of_ending(process: ReactionNetwork, ending: int) -> str:
    """Name a way to end, such as 'X == 0'."""
    kind, bits = divmod(ending, BY_CONDITION)
    texts = [f"{name} == 0" for name in process.species]
    if kind * BY_CONDITION == BY_CLAUSES:
        texts = [clause.text for clause in process.until]
    name = " and ".join(text for place, text in enumerate(texts) if bits >> place & 1)
    if kind * BY_CONDITION == STUCK and (process.until or not name):
        return f"no change{name and ', with '}{name}"
    return name or process.until[0].text
