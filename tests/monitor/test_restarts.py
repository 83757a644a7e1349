import pytest

from modewatch import Monitor
from modewatch_sim import Damping, Forcing, Simulation, faults, two_area
from tests.support.watching import alarms, of_type, story

STOPPED_S = 400
CAUSES = {
    "low_damping": ([Damping(1.0)], []),
    "forced_oscillation": ([Forcing("G3", 1.6, start_s=200)], []),
    "data_loss": ([], [faults.DeadPmu("G2", start_s=300)]),
}


def rows(block, from_s, to_s=None):
    return block.rows(slice(from_s * 10, to_s and to_s * 10))


@pytest.fixture(scope="module", params=CAUSES)
def stopped(request):
    """A recording, and the saved state and the alarms of a monitor that stopped in the middle of it."""
    events, troubles = CAUSES[request.param]
    block = Simulation(two_area(), events, faults=troubles, quantities=("freq", "p")).record(STOPPED_S + 300)
    (monitor := Monitor(phasors=False)).feed(rows(block, 0, STOPPED_S))
    [alarm] = [alarm for alarm in monitor.alarms if alarm.kind == request.param]
    return block, monitor.save(), monitor.alarms, alarm


def healthy(seconds):
    return Simulation(two_area(), quantities=("freq",), start_time=STOPPED_S + 20).record(seconds)


def test_a_planned_restart_of_20_s_is_a_notice_and_changes_no_alarm(stopped):
    block, state, published, alarm = stopped
    (monitor := Monitor.restore(state, phasors=False)).resume(published)
    messages = monitor.feed(rows(block, STOPPED_S + 20, STOPPED_S + 140))
    [notice] = [notice for notice in of_type(messages, "notice") if notice.kind == "monitor_restarted"]
    assert "from 400 s to 420 s" in notice.text
    assert not alarms(messages, alarm.kind, "data_loss")
    if alarm.kind == "forced_oscillation":
        assert {force.source for report in of_type(messages, "modes") for force in report.forced} == {"G3"}


def test_a_long_outage_is_a_data_loss_and_ends_no_other_alarm(stopped):
    block, state, published, alarm = stopped
    (monitor := Monitor.restore(state, phasors=False)).resume(published)
    messages = monitor.feed(rows(block, STOPPED_S + 150))
    blind = alarms(messages, "data_loss")[0]
    assert (blind.severity, "blind" in blind.text) == ("critical", True)
    assert alarm.id in {kept.id for kept in monitor.alarms}


def test_without_its_state_it_takes_a_published_alarm_up_again(stopped):
    block, _, published, alarm = stopped
    (monitor := Monitor(phasors=False)).resume(published, last_seen=STOPPED_S)
    assert monitor.alarms == published
    messages = monitor.feed(rows(block, STOPPED_S + 20))
    assert {transition.state for transition in alarms(messages)} <= {"changed"}
    [standing] = [held for held in monitor._state.alarms.standing if held.alarm.id == alarm.id]
    assert not standing.inherited
    assert alarm.incident in {incident.id for incident in monitor.incidents}


def test_an_alarm_that_the_data_does_not_confirm_is_withdrawn_and_says_so(stopped):
    *_, alarm = stopped
    (monitor := Monitor(phasors=False)).resume([alarm], last_seen=STOPPED_S)
    [cleared] = alarms(monitor.feed(healthy(620)))
    assert (cleared.id, cleared.state, cleared.sequence) == (alarm.id, "cleared", alarm.sequence + 1)
    assert cleared.time - STOPPED_S - 20 == pytest.approx(30 if alarm.kind == "data_loss" else 600, abs=2)
    assert "has not confirmed" in cleared.text


def test_silence_after_a_start_withdraws_nothing(stopped):
    *_, alarm = stopped
    (monitor := Monitor()).resume([alarm], last_seen=STOPPED_S)
    messages = [message for seconds in range(5, 5000, 50) for message in monitor.silence(seconds, 1.7e9)]
    assert "cleared" not in {transition.state for transition in alarms(messages)}
    assert alarm.id in {kept.id for kept in monitor.alarms}


@pytest.mark.parametrize("warm", [True, False])
def test_it_is_blind_since_the_last_sample_and_not_since_the_last_save(warm):
    (monitor := Monitor()).feed(healthy(30))
    monitor = Monitor.restore(monitor.save()) if warm else Monitor()
    monitor.resume(last_seen=500.0)
    [alarm] = alarms(monitor.silence(6, clock_s=1.7e9))
    assert (alarm.since, alarm.time) == (500, 505)
    assert "blind since 500 s" in alarm.text


def test_a_gap_later_on_is_no_restart():
    block, monitor = healthy(120), Monitor()
    monitor.feed(rows(block, 0, 30))
    (monitor := Monitor.restore(monitor.save())).resume()
    messages = monitor.feed(rows(block, 30, 40)) + monitor.feed(rows(block, 60))
    assert story(messages) == [("raised", "critical"), ("cleared", "critical")]
    assert not of_type(messages, "notice")


def test_a_source_that_was_silent_before_the_restart_is_not_put_down_to_it():
    block, monitor = healthy(120), Monitor()
    monitor.feed(rows(block, 0, 30))
    [alarm] = alarms(monitor.silence(6))
    (monitor := Monitor.restore(monitor.save())).resume([alarm])
    messages = monitor.feed(rows(block, 60))
    assert story(messages) == [("cleared", "critical")]
    assert not of_type(messages, "notice")
