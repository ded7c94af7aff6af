"""A case is one call of dkqs, with a way to its independent answer."""

import json
import shlex
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from literal import entries

import dkqs
from sweep import attributes, communities, graphs, lattices, matrices, populations, rules
from sweep.answers import Answer, Unknown, evolved, qs_state
from sweep.long_strips import long_strip


class Case(NamedTuple):
    model: str
    L: int
    rule: dict
    answer: Callable[[], Answer]
    options: dict = {}

    def run(self):
        call = dkqs.evolve if "initial" in self.options else dkqs.solve
        return call(self.model, self.L, rule=self.rule, **self.options)

    def command(self):
        if "initial" in self.options:
            call = f"dkqs.evolve({self.model!r}, {self.L}, rule={self.rule}, **{self.options})"
            return f'python -c "import dkqs; print({call})"'
        flags = "".join(
            f" --{name.replace('_', '-')} {shlex.quote(str(value))}" for name, value in self.options.items()
        )
        solve = f"dkqs solve {self.model} --L {self.L} --rule rule.yaml{flags}"
        return f"echo {shlex.quote(json.dumps(self.rule))} > rule.yaml; {solve}"


def ring_size(rng, rule, largest):
    return int(rng.integers(4 if "rates" in rule else len(rule.get("activity", "11")) + 1, largest + 1))


def total_rate(rule):
    return sum(rate for _, _, rate in entries(rule["rates"])) if "rates" in rule else 1


def exact_ring(rng):
    rule = rules.lattice_rule(rng)
    L = ring_size(rng, rule, 14 if rng.random() < 0.15 else 12)
    options = {"method": "direct"} if rng.random() < 0.1 else {}
    return Case("exact", L, rule, lambda: qs_state(matrices.ring(rule, L)), options)


def simulation_options(rng, rule, L):
    """About a tenth of a second."""
    steps = max(100, min(10**6, int(1e7 / (L * total_rate(rule)))))
    return {"steps": steps, "seed": int(rng.integers(1000))}


def simulated_ring(rng):
    rule = rules.lattice_rule(rng)
    L = ring_size(rng, rule, 12)
    options = simulation_options(rng, rule, L)
    return Case("simulation", L, rule, lambda: qs_state(matrices.ring(rule, L)), options)


def by_another_solve(model, L, rule, **options):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = dkqs.solve(model, L, rule=rule, **options)
    except (ValueError, dkqs.ConvergenceError):
        raise Unknown from None
    values = {name: getattr(result, name) for name in ("mean_N", "m", "log_tau")}
    values |= {f"{name}_err": getattr(result, f"{name}_err") for name in values}
    return Answer({name: value for name, value in values.items() if value is not None and value == value})


def large_ring(rng):
    """Too large for a literal matrix, so the two models judge each other."""
    rule = rules.lattice_rule(rng)
    L = int(rng.integers(17, 20))
    options = simulation_options(rng, rule, L)
    return Case("simulation", L, rule, lambda: by_another_solve("exact", L, rule), options)


def strip_rule(rng):
    """One that the model is for: no ring but the empty one absorbs."""
    while True:
        rule = rules.lattice_rule(rng, is_plain=True)
        if all(matrices.ring(rule, L).is_alive[1:].all() for L in (5, 6, 7, 8)):
            return rule


def rule_of_long_strip(rng, L):
    """Without a literal matrix a tie cannot be judged, so a short strip of that parity must have none."""
    while True:
        rule = strip_rule(rng)
        with suppress(Unknown), np.errstate(all="ignore"):
            if qs_state(matrices.strip(rule, 8 - L % 2)).values:
                return rule


def short_strip(rng):
    rule = strip_rule(rng)
    L = int(rng.integers(2, 11))
    options = {"bond_dimension": int(rng.integers(6, 17))} if rng.random() < 0.3 else {}
    return Case("mps", L, rule, lambda: qs_state(matrices.strip(rule, L)), options)


def middling_strip(rng):
    L = int(rng.integers(11, 17))
    rule = rule_of_long_strip(rng, L)
    options = {"bond_dimension": int(rng.integers(8, 33))} if rng.random() < 0.4 else {}
    return Case("mps", L, rule, lambda: long_strip(rule, L), options)


