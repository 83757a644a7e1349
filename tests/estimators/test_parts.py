"""Each method's own part, against an outside tool or a known answer."""

from functools import partial

import numpy as np
import pytest
from scipy.linalg import solve_toeplitz, toeplitz
from scipy.signal import lfilter, residuez

from modewatch import estimate
from modewatch.estimators import wavelets
from modewatch.estimators.ambient import decrement, sparse_rd_esprit, wavelet_rd_esprit
from modewatch.estimators.clustering import NOISE, dbscan
from modewatch.estimators.matrices import windows
from modewatch.estimators.mode import participation
from modewatch.estimators.ringdown import dmd, prony_filter, scatter
from modewatch.estimators.spectra import yule_walker
from tests.support import swings

TRUE_POLES = swings.pole(swings.FREQUENCY_HZ, swings.DAMPING_PCT)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("method", ["robust_prony", "robust_esprit", "varpro"])
def test_robust_methods_pass_over_an_outlier_that_spoils_the_plain_ones(method):
    signal = swings.ringdown(rate_hz=10, noise=0.01)[:, 0]
    signal[60] = 10
    assert swings.nearest(estimate(signal, 10, method), 0.4).damping_pct == pytest.approx(5, abs=0.25)
    assert not np.any(np.abs(estimate(signal, 10, "improved_prony").damping_pct - 5) < 0.25)


def test_varpro_bears_many_outliers():
    signal = swings.ringdown(rate_hz=10, noise=0.01)[:, 0]
    signal[15::30] = 10
    assert estimate(signal, 10, "varpro").damping_pct == pytest.approx(swings.DAMPING_PCT, abs=0.25)


@pytest.mark.parametrize("estimator", [scatter.minimum_determinant, scatter.mm_estimate])
def test_robust_covariances_are_those_of_the_clean_process(estimator):
    series = lfilter([1], [1, -0.8], noise(600))
    series[[100, 300, 450]] = 80
    found, true = estimator(windows(series[:, None], 4)), toeplitz(0.8 ** np.arange(4))
    assert found / found.trace() == pytest.approx(true / true.trace(), abs=0.03)


def test_the_mm_constants_in_one_dimension_are_rais():
    reach = scatter.s_reach(scatter.normal_squares(1))
    assert np.sqrt([reach, reach * scatter.efficient_widening(1)]) == pytest.approx([2.9366, 3.440], abs=0.01)


def test_the_prony_filters_amplitudes_are_scipys_partial_fractions():
    numerator, denominator = [1, 0.3, -0.2], np.poly([0.9j, -0.9j, 0.5]).real
    residues, roots, _ = residuez(numerator, denominator)
    response = lfilter(numerator, denominator, np.eye(20)[0])[:, None]
    assert prony_filter.partial_fractions(response, denominator, roots)[:, 0] == pytest.approx(residues)


@pytest.mark.parametrize("randomised", [False, True])
@pytest.mark.parametrize("rule", ["hard_threshold", "cumulative", "difference", "empirical"])
def test_each_rank_rule_of_dmd_finds_two_modes(rule, randomised):
    found = dmd.fit(swings.ringdown(8, noise=0.002), 30, rank_rule=rule, randomised=randomised)
    assert found.order == 4
    assert found.values[np.argsort(found.values.imag)] == pytest.approx(TRUE_POLES, abs=0.005)


def test_dmd_is_the_same_from_either_gram_matrix():
    clean = swings.ringdown(4, noise=0)
    for stacking in (0.05, 0.5):
        found = dmd.fit(clean, 30, order=4, stacking=stacking).values
        assert found[np.argsort(found.imag)] == pytest.approx(TRUE_POLES, abs=1e-6)


def test_participation_is_that_of_the_state_matrix():
    stiffness = np.array([[30.0, -8, -2], [-12, 20, -3], [-1, -6, 45]])
    squares, right = np.linalg.eig(stiffness)
    expected = np.abs(right * np.linalg.inv(right).T).T
    found = participation(1j * np.sqrt(squares), right.T.astype(complex))
    assert found == pytest.approx(expected / expected.max(axis=1, keepdims=True))


def test_levinson_solves_the_yule_walker_equations_and_finds_the_order():
    series = lfilter([1], [1, -0.5, 0, 0, 0.4], noise(12_000))
    lagged = np.correlate(series, series, "full")[len(series) - 1 :][:5]
    assert yule_walker.polynomial(series, None)[0][1:] == pytest.approx(
        -solve_toeplitz(lagged[:4], lagged[1:])
    )
    assert yule_walker.partial_order(series[:2000], 60) == 4


def test_beylkins_filter_is_orthonormal():
    taps = np.array(wavelets.BEYLKIN)
    assert np.correlate(taps, taps, "full")[17::2] == pytest.approx(np.eye(9)[0], abs=1e-10)


@pytest.mark.parametrize(
    "recover", [partial(wavelet_rd_esprit.denoised, threshold=2), sparse_rd_esprit.recovered]
)
def test_recovery_takes_noise_off_an_ambient_swing(recover):
    kicks, errors = noise(2, 3200)
    clean = lfilter([1], [1, -2 * 0.98 * np.cos(0.38), 0.98**2], kicks)
    errors *= 0.5 * clean.std()
    assert np.std(recover(clean + errors) - clean) < 0.8 * errors.std()


def test_the_wavelet_recovery_keeps_as_many_coefficients_as_rai_counts():
    noisy = np.sin(0.05 * np.arange(4096)) + 0.15 * noise(4096)
    kept = wavelets.decomposed(wavelet_rd_esprit.denoised(noisy))
    share = 0.15 / noisy.std() * np.sqrt(2 * np.log(4096)) * 0.683
    assert np.mean(np.abs(np.concatenate(kept)) > 1e-6) == pytest.approx(share, rel=0.1)


def test_clusters_are_told_apart_and_a_far_point_is_noise():
    places = np.array([0, 0.1, 0.2, 5, 5.1, 5.2, 9])
    distances = np.abs(places[:, None] - places)
    distances[0, -1], distances[-1, 0], distances[1, 1] = np.inf, np.nan, -1e-16
    assert dbscan(distances, 0.15, 3).tolist() == [0, 0, 0, 1, 1, 1, NOISE]
    assert dbscan(np.zeros((0, 0)), 1, 3).tolist() == []


def test_the_detrending_filter_keeps_the_swing_and_drops_a_bent_trend():
    steps = np.arange(3010)[:, None]
    swing, trend = np.sin(2 * np.pi * steps / 12.5), 5 * np.sin(steps / 500) ** 2
    assert np.std(decrement.without_trend(swing + trend) - swing) < 0.1 * trend.std()


def test_the_signature_is_the_mean_of_what_follows_a_trigger():
    series = noise(20_000, 1)
    series = lfilter([1], [1, -1.6, 0.9], series, axis=0)
    starts = np.flatnonzero(np.abs(series[:-41, 0]) >= decrement.TRIGGER_SIGMAS * series.std())
    expected = np.mean([np.sign(series[at]) * series[at + 1 : at + 41, 0] for at in starts], axis=0)
    assert decrement.signature(series)[:, 0, 0] == pytest.approx(expected, abs=0.03)
