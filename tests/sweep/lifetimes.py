"""`make sweep-splitting`: the model `splitting` against `exact`, on cases with ln tau from 10 to 100."""

import argparse
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import lumped
import numpy as np
import pandas as pd

import dkqs
from sweep import graphs
from sweep.rules import rounded

SHORTEST, LONGEST = 10, 100
FAR_OFF = 4  # errors


def between(rng, low, high):
    return rounded(np.exp(rng.uniform(np.log(low), np.log(high))))


def ring(rng):
    rate = between(rng, 3, 15)
    rates = {"1 -> 0": 1, "10 -> 11": rate, "01 -> 11": rounded(rate * rng.uniform(0.5, 1))}
    further = [{}, {"10 -> 01": 1, "01 -> 10": 1}, {"11 -> 00": 0.5}, {"101 -> 111": rate}][rng.integers(4)]
    return {"L": int(rng.integers(10, 18)), "rule": {"rates": rates | further}}


def automaton(rng):
    p1 = rounded(rng.uniform(0.72, 0.86))
    if rng.random() < 0.5:
        return {"L": int(rng.integers(14, 20)), "p1": p1, "p2": rounded(rng.uniform(p1, 0.97))}
    rule = {
        "updates": {
            "1 -> 0": rounded(rng.uniform(0.15, 0.4)),
            "0 -> 1": f"1 - {rounded(rng.uniform(0.5, 0.8))}^n1",
        }
    }
    return {"L": 12, "rule": rule, "lattice": {"offsets": [[-2], [-1], [1], [2]]}}


def plane(rng):
    lattice = str(rng.choice(["square", "triangular"]))
    return {"L": 4, "rule": "contact", "parameters": {"lambda": between(rng, 4, 25)}, "lattice": lattice}


def three_states(rng):
    transitions = {"IS -> II": between(rng, 6, 30), "I -> R": 1, "R -> S": between(rng, 8, 40)}
    return {
        "L": int(rng.integers(8, 11)),
        "rule": {"states": "SIR", "transitions": transitions, "activity": "I", "until": "I == 0"},
    }


def star(rng):
    return {
        "L": int(between(rng, 30, 180)),
        "rule": "network_sis",
        "parameters": {"lambda": between(rng, 0.5, 2)},
        "graph": "star",
    }


def network(rng):
    graph = graphs.random_graph(rng, int(rng.integers(11, 17)))
    rule = {"transitions": {"1 -> 0": 1, "10 -> 11": f"{between(rng, 1, 8)} * w"}}
    return {"rule": rule, "graph": graph.given | {"directed": False, "repeats": "sum"}}


def population(rng):
    birth, death = between(rng, 1.5, 4), between(rng, 0.5, 1)
    further = [{}, {-2: "0.2 * N * (N > 1)"}, {+2: "0.3 * N"}][rng.integers(3)]
    jumps = {+1: f"{birth} * N", -1: f"{death} * N + N^2 / L"} | further
    return {"L": int(between(rng, 15, 300)), "rule": {"jumps": jumps, "unbounded": True}}


def epidemic(rng):
    return {
        "L": int(between(rng, 70, 500)),
        "rule": "endemic",
        "parameters": {"mu": between(rng, 0.6, 2), "R0": between(rng, 2, 5)},
    }


def two_species(rng):
    a, b = (rounded(rng.uniform(0.1, 0.5)) for _ in "ab")
    reactions = {
        "A -> 2 A": "2 * A",
        "B -> 2 B": f"{rounded(rng.uniform(1.8, 2.2))} * B",
        "A -> 0": f"A * (0.5 + (A + {a} * B) / L)",
        "B -> 0": f"B * (0.5 + (B + {b} * A) / L)",
    }
    rule = {"reactions": reactions, "until": "A == 0 or B == 0", "start": {"A": "L", "B": "L"}}
    return {"L": int(between(rng, 20, 80)), "rule": rule}


def disaster(rng):
    """A catastrophe, a drought or a deadly mutant, from so rare that it is seen at times to never."""
    rate, L = between(rng, 1e-14, 1e-4), int(between(rng, 30, 130))
    births = f"{between(rng, 2, 3)} * X * max(0, 1 - X / L)"
    reactions = {"X -> 2 X": births, "X -> 0": "X"}
    match rng.integers(3):
        case 0:
            size = f"-floor({rounded(rng.uniform(0.7, 1))} * N)"
            jumps = {+1: births.replace("X", "N"), -1: "N", size: f"{rate} * (N > 1)"}
            return {"L": L, "rule": {"jumps": jumps}}
        case 1:
            reactions |= {"X -> 2 X": f"(1 - Y) * {births}", "0 -> Y": f"{rate} * (1 - Y)"}
            reactions["Y -> 0"] = f"{between(rng, 0.1, 3)} * Y"
        case _:
            reactions |= {"X -> Y": f"X * ({rate} + {between(rng, 3, 10)} * Y) / L", "Y -> 0": "Y"}
    rule = {"reactions": reactions, "start": {"X": "L", "Y": 0}, "activity": "X", "until": "X == 0"}
    return {"L": L, "rule": rule}


