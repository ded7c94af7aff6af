"""Lattices and more states: simulations against dedicated loops (one core), and the exact 5 x 5."""

import os
import warnings

import numpy as np
from numba import njit
from timing import best_time

import dkqs
from dkqs.models.simulation.walker import WARM_UP

LAMBDA = 1.66
CONTACT = {"rule": "contact", "lattice": "square", "parameters": {"lambda": LAMBDA}}
SIRS = {"rule": "sirs", "lattice": "square", "parameters": {"lambda": 2.3, "r": 1}}
FOUR_PARENTS = {"offsets": [[0, 0], [1, 0], [0, 1], [1, 1]]}
BONDS = {"rule": "bond_percolation", "lattice": FOUR_PARENTS, "parameters": {"p": 0.29}}


@njit
def contact_loop(L: int, span: float, rng: np.random.Generator) -> float:
    """The usual list of occupied sites, with mean waits and a histogram of N. Returns its attempts."""
    is_occupied = np.ones(L * L, np.bool_)
    occupied = np.arange(L * L).astype(np.int32)
    histogram = np.zeros(L * L + 1)
    death = 1 / (1 + LAMBDA)
    N = L * L
    now = 0.0
    attempts = 0
    while now < span:
        wait = death / N
        now += wait
        histogram[N] += wait
        attempts += 1
        draw = rng.random() * N
        pick = int(draw)
        share = draw - pick
        if share < death:
            if N > 1:
                N -= 1
                is_occupied[occupied[pick]] = False
                occupied[pick] = occupied[N]
            continue
        row, column = divmod(np.uint32(occupied[pick]), np.uint32(L))
        direction = int((share - death) / (1 - death) * 4)
        y = np.int64(row) + (direction == 0) - (direction == 1)
        x = np.int64(column) + (direction == 2) - (direction == 3)
        site = (y + L * (y < 0) - L * (y == L)) * L + x + L * (x < 0) - L * (x == L)
        if not is_occupied[site]:
            is_occupied[site] = True
            occupied[N] = site
            N += 1
    return attempts


def simulated(L: int, steps: int, point: dict) -> tuple[float, dkqs.Result]:
    """The seconds for each step, with the warm-up."""
    dkqs.solve("simulation", L, steps=100, **point)  # compiles
    seconds, result = best_time(lambda: dkqs.solve("simulation", L, steps=steps, **point), 3)
    return seconds / (steps * (1 + WARM_UP)), result


def simulations() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore")  # these runs are too short to relax
    rng = np.random.Generator(np.random.SFC64(0))
    contact_loop(4, 1.0, rng)
    for L in (32, 256):
        steps = 5 * 10**8 // L**2
        seconds, attempts = best_time(lambda L=L, steps=steps: contact_loop(L, steps, rng), 3)
        baseline = attempts / seconds
        a_step, result = simulated(L, steps, CONTACT)
        of_contact = (1 + LAMBDA) * result.mean_N / a_step
        a_step, result = simulated(L, steps, SIRS)
        rates = SIRS["parameters"]
        of_sirs = ((1 + rates["lambda"]) * result.means["I"] + rates["r"] * result.means["R"]) / a_step
        print(
            f"L={L}: the contact process makes {of_contact / baseline:.2f}, "
            f"and sirs {of_sirs / baseline:.2f}, of a dedicated loop's {baseline:.2g} events a second",
            flush=True,
        )
    of_ring = simulated(512**2, 20_000, {"p1": 0.72, "p2": 0.72})[0]
    of_bonds = simulated(512, 20_000, BONDS)[0]
    print(
        f"bond percolation with four parents, L=512: {512**2 / of_bonds:.2g} updates a second, "
        f"or {of_ring / of_bonds:.2f} of Domany-Kinzel's",
        flush=True,
    )
    del os.environ["OMP_NUM_THREADS"]


def seeds() -> None:
    point = {
        **CONTACT,
        "parameters": {"lambda": 1.6488},
        "initial": 1,
        "times": [0, 100, 1000],
        "runs": 20_000,
    }
    small, large = (best_time(lambda L=L: dkqs.evolve("simulation", L, **point), 3)[0] for L in (500, 10_000))
    print(f"seeds on 10^8 sites take {large / small:.2f} times as long as on 250,000", flush=True)


def exact() -> None:
    dkqs.solve("exact", 3, **CONTACT)  # compiles
    seconds = best_time(lambda: dkqs.solve("exact", 5, **CONTACT), 1)[0]
    print(f"exact, contact process, 5 x 5: {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    simulations()
    seeds()
    exact()
