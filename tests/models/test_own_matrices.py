"""A user's own chain, against closed forms and fractions."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import dkqs
from dkqs.cli import main

NAMES = ["well", "ill", "dead"]
CHANCES = np.array([[0.9, 0.09, 0.01], [0.5, 0.3, 0.2], [0, 0, 1]])


def births_and_deaths(L, R0):
    N = np.arange(L + 1.0)
    return sparse.diags_array([N[1:], (R0 * N * (1 - N / L))[:-1]], offsets=[-1, 1])


def test_three_states_in_discrete_time():
    rule = {"matrix": pd.DataFrame(CHANCES, NAMES, NAMES)[NAMES[::-1]]}
    root = math.sqrt(0.3**2 + 0.09 * 0.5)
    result = dkqs.solve("exact", rule=rule)
    assert (result.alpha, result.mean_steps) == pytest.approx((0.6 + root, 1 / (0.4 - root)))
    assert result.tau_R == pytest.approx(1 / math.log((0.6 + root) / (0.6 - root)))
    assert result.distribution["ill"] / result.distribution["well"] == pytest.approx(0.09 / (0.3 + root))
    assert result.distribution["dead"] == 0 and result.ends == {"dead": 1}
    times = np.linalg.solve(np.eye(2) - CHANCES[:2, :2], np.ones(2))
    assert dkqs.extinction(rule=rule, initial="ill").time == pytest.approx(times[1])
    assert dkqs.evolve("exact", rule=rule, initial="ill", steps=1).survival[1] == pytest.approx(0.8)
    assert pickle.loads(pickle.dumps(dkqs.Rule(rule))) == dkqs.Rule(rule)


@pytest.mark.parametrize("L", [50, 400, 4000])
def test_any_lifetime_in_any_order_of_the_states(L):
    order = np.random.default_rng(L).permutation(L + 1)
    rule = {"matrix": births_and_deaths(L, 3).tocsr()[order][:, order], "time": "continuous"}
    known = dkqs.solve("exact", L, rule="sis", parameters={"R0": 3})
    result = dkqs.solve("exact", rule=rule)
    assert (result.log_tau, result.tau_R) == pytest.approx((known.log_tau, known.tau_R), rel=1e-8)
    assert result.distribution @ order == pytest.approx(known.mean_N)
    # From one individual, the mean time is the sum over n of b_1 ... b_(n-1) / (d_1 ... d_n).
    N = np.arange(1, L + 1)
    log_terms = np.append(0, np.cumsum(np.log(3 * N[:-1] * (1 - N[:-1] / L)))) - np.cumsum(np.log(N))
    found = dkqs.extinction(rule=rule, initial=int(np.argsort(order)[1]))
    assert found.log_time == pytest.approx(np.logaddexp.reduce(log_terms), rel=1e-11)


def test_fast_rates_and_a_replaced_diagonal(tmp_path):
    result = dkqs.solve("exact", rule={"matrix": (CHANCES - np.eye(3)) * 1e13})
    assert result.gamma == pytest.approx(1e13 * (0.4 - math.sqrt(0.135)))
    with pytest.warns(dkqs.CautionWarning, match="state 0 adds up to -0.4"):
        dkqs.solve("exact", rule={"matrix": [[-0.5, 0.1], [0, 0]], "time": "continuous"})
    (tmp_path / "r.csv").write_text('"","V1","V2"\n"1",0.5,0.5\n"2",0,1\n')
    assert dkqs.solve("exact", rule={"matrix": tmp_path / "r.csv"}).ends == {"V2": 1}


def test_a_tiny_chance_is_not_lost_beside_one():
    rule = {"matrix": [[1, 0, 0], [1e-130, 1, 1e-150], [0, 0, 1]]}
    assert dkqs.solve("exact", rule=rule).log_tau == pytest.approx(130 * math.log(10))
    assert dkqs.extinction(rule=rule, initial=1).ends["2"] == pytest.approx(1e-20, rel=1e-12, abs=0)


def test_the_gamblers_ruin_is_periodic():
    size, odds = 30, Fraction(7, 3)
    walk = np.diag([0.3] * size, 1) + np.diag([0.7] * size, -1)
    rule = {"matrix": walk, "ends": [0, size]}
    assert dkqs.extinction(rule=rule, initial=2).ends["30"] == pytest.approx(
        float((odds**2 - 1) / (odds**size - 1)), rel=1e-12, abs=0
    )
    result = dkqs.solve("exact", rule=rule)
    assert result.alpha == pytest.approx(2 * math.sqrt(0.21) * math.cos(math.pi / size))
    assert result.tau_R == math.inf


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_a_grid_with_a_hub(time):
    """The state that all return to would make the whole grid one dense block."""
    side, returning = 160, 1e-4
    line = sparse.diags_array([0.1, 0.1], offsets=[-1, 1], shape=(side, side))
    to_hub = np.arange(side**2), np.full(side**2, side**2 // 2 + side // 2)
    matrix = sparse.kronsum(line, line) + sparse.coo_array(
        (np.full(side**2, returning), to_hub), (side**2,) * 2
    )
    is_edge = np.pad(np.zeros((side - 2,) * 2), 1, constant_values=1).ravel()
    result = dkqs.solve("exact", rule={"matrix": matrix, "ends": np.flatnonzero(is_edge), "time": time})
    # Renewal at each return: the modes of the grid give the equation of gamma.
    k = np.arange(1, side - 1) * np.pi / (side - 1)
    weights = (
        2 / (side - 1) * np.sin(k * (side // 2)) * np.sin(np.outer(k, np.arange(1, side - 1))).sum(axis=1)
    )
    decays = np.add.outer(*[0.2 * (1 - np.cos(k))] * 2)
    assert returning * weights @ (1 / (decays + returning - result.gamma)) @ weights == pytest.approx(1)
    assert 0 < result.tau_R < 1 / returning


@pytest.mark.parametrize(
    "name", ["plain.txt", "named.csv", "headed.csv", "r.tsv", "a.npy", "a.npz", "a.mtx", "a.csv.gz"]
)
def test_files(tmp_path, name):
    path, frame = tmp_path / name, pd.DataFrame(CHANCES, NAMES, NAMES)
    {
        "plain.txt": lambda: np.savetxt(path, CHANCES),
        "named.csv": lambda: frame.to_csv(path),
        "headed.csv": lambda: frame.to_csv(path, index=False, sep=";", decimal=","),
        "r.tsv": lambda: frame.to_csv(path, sep="\t", index_label=False),
        "a.npy": lambda: np.save(path, CHANCES),
        "a.npz": lambda: sparse.save_npz(path, sparse.csr_array(CHANCES)),
        "a.mtx": lambda: io.mmwrite(path, sparse.coo_array(CHANCES)),
        "a.csv.gz": lambda: pd.DataFrame(CHANCES).to_csv(path),
    }[name]()
    result = dkqs.solve("exact", rule={"matrix": path})
    assert result.alpha == pytest.approx(0.6 + math.sqrt(0.135))
    assert list(result.distribution.index) in (NAMES, [0, 1, 2])


def test_the_commands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(CHANCES, NAMES, NAMES).to_csv("chain.csv")
    (tmp_path / "rule.yaml").write_text("matrix: chain.csv\nends: [dead]\n")
    assert main(["extinction", "--rule", "rule.yaml", "--initial", "ill"]) == 0
    assert "time                 24\n" in capsys.readouterr().out
    assert main(["solve", "exact", "--rule", "rule.yaml", "--json"]) == 0
    assert '"distribution": {"well": 0.88' in capsys.readouterr().out


@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        ({"matrix": [[1, 0], [-0.1, 1.1]]}, "from the state 1 to 0 is -0.1"),
        ({"matrix": [[1, 0], [1.1, -0.1]]}, "from the state 1 to 1 is -0.1"),
        ({"matrix": [[1, 0], [math.nan, 1]]}, "from the state 1 to 0 is nan"),
        ({"matrix": [[1, 0, 0], [0.2, 0.5, 0.2], [0, 0.5, 0.5]]}, "row of the state 1 adds up to 0.9"),
        ({"matrix": CHANCES.T}, "transposed"),
        ({"matrix": (CHANCES - np.eye(3)).T, "time": "continuous"}, "transposed"),
        ({"matrix": [[0, 0], [2, 0]], "time": "discrete"}, "leave the state 1 add up to 2"),
        ({"matrix": [[1, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]], "ends": [0]}, "0 cannot be reached"),
        (
            {"matrix": [[1, 0, 0], [0.2, 0.6, 0.2], [0, 0, 1]], "ends": 0},
            "no end can be reached from the state 2",
        ),
        ({"matrix": [[0.5, 0.5], [0.5, 0.5]]}, "no state absorbs"),
        ({"matrix": CHANCES, "ends": [3]}, "3 is none of the states"),
        ({"matrix": CHANCES[:2]}, r"shape \(2, 3\)"),
        ({"matrix": [[0, 1, 0], [0, 0, 1], [0, 0, 1]]}, "absorbed in a finite time"),
        ({"matrix": CHANCES, "until": "N > 1"}, "takes no `until`"),
    ],
)
def test_bad_matrices_are_named(rule, fault):
    with pytest.raises(ValueError, match=fault):
        dkqs.solve("exact", rule=rule)
