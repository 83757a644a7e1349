import numpy as np
import pytest

from modewatch.advice.regression import DRIFTS, MEMORIES_S, _Whitener, find_levers
from tests.support.levers import WINDOW_S, estimates, names, wandering


def sure(flows_mw, damping_pct):
    times = WINDOW_S * np.arange(len(flows_mw))
    found = find_levers(times, damping_pct, flows_mw, names(flows_mw.shape[1]))
    return {lever.channel: lever for lever in found.levers if lever.sure} if found else {}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_whitener_undoes_the_covariance_of_drift_and_error_across_gaps():
    times = np.array([0, 600, 1200, 9000, 9600, 90_000.0])
    white = _Whitener(times)(np.eye(len(times)))[len(DRIFTS) + 3]
    covariance = DRIFTS[3] * np.exp(-np.abs(times[:, None] - times) / MEMORIES_S[1]) + np.eye(len(times))
    assert white @ covariance @ white.T == pytest.approx(np.eye(len(times)), abs=1e-9)


def test_two_levers_are_found_among_two_hundred_flows(rng):
    flows_mw = wandering(rng, 150, 200)
    levers = sure(flows_mw, estimates(rng, flows_mw, {7: -1.2, 90: 0.8}))
    assert {name: own.pct_per_100_mw for name, own in levers.items()} == {
        "G7.p": pytest.approx(-1.2, abs=0.25),
        "G90.p": pytest.approx(0.8, abs=0.25),
    }
    assert levers["G7.p"].seen_mw == (flows_mw[:, 7].min(), flows_mw[:, 7].max())


def test_the_intervals_cover_the_true_slope(rng):
    covered = 0
    for _ in range(40):
        flows_mw = wandering(rng, 100, 3)
        lever = sure(flows_mw, estimates(rng, flows_mw, {0: -1.5}))["G0.p"]
        covered += abs(lever.pct_per_100_mw + 1.5) < 1.96 * lever.std_per_100_mw
    assert covered >= 35


def test_slow_series_that_fool_least_squares_give_no_lever(rng):
    fooled = named = 0
    for _ in range(40):
        flows_mw = wandering(rng, 120, 20, memory=0.97)
        damping_pct = estimates(rng, flows_mw, {}, drift_pct=1.5)
        fooled += np.abs(np.corrcoef(damping_pct, flows_mw.T)[0, 1:]).max() > 4 / np.sqrt(120)
        named += bool(sure(flows_mw, damping_pct))
    assert fooled >= 30
    assert named <= 2


def test_both_ends_of_a_line_and_its_twin_are_one_group(rng):
    flows_mw = wandering(rng, 120, 6)
    damping_pct = estimates(rng, flows_mw, {0: -1.5})
    flows_mw[:, 1] = -0.98 * flows_mw[:, 0] + rng.normal(size=120)
    flows_mw[:, 2] = 0.5 * flows_mw[:, 0] + rng.normal(size=120)
    (lever,) = sure(flows_mw, damping_pct).values()
    shares = {"G0.p": 1, "G1.p": -0.98, "G2.p": 0.5}
    own = shares.pop(lever.channel)
    assert lever.alike == pytest.approx({name: share / own for name, share in shares.items()}, rel=0.02)
    assert lever.pct_per_100_mw == pytest.approx(-1.5 / own, rel=0.2)


def test_one_odd_window_makes_no_lever(rng):
    flows_mw = wandering(rng, 100, 4)
    damping_pct = estimates(rng, flows_mw, {})
    flows_mw[:, 2] = 300 + rng.normal(size=100)
    flows_mw[50, 2], damping_pct[50] = 0, 4.5
    assert not sure(flows_mw, damping_pct)


def test_a_lever_that_was_not_measured_for_a_third_of_the_time_keeps_its_slope(rng):
    flows_mw = wandering(rng, 150, 5)
    damping_pct = estimates(rng, flows_mw, {3: -1.5})
    flows_mw[20:70, 3] = flows_mw[:, 4] = np.nan
    levers = sure(flows_mw, damping_pct)
    assert list(levers) == ["G3.p"]
    assert levers["G3.p"].pct_per_100_mw == pytest.approx(-1.5, abs=0.25)


@pytest.mark.parametrize("case", ["too few", "still flows", "no flows", "still damping"])
def test_nothing_is_learned_from_too_little(rng, case):
    flows_mw = wandering(rng, 10 if case == "too few" else 60, 3)
    damping_pct = np.full(60, 7.0) if case == "still damping" else estimates(rng, flows_mw, {0: -3})
    flows_mw = {"still flows": flows_mw / 1000, "no flows": flows_mw * np.nan}.get(case, flows_mw)
    assert not sure(flows_mw, damping_pct)
