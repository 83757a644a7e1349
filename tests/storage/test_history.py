import os
import shutil
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest

from modewatch.model.errors import InputError
from modewatch.storage.history import DAY_S, History
from modewatch.storage.history_writer import HistoryWriter
from tests.support.examples import NOON, alarm, modes
from tests.support.large import incident, large_modes

STORED = Path(__file__).with_name("stored")


def test_format_1_still_opens(tmp_path):
    history = History(tmp_path)
    with closing(sqlite3.connect(history.path)) as database:
        database.executescript((STORED / "history-1.sql").read_text())
    before = [history.query(type) for type in ("alarm", "modes", "ringdown")]
    assert history.query(incident="any") == []
    history.add([incident()])  # with the id and the sequence of a stored alarm
    assert [history.query(type) for type in ("alarm", "modes", "ringdown")] == before
    assert history.query("incident", incident="low_damping-1") == [incident()]
    history.add([alarm("raised", id="new", time=NOON + 999)])
    assert [(message.id, message.state) for message in history.query()] == [
        ("low_damping-1", "raised"),
        ("low_damping-1", "cleared"),
        ("new", "raised"),
    ]
    assert [message.state for message in history.unsent()] == ["cleared", "raised", "raised"]
    assert history.query("modes")[0].modes[0].damping_ci_pct == (7.5, 10.5)
    assert history.query("ringdown")[0].method == "varpro"


def test_a_later_format_is_refused_and_left_as_it_is(storage, service):
    path = History(storage.folder).path
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(InputError, match="later release"):
        HistoryWriter(storage, service).recall()
    assert path.read_bytes() == before


def test_a_query_gives_the_newest_in_order_and_a_repeat_once(tmp_path):
    history, hostile = History(tmp_path), "x' OR '1'='1"
    history.add([alarm(sequence=n, time=n) for n in (1, 2, 2, 3, 4, 5)] + [alarm(zone=hostile, time=3)])
    assert [message.sequence for message in history.query(zone="north")] == [1, 2, 3, 4, 5]
    assert [message.sequence for message in history.query(zone="north", start=2, end=4, limit=2)] == [3, 4]
    assert [message.zone for message in history.query(zone=hostile)] == [hostile]


def test_retention_spares_an_alarm_in_force(tmp_path, monkeypatch):
    history, now = History(tmp_path), time.time()
    history.add([alarm("raised"), alarm("cleared"), alarm("raised", id="open"), modes()])
    for days, alarms, reports in ((29, 3, 1), (31, 3, 0), (401, 1, 0)):
        monkeypatch.setattr(time, "time", lambda days=days: now + days * DAY_S)
        history.prune(history_days=400, modes_days=30)
        assert (len(history.query()), len(history.query("modes"))) == (alarms, reports)
    assert history.query()[0].id == "open"


async def test_modes_are_thinned_also_after_the_clock_is_set_back(storage, service):
    writer = HistoryWriter(storage, service)
    for stamp in [*range(1000, 1065, 5), *range(0, 35, 5)]:
        writer.put(modes(time=stamp))
    await writer.flush()
    assert [message.time for message in writer.history.query("modes")] == [0, 30, 1000, 1030, 1060]


async def test_a_damaged_file_is_set_aside(storage, service, caplog):
    writer = HistoryWriter(storage, service)
    writer.history.path.write_bytes(b"not a database" * 500)
    assert writer.recall() == ([], [])
    writer.put(alarm())
    await writer.flush()
    assert writer.history.query() == [alarm()]
    (kept,) = storage.folder.glob("history-damaged-*.sqlite")
    assert kept.read_bytes().startswith(b"not a database")
    assert kept.name in caplog.text


async def test_alarms_wait_while_the_file_cannot_be_written(storage, service):
    writer = HistoryWriter(storage, service)
    writer.history.path.mkdir()
    writer.put(alarm())
    await writer.flush()
    assert "history" in service.storage_errors
    writer.history.path.rmdir()
    await writer.flush()
    assert writer.history.query() == [alarm()]
    assert not service.storage_errors


@pytest.mark.parametrize("while_running", [False, True])
def test_a_backup_in_a_read_only_folder_is_read_whole(tmp_path, while_running):
    history = History(tmp_path)
    history.add([alarm()])
    with closing(sqlite3.connect(history.path)) as other, tempfile.TemporaryDirectory() as backup:
        if while_running:  # an open connection keeps the newest rows in the journal
            other.execute("SELECT * FROM messages").fetchall()
        history.add([alarm("cleared")])
        for suffix in ("", "-wal") if while_running else ("",):
            Path(shutil.copy(f"{history.path}{suffix}", backup)).chmod(0o444)
        Path(backup).chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or 65534)  # root may write anywhere
        try:
            assert History(Path(backup)).query() == [alarm(), alarm("cleared")]
        finally:
            os.seteuid(user)


def test_a_month_of_modes_of_1000_pmus_stays_under_2_gb(tmp_path):
    history, whole = History(tmp_path), large_modes()
    history.add(whole.model_copy(update={"time": 30.0 * row}) for row in range(50))
    assert history.path.stat().st_size / 50 * (30 * DAY_S / 30) < 2e9
    shape = history.query("modes")[0].modes[0].shape
    assert len(shape) >= 80 and min(part.magnitude for part in shape.values()) == (1000 - len(shape)) / 1000
