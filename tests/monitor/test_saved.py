import io
import json
import zlib
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest

from modewatch import InputError, Monitor, ZoneSettings
from modewatch.monitor.saved import archive, schema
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
    """And `state-2.npz` after 300 s of this."""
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
    return rewritten(state, b'"code": %d' % schema.CODE, b'"code": 0')


def records(tree):
    """The tag and the field names of each record in a stored tree."""
    if isinstance(tree, list) and tree[0] not in ("complex", "array", *schema.MESSAGES):
        tag, content = tree
        if tag in schema.RECORDS:
            yield tag, set(content)
        for part in content.values() if isinstance(content, dict) else content:
            yield from records(part)


def objects(value):
    """Each object under this one that is stored field by field, with its layout."""
    layout = next((own for own in schema.RECORDS.values() if type(value) is own.kind), None)
    if layout:
        yield value, layout
        value = [getattr(value, name) for name in layout.attributes(working=False).values()]
    if type(value) in (list, tuple, dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from objects(part)


def attributes(value):
    if is_dataclass(value):
        return {field.name for field in fields(value)} | set(getattr(value, "__dict__", ()))
    return set(getattr(value, "_fields", None) or vars(value))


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
        assert [one.id for one in report.forced] == [named["forced_oscillation"]]
    assert min(m.time for m in of_type(messages, "phasors")) < 307
    return monitor


@pytest.mark.parametrize("source", ["new", "version 1"])
def test_every_attribute_of_the_engine_is_in_the_schema(running, source):
    """One that is added or renamed must be listed in `schema.py`, or a restart would lose it."""
    monitor = running if source == "new" else Monitor.restore((STORED / "state-1.npz").read_bytes())
    found = list(objects(monitor._state))
    for value, layout in found:
        if not layout.build:
            assert attributes(value) == set(layout.attributes().values()), layout.kind
    assert len({layout.kind for _, layout in found}) >= 15


def test_the_fields_of_every_dataclass_and_tuple_are_in_the_schema():
    for layout in schema.RECORDS.values():
        kind = layout.kind
        names = (
            [field.name for field in fields(kind)] if is_dataclass(kind) else getattr(kind, "_fields", None)
        )
        assert names is None or set(names) == set(layout.attributes().values()), kind


def test_a_renamed_attribute_is_read_from_its_old_field(saved, monkeypatch):
    layout = schema.RECORDS["oscillation_tracker"]
    renamed = layout._replace(fields=layout.fields.replace("count", "count=ids_given"))
    given = archive.load(saved).analysis.oscillations.count
    monkeypatch.setitem(schema.RECORDS, "oscillation_tracker", renamed)
    state = archive.load(saved)
    assert state.analysis.oscillations.ids_given == given > 0
    assert dict(records(tree_of(archive.dump(state))["state"])) == dict(records(tree_of(saved)["state"]))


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
    assert tree_of(monitor.save())["version"] == 2


def test_a_stored_state_of_version_2_goes_on_and_has_no_field_that_is_forgotten():
    state = (STORED / "state-2.npz").read_bytes()
    for tag, names in records(tree_of(state)["state"]):
        assert names <= set(schema.RECORDS[tag].attributes()), tag
    goes_on(state, second_grid())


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
    "an unknown class": lambda state: rewritten(state, b'["intake"', b'["Popen"'),
    "a wrong message": lambda state: rewritten(state, b'"kind": "low_damping"', b'"kind": "lunch"'),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_or_foreign_state_is_refused(saved, damage):
    with pytest.raises(InputError, match=r"damaged, or is some other file.*start without it"):
        Monitor.restore(DAMAGE[damage](saved))


def test_a_newer_state_is_refused_by_its_version(saved):
    with pytest.raises(InputError, match=r"version 99.*upgrade"):
        Monitor.restore(rewritten(saved, b'{"version": 2', b'{"version": 99'))
