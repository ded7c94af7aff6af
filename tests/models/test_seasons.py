"""Rules with `forcing_period`, against an independent solver, closed forms and an integrator."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import dkqs

WAVE = {"jumps": {1: "R0 * (1 + a * cos(2 * pi * t / T)) * N * (1 - N / L)", -1: "N"}, "forcing_period": "T"}
TERMS = {"jumps": {1: "(0.5 + 3 * (t < 0.7)) * N * (1 - N / L)", -1: "N"}, "forcing_period": 2}
DEATH = {"jumps": {-1: "(1 + sin(2 * pi * t)) * N"}, "forcing_period": 1}


def wave(R0, a, T):
    return {"rule": WAVE, "parameters": {"R0": R0, "a": a, "T": T}}


@pytest.mark.parametrize(
    ("L", "values", "mean_N", "log_tau"),
    [
        (100, (2, 0.5, 5), 46.63761874, 14.57587754),
        (100, (2, 0.9, 1), 48.43743030, 18.32657373),
        (300, (1.8, 0.6, 10), 115.6987690, 15.49849662),
    ],
)
def test_the_reference_values(L, values, mean_N, log_tau):
    result = dkqs.solve("exact", L, **wave(*values))
    assert (result.mean_N, result.log_tau) == pytest.approx((mean_N, log_tau), rel=2e-9)
    assert result.by_phase["mean_N"].mean() == pytest.approx(mean_N, rel=1e-6)
    assert result.by_phase["gamma"].mean() == pytest.approx(result.gamma, rel=1e-4)
    assert not result.cautions


def test_seasons_that_only_change_the_clock_keep_a_lifetime_beyond_any_float():
    clock = "(1 + 0.8 * cos(2 * pi * t))"
    rule = {"jumps": {1: f"{clock} * 6 * N * (1 - N / L)", -1: f"{clock} * N"}, "forcing_period": 1}
    steady = dkqs.solve("exact", 1000, rule="sis", parameters={"R0": 6})
    assert steady.log_tau > 900
    assert dkqs.solve("exact", 1000, rule=rule).log_tau == pytest.approx(steady.log_tau, abs=1e-6)


def test_the_class_that_lives_longest_under_the_seasons_leads():
    """Alone, A lasts longer at the mean rates, but its bad season is far worse than any of B's."""
    logistic = {"A -> 2 A": "3.3 * (t < 4) * 2 * A * (1 - A / L)", "A -> 0": "A"}
    other = {"B -> 2 B": "2.5 * B * (1 - B / L)", "B -> 0": "B"}
    switch = {"A -> B": "0.01 * (A == 1) * (B == 0)"}
    both = {"reactions": logistic | other | switch, "start": {"A": 5, "B": 0}, "forcing_period": 8}
    alone = dkqs.solve("exact", 20, rule="sis", parameters={"R0": 2.5})
    assert dkqs.solve("exact", 20, rule=both).log_tau == pytest.approx(alone.log_tau, abs=1e-7)


def test_two_wells_that_seldom_exchange_are_refused():
    births = "N * (1 - N / L) * (1 + 0.1 * cos(2 * pi * t)) * (3 + 400 * (N / L)^6)"
    with pytest.raises(dkqs.ConvergenceError, match="seldom exchange"):
        dkqs.solve(
            "exact", 800, rule={"jumps": {1: births, -1: "N * (1 + 25 * (N / L)^2)"}, "forcing_period": 1}
        )


def test_the_course_of_a_pure_death():
    def surviving(t):
        return 1 - (1 - math.exp(-t - (1 - math.cos(2 * math.pi * t)) / 2 / math.pi)) ** 3

    times = [0, 0.3, 1, 2.45]
    run = dkqs.evolve("exact", 5, rule=DEATH, initial=3, times=times)
    assert run.survival == pytest.approx(list(map(surviving, times)), rel=1e-7)
    mean, _ = quad(surviving, 0, 45, limit=500)
    assert dkqs.extinction(5, rule=DEATH, initial=3).time == pytest.approx(mean, rel=1e-7)
    runs = dkqs.evolve("simulation", 5, rule=DEATH, initial=3, times=times[1:], runs=20_000)
    assert (np.abs(runs.survival - run.survival[1:]) < 4 * runs.survival_err).all()


def test_terms_against_an_integrator():
    L = 12
    N = np.arange(L + 1)

    def slopes(t, p, births):
        up, down = births * N * (1 - N / L) * p[:-1], N * p[:-1]
        return np.append(np.roll(up, 1) + np.roll(down, -1) - up - down, p[1:-1].sum())

    p = np.eye(L + 2)[2]
    kept = []
    for births, span in [(3.5, 0.7), (0.5, 1.3)] * 150:
        p = solve_ivp(slopes, (0, span), p, "DOP853", args=(births,), rtol=1e-11, atol=1e-15).y[:, -1]
        kept.append(p)
    run = dkqs.evolve("exact", L, rule=TERMS, initial=2, times=[0.7, 6])
    assert run.survival == pytest.approx([1 - kept[0][0], 1 - kept[5][0]], rel=1e-7)
    assert dkqs.extinction(L, rule=TERMS, initial=2).time == pytest.approx(p[-1], rel=1e-7)
    decay = math.log(kept[29][1:-1].sum() / kept[31][1:-1].sum())
    assert dkqs.solve("exact", L, rule=TERMS).tau == pytest.approx(2 / decay, rel=1e-7)


