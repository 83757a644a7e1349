import numpy as np
import pytest

from modewatch.oscillations.harmonics import LOCKED, multiple, phase_lock
from modewatch.oscillations.kinship import UNLOCKED
from tests.support.made import RATE_HZ, clock, noise, tone

TIMES = clock(60)


@pytest.mark.parametrize(
    ("frequency_hz", "number"), [(0.8, None), (0.4, None), (1.6, 2), (1.605, 2), (1.7, None), (2.41, 3)]
)
def test_a_multiple_by_frequency_alone(frequency_hz, number):
    assert multiple(0.8, frequency_hz) == number


@pytest.mark.parametrize("wander", [0, 1.5])
@pytest.mark.parametrize("number", [2, 3])
def test_a_harmonic_is_locked_even_while_its_fundamental_wanders(number, wander):
    turn = np.exp(1j * wander * np.sin(TIMES / 12))
    pair = np.column_stack([tone(TIMES, 0.8, turn), tone(TIMES, 0.8 * number, 0.3j * turn**number)])
    assert phase_lock(pair + noise(TIMES, 0.02)[:, None], 0.8, number, RATE_HZ) >= LOCKED


@pytest.mark.parametrize("other_hz", [1.61, 1.62, 1.585])
def test_a_second_source_near_twice_the_frequency_is_not_locked(other_hz):
    pair = np.column_stack([tone(TIMES, 0.8), tone(TIMES, other_hz)])
    assert phase_lock(pair, 0.8, 2, RATE_HZ) < UNLOCKED


def test_a_few_cycles_cannot_tell():
    assert phase_lock(np.column_stack([tone(clock(3), 0.8), tone(clock(3), 1.6)]), 0.8, 2, RATE_HZ) is None