def rare_on_sites(rng):
    """A deadly state or a hole that arises very seldom, in any space and either kind of time."""
    rate = between(rng, 1e-14, 1e-5)
    spaces = [
        {"L": 9},
        {"L": 3, "lattice": "square"},
        {"L": 9, "graph": "complete"},
        {"L": 10, "graph": "star"},
    ]
    space = spaces[rng.integers(len(spaces))]
    rule = {"states": "SID", "activity": "I", "until": "I == 0"}
    match rng.integers(5):
        case 0:
            deadly = {"I -> D": rate, "DI -> DD": between(rng, 3, 30), "D -> S": 1}
            rule["transitions"] = {"IS -> II": between(rng, 10, 50), "I -> S": 1} | deadly
        case 1:
            deadly = {"I -> D": f"{rate} + {between(rng, 3, 30)} * nD", "D -> S": 1}
            rule["transitions"] = {"S -> I": f"{between(rng, 10, 50)} * nI", "I -> S": 1} | deadly
        case 2:
            deadly = {"I -> D": f"{rate} + 0.7 * (nD > 0)", "D -> S": rounded(rng.uniform(0.2, 0.9))}
            rule["updates"] = {"S -> I": "1 - 0.3^nI", "I -> S": rounded(rng.uniform(0.1, 0.25))} | deadly
        case 3:
            birth = between(rng, 0.5, 2)
            rates = {"111 -> 101": rate, "10 -> 00": 1, "01 -> 00": 1, "10 -> 11": birth, "01 -> 11": birth}
            return {"L": int(rng.integers(8, 14)), "rule": {"rates": rates}}
        case _:
            return {"L": int(rng.integers(6, 13)), "p1": rounded(rng.uniform(0.5, 0.7)), "p2": 1 - rate}
    return space | {"rule": rule}


def worse_for_good(rng):
    """A rare change to a habitat or a mutant that soon dies out, and that most random starts hold."""
    rate, weak = between(rng, 1e-14, 1e-6), rounded(rng.uniform(0.6, 1.3))
    if rng.random() < 0.5:
        births = f"({weak} * Bad + {between(rng, 2, 3)} * Good) * X * max(0, 1 - X / L)"
        reactions = {"Good -> Bad": f"{rate} * Good", "X -> 2 X": births, "X -> 0": "X"}
        rule = {"reactions": reactions, "start": {"X": 5, "Good": 1, "Bad": 0}, "until": "X == 0"}
        return {"L": int(between(rng, 30, 90)), "rule": rule | {"activity": "X"}}
    resident = {"A -> 0": 1, "A0 -> AA": f"{between(rng, 15, 40)} / k"}
    mutant = {"A -> B": rate, "BA -> BB": "20 / k", "B -> 0": 1, "B0 -> BB": f"{weak} / k"}
    spaces = [{"L": 9}, {"L": 3, "lattice": "square"}, {"L": 9, "graph": "complete"}]
    return spaces[rng.integers(len(spaces))] | {"rule": {"states": "0AB", "transitions": resident | mutant}}


KINDS = [ring, automaton, plane, three_states, star, network, population, epidemic, two_species]
KINDS += [disaster, rare_on_sites, worse_for_good]


def exact_log_tau(point):
    if point.get("rule") == "network_sis":
        return lumped.star(point["L"] - 1, point["parameters"]["lambda"])["log_tau"]
    return dkqs.solve("exact", **point).log_tau


def judged(seed, options, number):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, number])
    kind = KINDS[number % len(KINDS)]
    while not SHORTEST <= (exact := exact_log_tau(point := kind(rng))) <= LONGEST:
        pass
    began = time.perf_counter()
    row = {"case": number, "kind": kind.__name__, "exact": exact, "point": point}
    try:
        result = dkqs.solve("splitting", **point, seed=seed, **options)
    except dkqs.ConvergenceError as error:
        return row | {"cautions": f"refused: {error}", "seconds": time.perf_counter() - began}
    codes = [one.code for one in result.cautions if one.code not in ("graph_changed", "weights_mismatch")]
    off = (result.log_tau - exact) / result.log_tau_err
    return row | {"off": off, "cautions": " ".join(codes), "seconds": time.perf_counter() - began}


def summary(table):
    silent = table["off"][table["cautions"] == ""]
    return pd.Series(
        {
            "cases": len(table),
            "median ln tau": table["exact"].median(),
            "cautioned": (table["cautions"] != "").mean(),
            "covered": (silent.abs() <= 1).mean(),
            "mean off": silent.mean(),
            "worst": silent.abs().max(),
            "seconds": table["seconds"].mean(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", type=int, default=216)
    parser.add_argument("--precision", type=float, default=0.25)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--kinds", nargs="+", default=[kind.__name__ for kind in KINDS])
    args = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    work = partial(judged, args.seed, {"precision": args.precision, "effort": args.effort})
    numbers = [number for number in range(args.cases) if KINDS[number % len(KINDS)].__name__ in args.kinds]
    rows = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for row in pool.map(work, numbers):
            rows.append(row)
            shown = {name: value for name, value in row.items() if name != "point"}
            print(
                *shown.values(),
                row["point"] if row["cautions"] or abs(row["off"]) > FAR_OFF else "",
                flush=True,
            )
    table = pd.DataFrame(rows)
    by_kind = {name: summary(own) for name, own in table.groupby("kind")} | {"all": summary(table)}
    print(pd.DataFrame(by_kind).T.to_string(float_format="{:.2f}".format))
    raise SystemExit(bool(by_kind["all"]["worst"] > FAR_OFF))


if __name__ == "__main__":
    main()