def truncated_strip(rng):
    """Against the mirror image of the rule at a far smaller tol."""
    L = int(rng.integers(19, 45))
    rule = rule_of_long_strip(rng, L)
    ((kind, table),) = rule.items()
    mirrored = {kind: {f"{left[::-1]} -> {right[::-1]}": value for left, right, value in entries(table)}}
    answer = lambda: by_another_solve("mps", L, mirrored, tol=1e-6)  # noqa: E731
    return Case("mps", L, rule, answer, {"tol": 1e-3})


def population_size(rng):
    return int(2 + 10 ** rng.uniform(0, 3 if rng.random() < 0.1 else 2.3))


def site(rng):
    rule = rules.lattice_rule(rng)
    L = population_size(rng)
    return Case("site", L, rule, lambda: qs_state(matrices.site(rule, L)))


def is_unbounded(rule):
    return rule.get("unbounded") or rule.get("next", "").startswith("poisson")


def without_cut_off(rule, L, find):
    """What two cut-offs agree on. Past both, a population that still grows has no answer."""
    if not is_unbounded(rule):
        return find(matrices.population(rule, L, L))
    near, far = (find(matrices.population(rule, L, top)) for top in (5 * L + 150, 7 * L + 250))
    agreed = {
        name: value
        for name, value in far.values.items()
        if np.isclose(near.values.get(name, np.nan), value, rtol=1e-8, atol=0)
    }
    if agreed.keys() != far.values.keys() and agreed.keys() != far.values.keys() - {"tau_R"}:
        raise Unknown
    return far._replace(values=agreed)


def population(rng):
    rule = rules.population_rule(rng)
    L = population_size(rng)
    if is_unbounded(rule):
        L = 2 + L % 60
    return Case("exact", L, rule, lambda: without_cut_off(rule, L, qs_state))


def pair(rng):
    rule = rules.domany_kinzel(rng)
    L = int(rng.integers(2, 15))
    overflow = str(rng.choice(["stay", "keep"]))
    return Case("pair", L, rule, lambda: qs_state(matrices.pair(rule, L, overflow)), {"overflow": overflow})


def with_N(literal, N):
    weights = (literal.N == N) * (1 if literal.weights is None else literal.weights)
    return weights / (weights.sum() or 1)


def ring_start(rng, rule, L, literal):
    """What the user gives, and what that means."""
    kind = rng.random()
    if kind < 0.3:
        pattern = rule.get("activity", "1")
        initial = 1
        sites = np.array(list(pattern.ljust(L, "0" if "1" in pattern else "1")), int)
    elif kind < 0.5 and (sites := rng.integers(2, size=L)).sum() > 1:
        initial = sites.tolist()
    else:
        initial = int(rng.choice([*literal.N[literal.N > 1], L]))
        return initial, with_N(literal, initial)
    return initial, np.eye(len(literal.N))[literal.state_of[matrices.as_number(sites)]]


def random_time(rng, literal):
    if literal.is_continuous:
        return rules.rounded(10 ** rng.uniform(-1, 2.5) / (literal.moves.sum(axis=0).max() or 1))
    return int(rng.integers(1, 30))


def evolving_ring(rng):
    rule = rules.lattice_rule(rng)
    L = ring_size(rng, rule, 10)
    literal = matrices.ring(rule, L)
    initial, start = ring_start(rng, rule, L, literal)
    time = random_time(rng, literal)
    options = {"initial": initial, "times": [time]}
    model = str(rng.choice(["exact", "simulation"]))
    return Case(model, L, rule, lambda: evolved(literal, start, time), options)


def evolving_population(rng):
    L = int(rng.integers(2, 13))
    model = str(rng.choice(["site", "pair", "exact"], p=[0.35, 0.15, 0.5]))
    if model == "exact":
        rule = rules.population_rule(rng)
        literal = matrices.population(rule, L, L)
    elif model == "site":
        rule = rules.lattice_rule(rng)
        literal = matrices.site(rule, L)
    else:
        rule = rules.domany_kinzel(rng)
        literal = matrices.pair(rule, L, "stay")
    initial = int(rng.integers(1, L + 1))
    time = random_time(rng, literal)

    def of_matrix(literal):
        return evolved(literal, with_N(literal, initial), time)

    def answer():
        return without_cut_off(rule, L, of_matrix) if model == "exact" else of_matrix(literal)

    return Case(model, L, rule, answer, {"initial": initial, "times": [time]})


