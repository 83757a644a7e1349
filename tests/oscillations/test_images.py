import numpy as np
import pytest

from modewatch import Monitor
from modewatch.oscillations.images import copied_share
from modewatch.oscillations.kinship import COPIED
from modewatch.oscillations.probing import probe
from modewatch_sim import Forcing, Simulation, two_area
from tests.support.made import clock, filled, noise, tone

TIMES = clock(90, 25)


def gapped(swing, lost_s, every_s, channel="A.freq"):
    values = 50 + swing + noise(TIMES, 1e-4)
    return filled(TIMES, {channel: np.where(TIMES % every_s < lost_s - 1e-6, np.nan, values)})


@pytest.mark.parametrize("channel", ["A.freq", "A.va"])
@pytest.mark.parametrize(("lost_s", "every_s", "image_hz"), [(0.2, 1, 2.3), (0.4, 2, 0.8), (1, 5, 0.3)])
def test_an_image_is_all_copied_and_the_swing_itself_is_not(channel, lost_s, every_s, image_hz):
    buffers = gapped(tone(TIMES, 1.3, 0.03), lost_s, every_s, channel)
    assert copied_share(buffers, 0, image_hz, 60) == pytest.approx(1, abs=0.2)
    assert copied_share(buffers, 0, 1.3, 60) < COPIED


@pytest.mark.parametrize(("lost_s", "every_s"), [(0.2, 1), (0.4, 2), (1, 5), (0, 1)])
def test_a_second_swing_is_no_image(lost_s, every_s):
    buffers = gapped(tone(TIMES, 1.3, 0.03) + tone(TIMES, 0.6, 0.005), lost_s, every_s)
    assert copied_share(buffers, 0, 0.6, 60) < COPIED


def test_long_gaps_do_not_pass_for_noise_beside_a_swing():
    swing = probe(gapped(tone(TIMES, 1.3, 0.03), 2, 10).stretch(1.3, 15), 1.3)
    assert swing.contrast_db[0] > 25
    assert swing.sustained[0] == pytest.approx(0.03, rel=0.1)


@pytest.mark.parametrize("break_s", [5.04, 7.32, 30])
def test_a_steady_swing_comes_back_in_phase_after_a_break(break_s):
    swing = 50 + tone(TIMES, 1.3, 0.03)
    kept = (TIMES < 35) | (35 + break_s <= TIMES)
    whole, broken = filled(TIMES, {"A.freq": swing}), filled(TIMES[kept], {"A.freq": swing[kept]})
    assert broken.clock_s == whole.clock_s
    for rows in slice(50, 150), slice(-75, None):
        steps = [np.diff(buffers.slow_since(90)[rows, 0]) for buffers in (whole, broken)]
        assert steps[1] == pytest.approx(steps[0], abs=1e-3)


def alarms_with_gaps(lost_s, every_s):
    block = Simulation(two_area(), [Forcing("G1", 1.6, 30, start_s=150)], rate_hz=25).record(400)
    kept = np.arange(len(block)) % round(25 * every_s) >= round(25 * lost_s)
    return {
        message.id: message
        for message in Monitor(phasors=False).feed(block.rows(kept))
        if message.type == "alarm"
    }.values()


@pytest.mark.parametrize(("lost_s", "every_s"), [(0.4, 1), (0.4, 2), (1, 5), (2, 10), (5.2, 20)])
@pytest.mark.slow
def test_gaps_in_any_rhythm_leave_one_swing_with_its_cause_and_source(lost_s, every_s):
    swings = [alarm for alarm in alarms_with_gaps(lost_s, every_s) if alarm.kind != "data_loss"]
    assert sorted(alarm.kind for alarm in swings) == ["forced_oscillation", "high_amplitude"]
    for alarm in swings:
        assert (alarm.frequency_hz, alarm.source) == (pytest.approx(1.6, abs=0.01), "G1")


@pytest.mark.parametrize(("lost_s", "every_s"), [(0.8, 2), (2, 5), (4, 10)])
def test_gaps_that_hide_a_swing_are_a_critical_alarm(lost_s, every_s):
    (alarm,) = alarms_with_gaps(lost_s, every_s)
    assert (alarm.kind, alarm.severity, alarm.state) == ("data_loss", "critical", "raised")