def test_long_times_follow_from_the_mode():
    point = wave(2, 0.5, 5)
    tau = dkqs.solve("exact", 100, **point).tau
    run = dkqs.evolve("exact", 100, initial=50, times=[5e5, 5e6], **point)
    assert run.survival[1] / run.survival[0] == pytest.approx(math.exp(-4.5e6 / tau), rel=1e-6)
    assert dkqs.extinction(100, initial=50, **point).time == pytest.approx(tau, rel=1e-4)


@pytest.mark.parametrize(("L", "values"), [(40, (2, 0.5, 5)), (15, (1.5, 0.9, 6))])
def test_a_simulation_averages_over_all_phases_alike(L, values):
    exact = dkqs.solve("exact", L, **wave(*values))
    run = dkqs.solve("simulation", L, steps=400_000, **wave(*values))
    assert abs(run.log_tau - exact.log_tau) < 4 * run.log_tau_err < 0.2
    assert abs(run.mean_N - exact.mean_N) < 4 * run.mean_N_err < 0.02 * exact.mean_N
    expected = np.interp(run.by_phase["t"], exact.by_phase["t"], exact.by_phase["mean_N"], period=values[-1])
    assert run.by_phase["mean_N"].to_numpy() == pytest.approx(expected, rel=0.03)
    assert not run.cautions


@pytest.mark.parametrize(
    ("forcing", "mean"),
    [
        ("1 + 25000 * (abs(t - 0.31234) < 1e-5)", 1.5),
        ("1 + 1e4 * exp(-((t - 0.4123) / 3e-5)^2)", 1 + 0.3 * math.sqrt(math.pi)),
        ("1 + exp(-((t - 0.5) / 1e-3)^2)", 1 + 1e-3 * math.sqrt(math.pi)),
        ("exp(-((t - 0.5) / 0.1)^2)", 0.1 * math.sqrt(math.pi)),
        ("1 - abs(2 * t - 1)", 0.5),
        ("1 + floor(12 * (t - floor(t)))", 6.5),
        ("2 + cos(2 * pi * t) + sin(6 * pi * t)", 2),
    ],
)
def test_no_pulse_is_missed(forcing, mean):
    rule = {"jumps": {-1: f"N * ({forcing})"}, "forcing_period": 1}
    assert dkqs.solve("exact", 2, rule=rule).gamma == pytest.approx(mean, rel=1e-6)
    runs = dkqs.evolve("simulation", 2, rule=rule, initial=1, times=[1], runs=4000)
    assert abs(runs.survival[0] - math.exp(-mean)) < 4 * math.sqrt(math.exp(-mean) / 4000)


@pytest.mark.parametrize(("L", "log_tau"), [(30, 47.32812727), (60, 95.73537391)])
def test_the_error_holds_for_fast_rates(L, log_tau):
    """The values are from an integrator of order 8."""
    result = dkqs.solve("exact", L, **wave(20, 0.5, 1))
    assert abs(result.log_tau - log_tau) < result.discretisation_error + 1e-8


def test_a_state_that_waits_for_its_season_has_not_ended():
    rule = {"jumps": {-1: "2 * (t > 0.5) * N"}, "forcing_period": 1}
    assert dkqs.solve("exact", 4, rule=rule).tau == pytest.approx(1, rel=1e-7)
    assert dkqs.evolve("simulation", 4, rule=rule, initial=1, times=[0.49]).survival[0] == 1


@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        ({"jumps": {-1: "N * (2 + cos(t))"}}, "cos is for seasons"),
        ({"jumps": {-1: "N * (1 + t)"}}, "for seasons, give `forcing_period`"),
        ({"jumps": {-1: "N * (2 + cos(t))"}, "forcing_period": 1}, "does not repeat"),
        ({"jumps": {-1: "N * (1 + t)"}, "forcing_period": 1}, "does not repeat"),
        ({"jumps": {-1: "N * (1 + (t > 1.5))"}, "forcing_period": 1}, "does not repeat"),
        ({"jumps": {-1: "N"}, "forcing_period": 1}, "no rate depends on the time"),
        ({"jumps": {-1: "N * cos(2 * pi * t)"}, "forcing_period": 1}, "and t = .* not a rate of 0 or more"),
        (DEATH | {"until": "N < t"}, "only a rate may depend on the time"),
        (DEATH | {"forcing_period": 0}, "a time above 0"),
        ({"next": "poisson(N * t)", "forcing_period": 2}, "needs continuous time"),
        ({"rates": {"1 -> 0": "t"}, "forcing_period": 2}, "only for `jumps` and `reactions`"),
    ],
)
def test_bad_seasons_are_named(rule, fault):
    with pytest.raises(ValueError, match=fault):
        dkqs.solve("exact", 5, rule=rule)


def test_without_seasons_their_names_are_parameters():
    names = {"t": 2, "pi": 3, "sin": 1, "cos": 0.5}
    assert dkqs.solve(
        "exact", 3, rule={"jumps": {-1: "t * pi * sin * cos * N"}}, parameters=names
    ).tau == pytest.approx(1 / 3)