def on_lattice(model, rule, lattice, L, options):
    def answer():
        found = qs_state(lattices.literal(rule, lattice, L))
        # A ring of 0 and 1 has Z of nearest sites, and finds the mirrors of its rows by itself.
        if len(rule["states"]) == 2 and lattices.Torus(lattice, L).dimension == 1:
            return found._replace(
                values={k: v for k, v in found.values.items() if k not in ("mean_Z", "tau_R")}
            )
        return found

    return Case(model, L, rule, answer, {"lattice": lattice, **options})


def exact_lattice(rng):
    return on_lattice("exact", *lattices.random_point(rng), {})


def simulated_lattice(rng):
    rule, lattice, L = lattices.random_point(rng)
    fastest = 1
    if "rates" in rule or "transitions" in rule:
        fastest = max(1, lattices.literal(rule, lattice, L).moves.sum(axis=0).max() / 10)
    options = {"steps": max(100, int(2e5 / fastest)), "seed": int(rng.integers(1000))}
    return on_lattice("simulation", rule, lattice, L, options)


def evolving_lattice(rng):
    rule, lattice, L = lattices.random_point(rng)
    literal = lattices.literal(rule, lattice, L, keeps_all=True)
    torus = lattices.Torus(lattice, L)
    count = len(rule["states"])
    sites = rng.integers(count, size=len(torus.sites))
    initial = sites.tolist()
    is_seed_plain = torus.dimension == 1 or "start" in rule or len(min(lattices.parts_of(rule).activity)) == 1
    if (rng.random() < 0.4 and is_seed_plain) or sites.sum() <= 1:
        initial = 1
        sites = lattices.seed_of(rule, torus)
    start = np.eye(len(literal.N))[literal.state_of[lattices.numbers(sites, count)]]
    time = random_time(rng, literal)
    options = {"lattice": lattice, "initial": initial, "times": [time]}
    return Case(
        str(rng.choice(["exact", "simulation"])), L, rule, lambda: evolved(literal, start, time), options
    )


def strip_with_states(rng):
    """One that the model is for, as in `strip_rule`."""
    while True:
        states = str(rng.choice(["01", "SIR", "0abc"], p=[0.2, 0.5, 0.3]))
        L = int(rng.integers(3, {2: 10, 3: 7, 4: 6}[len(states)]))
        rule = {"states": states, "activity": list(states[1 : rng.integers(2, len(states) + 1)])}
        if len(states) == 2 or rng.random() < 0.6:
            rule["rates"] = lattices.transitions(
                rng, states, may_count=False, widest=6 if len(states) == 2 else 3
            )
        else:
            rule["probabilities"] = lattices.probabilities(rng, states)
        if lattices.strip(rule, L).moves.any(axis=0)[1:].all():
            break
    options = {"bond_dimension": int(rng.integers(6, 17))} if rng.random() < 0.5 else {}
    return Case("mps", L, rule, lambda: qs_state(lattices.strip(rule, L)), options)


def mixed_lattice(rng):
    lattice = str(rng.choice(["square", "honeycomb", "triangular"]))
    L = int(rng.integers(3, 9))
    rule = {"transitions": lattices.transitions(rng, "01")}
    if rng.random() < 0.5:
        rule = {"updates": lattices.updates(rng, "01")}
    return Case("site", L, rule, lambda: qs_state(lattices.mixed(rule, lattice, L)), {"lattice": lattice})


def on_graph(model, rule, graph, options, answer):
    return Case(model, graph.size, rule, answer, {"graph": graph.given, **options})


def exact_graph(rng):
    rule, graph = graphs.random_point(rng)
    return on_graph("exact", rule, graph, {}, lambda: qs_state(graphs.literal(rule, graph)))


def simulated_graph(rng):
    rule, graph = graphs.random_point(rng)
    literal = graphs.literal(rule, graph)
    fastest = max(1, literal.moves.sum(axis=0).max() / 10)
    options = {"steps": max(100, int(2e5 / fastest)), "seed": int(rng.integers(1000))}
    return on_graph("simulation", rule, graph, options, lambda: qs_state(literal))


