"""Each kernel against a few plain lines, or against the library that it stands in for."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares
from scipy.signal import lfilter
from sklearn.cluster import DBSCAN

from modewatch.estimators.clustering import dbscan
from modewatch.estimators.streaming.activity import ActivityFit
from modewatch.estimators.streaming.rrls import PRIOR, RrlsBank
from modewatch.estimators.streaming.sliding_dmd import SlidingDmd


def swing(count, seed=0):
    pole = np.exp((-0.15 + 3j) / 5)
    return lfilter([1], np.poly([pole, pole.conjugate()]), np.random.default_rng(seed).uniform(-1, 1, count))


def test_rrls_equals_weighted_least_squares_on_clean_samples():
    samples, order, memory = swing(2000), 4, 500
    bank = RrlsBank(1, [order], memory)
    bank.update(samples[:, None])
    rows = sliding_window_view(samples, order + 1)[:, ::-1]
    weights = (1 - 1 / memory) ** np.arange(len(rows))[::-1]
    gram = (rows.T * weights) @ rows
    plain = np.linalg.solve(gram[1:, 1:] + weights[0] * np.eye(order) / PRIOR, gram[1:, 0])
    assert bank.weights[0, 0] == pytest.approx(plain, abs=1e-3)


def test_rrls_flags_a_spike_and_does_not_learn_from_it():
    samples = swing(2000)[:, None]
    bank = RrlsBank(1, [2], 1000)
    bank.update(samples)
    before = bank.weights.copy()
    assert bank.update(samples[-1:] + 100)[0] > 50
    assert (bank.weights == before).all()


def test_the_sliding_sums_equal_those_of_the_window_and_skip_gaps():
    samples = np.random.default_rng(0).normal(size=(700, 2))
    samples[[300, 650], 1] = np.nan
    dmd = SlidingDmd(channels=2, lags=3, window=200)
    for piece in np.array_split(samples, 33):
        dmd.update(piece)
    stacks = sliding_window_view(samples.ravel(), 12)[::2][-200:]
    stacks = stacks[np.isfinite(stacks).all(axis=1)]
    assert dmd.count == len(stacks) == 194
    assert np.tril(dmd.sums) == pytest.approx(np.tril(stacks.T @ stacks))


@pytest.mark.parametrize("missing", [[], [3, 17, 40]])
def test_closed_form_activity_equals_the_iterative_fit(missing):
    rng, times = np.random.default_rng(1), np.arange(-14, 1) / 50
    s, shapes = np.array([-0.1 + 3.8j, -0.5 + 7j]), rng.normal(size=(2, 4)) + 0.3j * rng.normal(size=(2, 4))

    def model(x):
        swings = x[:2] * np.exp(1j * x[2:4] + s * times[:, None])
        return (swings @ shapes).real + (x[4] + x[5] * times)[:, None]

    samples = model(np.array([2.0, 1.0, 0.5, -2.0, 50.0, 0.3])) + rng.normal(0, 0.05, (15, 4))
    samples.ravel()[missing] = np.nan
    start = np.array([1, 1, 0, -1, 50, 0.0])
    best = least_squares(lambda x: np.nan_to_num(model(x) - samples).ravel(), start, xtol=1e-14, ftol=1e-14).x
    z, *_ = ActivityFit(s, shapes, np.zeros(4, int), np.ones(4), 50, 15).update(samples)
    assert z[-1] == pytest.approx(best[:2] * np.exp(1j * best[2:4]), abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_dbscan_equals_scikit_learns(seed):
    points = np.random.default_rng(seed).normal(size=(60, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    theirs = DBSCAN(eps=0.35, min_samples=3, metric="precomputed").fit_predict(distances)
    assert dbscan(distances, 0.35, 3).tolist() == theirs.tolist()
