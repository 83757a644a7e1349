"""What the next run knows of what this one could not put into history."""

import time

import pytest

from modewatch import InputError
from modewatch.egress.published_alarms import PublishedAlarms
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.settings import Settings
from modewatch.runtime.outputs import Outputs
from modewatch.storage import reserve
from modewatch.storage.history import History
from modewatch.storage.last_run import FILE_NAME, RunRecord
from modewatch.storage.reserve import Reserve
from modewatch.storage.reserved_history import ReservedHistory
from tests.support.examples import NOON, alarm
from tests.support.waiting import until


def started(storage, service):
    history = ReservedHistory(storage, service)
    return history, history.recall()[0]


def refuse(*_):
    raise OSError("No space left on device")


def test_a_line_that_was_cut_off_is_left_out_and_written_over(tmp_path):
    first = Reserve(tmp_path)
    assert first.set_aside(complete=True) and first.add([alarm(), alarm("changed")]) == 2
    data = first.path.read_bytes()
    first.path.write_bytes(data.rstrip(b"\0")[:-20].ljust(len(data), b"\0"))
    second = Reserve(tmp_path)
    assert (second.found, second.was_complete) == ([alarm()], True)
    second.add([alarm("cleared")])
    assert Reserve(tmp_path).found == [alarm(), alarm("cleared")]


def test_a_later_format_is_refused_and_a_damaged_file_is_not_trusted(tmp_path):
    (tmp_path / reserve.FILE_NAME).write_bytes(b'{"version": 2}\n')
    with pytest.raises(InputError, match="later release"):
        Reserve(tmp_path)
    (tmp_path / reserve.FILE_NAME).write_bytes(b'{"version": 1}\njunk\n'.ljust(reserve.SIZE_BYTES, b"\0"))
    assert not Reserve(tmp_path).was_complete


@pytest.mark.parametrize(("count", "in_doubt"), [(3, False), (30, True)])
async def test_the_next_run_knows_all_or_that_it_does_not(storage, service, monkeypatch, count, in_doubt):
    monkeypatch.setattr(reserve, "SIZE_BYTES", 4096)
    history, _ = started(storage, service)
    with monkeypatch.context() as full:
        full.setattr(History, "add", refuse)
        for sequence in range(1, count + 1):
            history.put(alarm("changed", sequence=sequence))
        await history.flush()
    successor, (last,) = started(storage, service)
    assert (successor.in_doubt, last.sequence < count) == (in_doubt, in_doubt)

    await successor.flush()
    assert successor.history.last_transitions() == [last]
    assert (Reserve(storage.folder).found, Reserve(storage.folder).was_complete) == ([], not in_doubt)
    successor.end_doubt()
    await successor.flush()
    assert Reserve(storage.folder).was_complete


async def test_a_transition_that_history_is_slow_to_take_is_in_the_reserve_before_it_is_sent(
    storage, service
):
    history, _ = started(storage, service)
    history.put(alarm())
    await history.settled(0.2)
    await until(lambda: Reserve(storage.folder).found == [alarm()])


@pytest.mark.parametrize(
    ("is_running", "ago_s", "history", "jumps"),
    [
        (False, 1000, "sound", False),
        (True, 0, "sound", False),
        (True, 1000, "sound", True),
        (False, 0, "missing", True),
        (False, 0, "damaged", True),
    ],
)
def test_sequences_jump_only_where_more_may_have_been_sent(
    storage, service, is_running, ago_s, history, jumps
):
    record = RunRecord(host_time=time.time() - ago_s, is_running=is_running)
    (storage.folder / FILE_NAME).write_text(record.model_dump_json())
    if history == "sound":
        History(storage.folder).add([alarm()])
    elif history == "damaged":
        History(storage.folder).path.write_bytes(b"not a database" * 500)
    outputs = Outputs(Settings(storage=storage), MqttLink("mqtt://127.0.0.1:1"), service, print)
    assert (outputs.unused_sequence > 1e9) == jumps


def test_only_what_began_before_this_run_jumps():
    published = PublishedAlarms([alarm()], unused_sequence=1000)
    assert [(change.state, change.sequence) for change in published.reconcile([alarm()], NOON)] == [
        ("changed", 1000)
    ]
    published.watched_since = NOON + 100
    assert published.enter(alarm("cleared")).sequence == 1001
    assert published.enter(alarm(id="from the saved state", since=NOON)).sequence == 1000
    assert published.enter(alarm(id="new", since=NOON + 200)).sequence == 1
