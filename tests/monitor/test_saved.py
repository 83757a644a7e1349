import io
import json
import zlib
from pathlib import Path

import numpy as np
import pytest

from modewatch import InputError, Monitor, ZoneSettings
from modewatch.monitor.saved import working
from modewatch.runtime.cluster import checkpoints
from modewatch.storage.state import SavedZone
from modewatch_sim import Damping, Forcing, Simulation, two_area
from tests.support.watching import alarms, nearest, of_type

STORED = Path(__file__).parent / "stored"
SETTINGS = ZoneSettings(window_s=120)
ALL_THREE = {"low_damping", "forced_oscillation", "high_amplitude"}


def first_grid(*later):
    """`state-1.npz` was saved after 300 s of this, with these SETTINGS."""
    events = [Damping(0.5), Forcing("G1", 1.6, 60, start_s=150, stop_s=320 if later else np.inf), *later]
    (simulation := Simulation(two_area(), events, quantities=("freq",))).step(3000)
    return simulation


def second_grid(from_s=300):
    """And `state-2.npz` and `state-3.npz` after 300 s of this."""
    events = [Damping(0.5), Forcing("G3", 1.6, start_s=150)]
    simulation = Simulation(two_area(), events, quantities=("freq", "p"))
    if from_s:
        simulation.step(10 * from_s)
    return simulation


@pytest.fixture(scope="module")
def running():
    (monitor := Monitor(SETTINGS)).feed(second_grid(from_s=0).step(3000))
    return monitor


@pytest.fixture(scope="module")
def saved(running):
    return running.save()


def tree_of(state):
    return json.loads(np.load(io.BytesIO(state))["tree"].tobytes())


def rewritten(state, old, new):
    arrays = dict(np.load(io.BytesIO(state)))
    assert old in arrays["tree"].tobytes()
    arrays["tree"] = np.frombuffer(arrays["tree"].tobytes().replace(old, new), np.uint8)
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def from_other_code(state):
    return rewritten(state, b'"code": %d' % working.CODE, b'"code": 0')


def goes_on(state, simulation):
    """With the same alarms and ids, on the samples from before."""
    monitor = Monitor.restore(state, SETTINGS)
    before = monitor.alarms
    assert {alarm.kind for alarm in before} == ALL_THREE
    messages = monitor.feed(simulation.step(1200))
    causes = [alarm.id for alarm in before if alarm.kind != "high_amplitude" or alarm.frequency_hz > 1]
    assert len(causes) == 3
    assert {alarm.state for alarm in alarms(messages) if alarm.id in causes} <= {"changed"}
    assert {alarm.id for alarm in alarms(messages, "low_damping", "forced_oscillation")} <= set(causes)
    named = {alarm.kind: alarm.mode for alarm in monitor.alarms}
    for report in of_type(messages, "modes"):
        mode = nearest(report.modes, 0.58)
        assert (mode.id, mode.window_s > 90) == (named["low_damping"], True)
        assert [force.id for force in report.forced] == [named["forced_oscillation"]]
    assert min(m.time for m in of_type(messages, "phasors")) < 307
    return monitor


def test_the_records_are_plain_values_that_name_no_class_of_the_engine(saved):
    assert "modewatch" not in json.dumps(tree_of(saved)["records"])


def test_other_code_rebuilds_the_estimators_from_the_samples(saved):
    same, other = (
        Monitor.restore(state, SETTINGS).feed(second_grid().step(300))
        for state in (saved, from_other_code(saved))
    )
    kept, rebuilt = (nearest(of_type(own, "modes")[-1].modes, 0.58) for own in (same, other))
    assert rebuilt.damping_pct == pytest.approx(kept.damping_pct, abs=0.5)
    goes_on(from_other_code(saved), second_grid())


def test_a_state_of_version_1_goes_on_with_its_alarms_ids_and_samples():
    monitor = goes_on((STORED / "state-1.npz").read_bytes(), first_grid())
    assert {alarm.mode for alarm in monitor.alarms} >= {"m1", "f1"}
    assert tree_of(monitor.save())["version"] == 3


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_state_goes_on_with_its_alarms_and_incidents(version):
    state = (STORED / f"state-{version}.npz").read_bytes()
    incidents = {incident.id for incident in Monitor.restore(state).incidents}
    assert len(incidents) == 2
    assert {incident.id for incident in goes_on(state, second_grid()).incidents} == incidents


def test_a_state_file_and_a_checkpoint_of_the_first_release_open():
    engine = (STORED / "state-1.npz").read_bytes()
    file = json.dumps({"version": 1, "status": "", "crc32": zlib.crc32(engine)}).encode() + b"\n" + engine
    progress, state = checkpoints._unpack(b'{"version": 1, "position": 3000, "said": []}\n' + file)
    assert (progress.position, state) == (3000, SavedZone.unpack(file))
    assert len(Monitor.restore(state.engine).alarms) == 3


def test_the_alarms_of_version_1_clear_when_their_causes_end():
    monitor = Monitor.restore((STORED / "state-1.npz").read_bytes(), ZoneSettings(window_s=300))
    before = {alarm.id for alarm in monitor.alarms}
    messages = monitor.feed(first_grid(Damping(10, start_s=320)).step(6000))
    cleared = [alarm for alarm in alarms(messages) if alarm.state == "cleared"]
    assert before <= {alarm.id for alarm in cleared}
    assert not [alarm for alarm in cleared if "restarted" in alarm.text or alarm.time < 320]
    assert not monitor.alarms


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


DAMAGE = {
    "empty": lambda state: b"",
    "text": lambda state: b"time,A.freq\n0,50\n",
    "cut short": lambda state: state[:-50],
    "a flipped sample": lambda state: state[:30_000] + bytes([state[30_000] ^ 1]) + state[30_001:],
    "someone else's arrays": lambda state: npz(weights=np.ones(3)),
    "objects in an array": lambda state: npz(tree=np.array([{}], object)),
    "no monitor": lambda state: npz(tree=np.frombuffer(b'{"version": 2, "code": 0, "state": 1}', np.uint8)),
    "an unknown class": lambda state: rewritten(
        state, b"modewatch.conditioning.intake:Intake", b"subprocess:Popen"
    ),
    "a wrong message": lambda state: rewritten(state, b'"kind": "low_damping"', b'"kind": "lunch"'),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_or_foreign_state_is_refused(saved, damage):
    with pytest.raises(InputError, match=r"damaged, or is some other file.*start without it"):
        Monitor.restore(DAMAGE[damage](saved))


def test_a_newer_state_is_refused_by_its_version(saved):
    with pytest.raises(InputError, match=r"version 99.*upgrade"):
        Monitor.restore(rewritten(saved, b'{"version": 3', b'{"version": 99'))
