"""Random rules of every kind. A rule is a definition as a user writes it, with numbers for parameters."""

import numpy as np


def rounded(value):
    return float(f"{value:.3g}")


def rate(rng, decades):
    return rounded(10 ** rng.uniform(-decades / 2, decades / 2))


def chance(rng):
    """Often exactly 0 or 1, and often close to either."""
    small = rounded(10 ** rng.uniform(-4, -1))
    kinds = [0.0, 1.0, small, round(1 - small, 7), rounded(rng.random())]
    return float(rng.choice(kinds, p=[0.14, 0.1, 0.08, 0.08, 0.6]))


def bits(rng, width):
    return "".join(rng.choice(["0", "1"], width))


def exchanged(pattern):
    return pattern.translate(str.maketrans("01", "10"))


def automaton(rng, is_plain):
    width = int(rng.choice([2, 3]))
    table = {f"{parents:0{width}b}": chance(rng) for parents in range(2**width)}
    style = rng.random()
    if style < 0.15:  # an elementary automaton, applied at random
        number = int(rng.integers(128)) * 2
        alpha = rounded(rng.uniform(0.02, 0.98))
        table = {
            f"{parents:03b}": round(alpha * (number >> parents & 1) + (1 - alpha) * (parents >> 1 & 1), 7)
            for parents in range(8)
        }
    elif style < 0.3:  # two sublattices: a site's own state hardly matters, or it must die
        table = {f"{parents:03b}": chance(rng) for parents in range(8)}
        for parents in table:
            if parents[1] == "1":
                table[parents] = table[f"{parents[0]}0{parents[2]}"] * (style < 0.22 and parents != "010")
    table["0" * len(next(iter(table)))] = 0.0
    if rng.random() < 0.5:
        table = {parents: table[max(parents, parents[::-1])] for parents in table}
    if not is_plain and rng.random() < 0.2:
        table = {exchanged(parents): round(1 - value, 7) for parents, value in table.items()}
    return {"probabilities": {f"{parents} -> 1": value for parents, value in table.items()}}


def reactions(rng, is_plain):
    decades = rng.choice([1, 3, 6])
    usual = {"1 -> 0": 0.7, "10 -> 11": 0.5, "01 -> 11": 0.4, "10 -> 01": 0.2, "11 -> 00": 0.15}
    keys = [key for key, share in usual.items() if rng.random() < share]
    wanted = len(keys) + rng.integers(0 if keys else 1, 4)
    while len(keys) < wanted:
        width = rng.integers(2, 5)
        before = bits(rng, width)
        after = bits(rng, width)
        if "1" in before and before != after:
            keys.append(f"{before} -> {after}")
    table = {key: rate(rng, decades) for key in keys}
    if rng.random() < 0.5:
        for key, value in list(table.items()):
            mirrored = " -> ".join(side[::-1] for side in key.split(" -> "))
            table[key] = table[mirrored] = value
    if not is_plain and rng.random() < 0.2:
        table = {exchanged(key): value for key, value in table.items()}
    return {"rates": table}


def domany_kinzel(rng):
    single = chance(rng)
    return {"probabilities": {"01 -> 1": single, "10 -> 1": single, "11 -> 1": chance(rng)}}


def lattice_rule(rng, is_plain=False):
    """In a plain one the empty state absorbs, and N counts single sites."""
    kind = rng.random()
    if kind < 0.12:
        return domany_kinzel(rng)
    rule = automaton(rng, is_plain) if kind < 0.56 else reactions(rng, is_plain)
    if not is_plain and rng.random() < 0.25:
        rule["activity"] = bits(rng, rng.integers(1, 4))
    return rule


def jumps(rng):
    decades = rng.choice([1, 3, 6])
    is_unbounded = rng.random() < 0.4
    shapes = ["N", "N", "N * N / L", "min(N, 1)", "sqrt(N)", "N * N / (N + 5)", "N * exp(-N / L)"]
    table = {}
    for size in {1, int(rng.choice([1, 1, 2, 5]))}:
        room = "1" if is_unbounded else f"max(0, L - N - {size - 1}) / L"
        table[f"+{size}"] = f"{rate(rng, decades)} * {rng.choice(shapes)} * {room}"
    for size in {int(rng.choice([1, 1, 1, 2])), int(rng.choice([1, 1, 3]))}:
        shape = rng.choice([*shapes[:-1], "N * (1 + N / L)"])
        table[f"-{size}"] = f"{rate(rng, decades)} * {shape} * min(1, max(0, N - {size - 1}))"
    return {"jumps": table, **({"unbounded": True} if is_unbounded else {})}


def draws(rng):
    r = rounded(10 ** rng.uniform(-2, 0.6))
    survival = rounded(rng.uniform(0.05, 1))
    forms = [
        f"poisson({survival} * N * exp({r} * (1 - N / L)))",
        f"poisson({rounded(survival + r)} * N / (1 + N / L))",
        f"poisson({rounded(1 + r)} * N^2 / (N + L / 10) / (1 + N / L))",
        f"poisson({survival} * N)",
        f"poisson(N * (1 - {survival} * (0.02 + (N / L - 1)^2) / (1 + (N / L)^2)))",
        f"binomial(L - N, 1 - exp(-{rounded(survival + r)} * N / L))",
        f"binomial(L, N * {r} / (L + N * {r}))",
        f"binomial(L, N * (1 + {r}) / (L + N * {r}) * {survival})",
        f"binomial(L, N * {r} / (L - N + N * {r}))",
        f"binomial(L, {survival} * 4 * N * (L - N) / L^2)",
        f"binomial(N, {survival} * L / (L + {r} * N))",
    ]
    return {"next": str(rng.choice(forms))}


def population_rule(rng):
    return jumps(rng) if rng.random() < 0.5 else draws(rng)


FUNCTIONS = {"min": np.minimum, "max": np.maximum, "exp": np.exp, "sqrt": np.sqrt}


def evaluated(text, N, L, **more):
    """One of the expressions above, by Python itself."""
    return eval(text.replace("^", "**"), {**FUNCTIONS, **more, "N": N, "L": L})
