"""The chain of stretches, on swings that are made from their closed forms."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from modewatch.oscillations.following import follow
from modewatch.oscillations.reading import SUSTAINED_NATS, read
from modewatch.oscillations.stretches import DRIVEN, FREE, PAUSED, Chain, Kind, Normal, quiet_fits
from tests.support.made import clock, coordinate, filled, noise, tone
from tests.support.swings import pole

HZ, START_S = 0.5, 300


def reading(times, signal, jolts_s=(), seed=0):
    buffers = filled(times, {"A.p": 300 + signal + noise(times, 0.1, seed + 100)})
    return read(follow(buffers, HZ, 0, list(jolts_s)))


def starts(found, family):
    return [stretch.start_s for stretch in found.stretches if stretch.family == family]


def test_a_free_stretchs_pole_is_that_of_least_squares():
    z = coordinate(clock(600, 1), 0.01, 50, seed=3)
    chain = Chain((Kind(FREE, damping=0.1, spread=10),), Normal(0.9, 0, 0, 50), radians=1, block_s=1)
    chain.update(z)
    fitted = chain.stretches["p"].flat[chain.stretches["weight"].argmax()]
    assert fitted == pytest.approx(np.vdot(z[:-1], z[1:]) / np.vdot(z[:-1], z[:-1]), abs=2e-3)


def test_a_quiet_stretchs_likelihood_is_the_gaussian_one():
    z, poles = np.random.default_rng(0).normal(size=(30, 2)) @ [1, 1j], np.array([0.3, 0.8])
    plain, lags = [], np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    for a in poles:
        covariance = (1 + 4 * a) / 5 / (1 - a**2) * a**lags + 0.5 * np.eye(30)
        scale = (z.conj() @ np.linalg.solve(covariance, z)).real / 60
        plain.append(multivariate_normal(cov=scale * covariance).logpdf([z.real, z.imag]).sum())
    assert np.diff(quiet_fits(z, poles, 0.5)[0]) == pytest.approx(np.diff(plain))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("later", [2, 0.5, np.exp(2.5j)], ids=["doubles", "halves", "jumps in phase"])
def test_a_force_that_changes_is_still_a_force_and_the_moment_is_found(later, seed):
    times = clock(START_S + 200)
    force = tone(times, HZ, 15 * (times > START_S) * np.where(times > START_S + 100, later, 1))
    found = reading(times, coordinate(times, HZ, 9, seed).real + force, seed=seed)
    assert found.is_forced
    assert min(starts(found, DRIVEN)) == pytest.approx(START_S, abs=8)
    assert max(starts(found, DRIVEN)) == pytest.approx(START_S + 100, abs=10)


@pytest.mark.parametrize("seed", range(3))
def test_a_force_that_has_stopped_is_not_sustained_and_no_weak_mode(seed):
    times = clock(START_S + 130)
    force = tone(times, HZ, 15 * (times > START_S) * (times < START_S + 100))
    found = reading(times, coordinate(times, HZ, 9, seed).real + force, seed=seed)
    assert (found.sustained_nats < 0, found.is_natural) == (True, False)
    assert starts(found, PAUSED)[-1] == pytest.approx(START_S + 100, abs=8)


@pytest.mark.parametrize("seed", range(3))
def test_growth_is_natural_and_its_cure_gives_the_new_damping_within_20_s(seed):
    times = clock(START_S + 140)
    swing = coordinate(times, HZ, np.select([times < START_S, times < START_S + 120], [9, -1], 7), seed).real
    grown = times < START_S + 118
    before, after = reading(times[grown], swing[grown], seed=seed), reading(times, swing, seed=seed)
    assert (before.is_natural, 100 * before.damping) == (True, pytest.approx(-1, abs=0.3))
    assert (after.sustained_nats < 0, 100 * after.damping) == (True, pytest.approx(7, abs=1))
    assert after.stretches[-1].start_s == pytest.approx(START_S + 120, abs=5)


def test_a_mode_that_a_fault_has_left_weak_is_not_forced_and_mostly_natural():
    times, natural = clock(START_S + 250), 0
    kick = 30 * (times >= START_S) * np.exp(pole(HZ, 0.2) * (times - START_S))
    for seed in range(6):
        swing = (coordinate(times, HZ, np.where(times < START_S, 9, 0.2), seed) + kick).real
        ends = [times < START_S + seconds for seconds in range(50, 251, 25)]
        readings = [reading(times[rows], swing[rows], [START_S], seed) for rows in ends]
        assert not any(found.is_forced for found in readings)
        natural += any(found.is_natural for found in readings)
    assert natural >= 5


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_mode_that_comes_into_sight_is_neither_forced_nor_sustained(seed):
    times = clock(START_S + 100)
    found = reading(
        times, coordinate(times, HZ, 8, seed).real * np.where(times < START_S, 0.01, 10), seed=seed
    )
    assert (found.is_forced, found.sustained_nats < SUSTAINED_NATS) == (False, True)
