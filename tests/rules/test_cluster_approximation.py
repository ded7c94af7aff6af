"""The cluster approximation gives a threshold or a reason of its own, whichever state absorbs."""

import math
import random
import re

import pytest
from running import ROOT

from dkqs import ConvergenceError
from dkqs.meanfield import cluster_density, cluster_threshold, pair_critical_p1

pytestmark = pytest.mark.filterwarnings("error")
RULES = ROOT / "tests/awkward/rules"
OUR_REASONS = re.compile("no transition|is marginal|does not settle|fall smoothly|on its start|no range of")
EXCHANGE = str.maketrans("01", "10")


@pytest.mark.parametrize(("n", "expected"), [(1, 1), (2, 2), (3, 1 + 2**0.5)])
def test_the_contact_process_of_holes_has_the_same_thresholds(n, expected):
    assert cluster_threshold(RULES / "contact_holes.yaml", n, "x") == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("rate", [1.5, 2.05, 4])
def test_and_the_complementary_densities(rate):
    holes = cluster_density(RULES / "contact_holes.yaml", 2, {"x": rate})
    assert holes == pytest.approx(1 - max(0, (rate - 2) / (rate - 1)), abs=1e-8)


def test_stavskayas_automaton_is_site_percolation_of_holes():
    threshold = 1 - cluster_threshold(RULES / "stavskaya.yaml", 2, "a")
    assert threshold == pytest.approx(pair_critical_p1(threshold), abs=1e-8)


def test_many_absorbing_states_with_0_and_1_exchanged():
    rule = {"rates": {"00 -> 11": "p", "001 -> 000": "(1 - p) / 2", "100 -> 000": "(1 - p) / 2"}}
    assert cluster_threshold(rule, 2, "p") == pytest.approx(0.2, abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "n"),
    [("pair_contact", 1), (RULES / "diffusing_pairs.yaml", 1), (RULES / "diffusing_pairs.yaml", 2)],
)
def test_pairs_decide_where_lone_sites_neither_die_nor_multiply(rule, n):
    """Each pair makes 1 - p sites and takes 2 p, as long as its neighbours are empty."""
    assert cluster_threshold(rule, n, "p") == pytest.approx(1 / 3, abs=1e-7)


def test_compact_clusters_have_their_threshold_where_an_edge_has_no_drift():
    assert cluster_threshold("domany_kinzel", 2, "p1", {"p2": 1}) == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize(
    "rates",
    [
        {"10 -> 01": "x", "01 -> 10": 1},
        {"10 -> 11": "x", "10 -> 00": "x", "01 -> 11": 1, "01 -> 00": 1},
    ],
)
def test_no_threshold_is_invented_where_the_density_is_conserved(rates, n):
    with pytest.raises(ValueError, match="growth is marginal"):
        cluster_threshold({"rates": rates}, n, "x")


def random_rule(rng):
    """The empty state absorbs."""
    if rng.random() < 0.5:
        parents = rng.choice([2, 3])
        chances = [0, 1, "x", "x", "1 - x", round(rng.random(), 2)]
        table = {f"{bits:0{parents}b} -> 1": rng.choice(chances) for bits in range(1, 2**parents)}
        return {"probabilities": table | {rng.choice(list(table)): "x"}}
    rates = rng.choice([{"1 -> 0": 1}, {"1 -> 0": 1}, {"10 -> 01": 1, "01 -> 10": 1}])
    for rate in (round(rng.uniform(0.1, 3), 2), 1, "x"):
        width = rng.choice([2, 3])
        before = rng.randrange(1, 2**width)
        after = rng.choice([bits for bits in range(2**width) if bits != before])
        rates[f"{before:0{width}b} -> {after:0{width}b}"] = rate
    return {"rates": rates}


def of_holes(rule):
    if "rates" in rule:
        entries = {"rates": {key.translate(EXCHANGE): rate for key, rate in rule["rates"].items()}}
    else:
        chances = {key[:-5].translate(EXCHANGE): chance for key, chance in rule["probabilities"].items()}
        chances["1" * len(min(chances))] = 0
        entries = {"probabilities": {f"{key} -> 1": f"1 - ({chance})" for key, chance in chances.items()}}
    return entries | {"activity": "0"}


def outcome(rule, n):
    try:
        return cluster_threshold(rule, n, "x")
    except (ValueError, ConvergenceError) as reason:
        assert OUR_REASONS.search(str(reason))
        return math.nan


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 36))]
)
def test_a_random_rule_and_its_holes_agree(seed):
    rule = random_rule(random.Random(seed))
    assert outcome(of_holes(rule), 2) == pytest.approx(outcome(rule, 2), rel=1e-6, nan_ok=True)