def evolving_graph(rng):
    rule, graph = graphs.random_point(rng)
    literal = graphs.literal(rule, graph, keeps_all=True)
    sites = rng.integers(len(rule["states"]), size=graph.size)
    start = np.eye(len(literal.N))[lattices.numbers(sites, len(rule["states"]))]
    time = random_time(rng, literal)
    options = {"initial": {node: rule["states"][state] for node, state in enumerate(sites)}, "times": [time]}
    model = str(rng.choice(["exact", "simulation"]))
    return on_graph(model, rule, graph, options, lambda: evolved(literal, start, time))


def exact_attributes(rng):
    rule, L, space, literal = attributes.random_point(rng)
    return Case("exact", L, rule, lambda: of_all_parts(literal), space)


def of_all_parts(literal):
    """tau_R is that of the part that lives longest, and no part may be refused."""
    values = qs_state(literal).values
    return Answer({name: value for name, value in values.items() if name != "tau_R"})


def simulated_attributes(rng):
    rule, L, space, literal = attributes.random_point(rng)
    fastest = max(1, literal.moves.sum(axis=0).max() / 10)
    options = {"steps": max(100, int(2e5 / fastest)), "seed": int(rng.integers(1000))}
    return Case("simulation", L, rule, lambda: of_all_parts(literal), space | options)


def evolving_attributes(rng):
    """From all sites that can be active, or from a few of them at random."""
    rule, L, space, literal = attributes.random_point(rng)
    N = literal.N.max() if rng.random() < 0.5 else int(rng.integers(1, 3))
    initial = literal.sites.shape[1] if literal.N.max() == N else N
    time = random_time(rng, literal)
    options = space | {"initial": initial, "times": [time]}
    model = str(rng.choice(["exact", "simulation"]))
    return Case(model, L, rule, lambda: evolved(literal, with_N(literal, N), time), options)


def exact_reactions(rng):
    rule, L = communities.small_network(rng)
    return Case("exact", L, rule, lambda: qs_state(communities.literal(rule, L)))


def large_reactions(rng):
    rule, L = communities.large_network(rng)
    return Case("exact", L, rule, lambda: communities.in_a_box(rule, L))


def simulated_reactions(rng):
    rule, L = communities.small_network(rng)
    literal = communities.literal(rule, L)
    steps = max(100, int(2e7 / (1 + literal.moves.sum(axis=0).max())))
    return Case(
        "simulation", L, rule, lambda: qs_state(literal), {"steps": steps, "seed": int(rng.integers(1000))}
    )


def evolving_reactions(rng):
    rule, L = communities.small_network(rng)
    literal = communities.literal(rule, L)
    time = random_time(rng, literal)
    start = np.eye(1, len(literal.N))[0]
    options = {"initial": rule["start"], "times": [time]}
    return Case(
        str(rng.choice(["exact", "simulation"])), L, rule, lambda: evolved(literal, start, time), options
    )


def exact_seasons(rng):
    rule, L, answer = populations.seasonal_network(rng)
    return Case("exact", L, rule, answer)


def simulated_seasons(rng):
    rule, L, answer = populations.seasonal_network(rng)
    steps = int(min(10**5, 5e3 * rule["forcing_period"]))
    return Case("simulation", L, rule, answer, {"steps": steps, "seed": int(rng.integers(1000))})


def own_matrix(rng):
    rule, literal = populations.random_matrix(rng)
    return Case("exact", len(literal.N), rule, lambda: qs_state(literal))


def short_epidemic(rng):
    rule, L, R0, mu = populations.short_epidemic(rng)
    return Case("exact", L, rule, lambda: populations.in_a_triangle(L, R0, mu))


# Each kind's share of the cases. The slow ones are drawn less often.
KINDS = {
    exact_ring: 20,
    simulated_ring: 12,
    large_ring: 1,
    short_strip: 14,
    middling_strip: 3,
    truncated_strip: 1,
    site: 12,
    population: 14,
    pair: 5,
    evolving_ring: 12,
    evolving_population: 6,
    exact_lattice: 16,
    simulated_lattice: 12,
    evolving_lattice: 10,
    strip_with_states: 4,
    mixed_lattice: 3,
    exact_graph: 10,
    simulated_graph: 10,
    evolving_graph: 6,
    exact_attributes: 12,
    simulated_attributes: 10,
    evolving_attributes: 8,
    exact_reactions: 12,
    large_reactions: 2,
    simulated_reactions: 6,
    evolving_reactions: 6,
    exact_seasons: 4,
    simulated_seasons: 2,
    own_matrix: 10,
    short_epidemic: 0.3,
}
