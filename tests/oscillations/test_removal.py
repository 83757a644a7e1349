import numpy as np
import pytest

from modewatch.oscillations.narrowband import blanked
from modewatch.oscillations.oscillation import Oscillation
from modewatch.oscillations.peaks import THOROUGH, find_peaks
from modewatch.oscillations.reading import Stretch
from modewatch.oscillations.removal import remove, unsteady_spans_s
from modewatch.oscillations.size import Share, Size
from modewatch.oscillations.stretches import DRIVEN, PAUSED, QUIET
from tests.support.made import clock, coordinate, filled, tone

TIMES = clock(400)
MODE = coordinate(TIMES, 0.6, 8).real


def slow(signal):
    buffers = filled(TIMES, {"A.p": 300 + signal, "B.p": 300 - signal / 2})
    return buffers.slow_since(380).astype(float), buffers


def left_over(force, frequency_hz, rows=slice(None), **known):
    """What removal leaves of the force or takes of the mode, beside the mode."""
    (samples, buffers), (natural, _) = slow(MODE + force), slow(MODE)
    peak = next(
        peak for peak in find_peaks(buffers, THOROUGH) if abs(peak.frequency_hz - frequency_hz) < 0.02
    )
    known |= {"window_s": peak.window_s, "seen_s": buffers.clock_s}
    force = Oscillation(frequency_hz, "A.p", stage="forced", **known)
    if force.stretches:
        samples = blanked(samples, 5, buffers.clock_s, unsteady_spans_s(force))
    remove(force, samples, buffers)
    return np.nanstd(np.diff(samples - natural, axis=0)[rows]) / np.diff(natural, axis=0).std()


@pytest.mark.parametrize("frequency_hz", [0.25, 0.6, 1.6, 2.7])
def test_a_force_is_taken_out_and_the_mode_under_it_stays(frequency_hz):
    assert left_over(tone(TIMES, frequency_hz, 10j), frequency_hz + 0.002) < 0.25


def test_a_force_that_drifts_is_followed():
    force = tone(TIMES, 1.6, 10j * np.exp(4j * np.sin(TIMES / 64)))
    assert left_over(force, 1.6) < 0.25


def test_harmonics_go_with_their_fundamental():
    force = sum(tone(TIMES, 0.25 * number, 30j / number) for number in (1, 3, 5))
    assert left_over(force, 0.25, harmonics=(3, 5)) < 0.35
    assert left_over(force, 0.25) > 3


def test_the_samples_from_before_its_onset_are_left_alone():
    force = tone(TIMES, 1.6, 10 * (TIMES > 200))
    assert left_over(force, 1.6, slice(850), onset_s=200) < 1e-6
    assert left_over(force, 1.6, slice(-850, None), onset_s=200) < 0.25


def test_a_force_too_young_to_fit_is_blanked():
    samples, buffers = slow(MODE)
    remove(Oscillation(1.6, "A.p", onset_s=buffers.clock_s - 10, seen_s=buffers.clock_s), samples, buffers)
    assert np.isnan(samples).any(axis=1).tolist() == [False] * (len(samples) - 50) + [True] * 50


def test_a_force_that_steps_and_pauses_is_taken_out_stretch_by_stretch():
    force = tone(TIMES, 1.6, np.select([TIMES < 100, TIMES < 200, TIMES < 260], [0, 10, 0], 30j))
    stretches = tuple(map(Stretch, (0, 100, 200, 260), (QUIET, DRIVEN, PAUSED, DRIVEN)))
    known = {"onset_s": 100, "size": Size("A.p", 30, least=Share(9, 9))}
    for rows in slice(450, 850), slice(-550, None):
        assert left_over(force, 1.6, rows, stretches=stretches, **known) < 0.35
    assert left_over(force, 1.6, slice(450, 850), **known) > 3


def test_its_start_and_its_end_are_unsteady():
    assert unsteady_spans_s(Oscillation(1.6, "A.p", seen_s=300, stage="forced")) == []
    start, end = unsteady_spans_s(Oscillation(1.6, "A.p", onset_s=100, seen_s=300, stage="ended"))
    assert start[0] < 100 < start[1] < end[0] < 300 < end[1]
