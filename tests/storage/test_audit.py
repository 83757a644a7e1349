"""The audit trail, as `modewatch audit` shows it."""

import os
import time

import pytest

from modewatch.model.settings import Settings
from modewatch.runtime.reloading import note_reload
from modewatch.storage.audit import AuditEntry, AuditTrail
from modewatch.storage.history import DAY_S, History
from tests.support import examples
from tests.support.command import modewatch


async def test_a_reload_shows_old_and_new_values_but_no_secret(tmp_path):
    def settings(password, loss_s, *more_sources, **tables):
        sources = [
            {"url": f"mqtt://pmu:{password}@host/a?token={password}", "password": password},
            *more_sources,
        ]
        return Settings(
            storage={"folder": tmp_path}, sources=sources, zones={"north": {"data_loss_s": loss_s}}, **tables
        )

    added = {"url": "mqtt://pmu:hunter3@other/b", "password": "hunter3"}
    await note_reload(settings("hunter1", 5), settings("hunter2", 8, added, cluster={"password": "hunter4"}))
    shown = modewatch("audit", "--storage", tmp_path).out
    assert "zones.north.data_loss_s: 5.0 -> 8.0" in shown
    assert 'sources.0.password: "(secret)" -> "(secret)"' in shown
    assert "sources.1: null -> " in shown and "mqtt://other/b" in shown
    assert b"hunter" not in b"".join(path.read_bytes() for path in tmp_path.iterdir())


def test_it_is_kept_as_long_as_alarms_and_is_no_message(tmp_path):
    trail, history = AuditTrail(tmp_path), History(tmp_path)
    history.add([examples.alarm()])
    for name, days in (("old", 401), ("kept", 399)):
        trail.write(AuditEntry(event="signed_in", name=name, at=time.time() - days * DAY_S))
    history.prune(400, 30)
    assert [entry.name for entry in trail.entries(9)] == ["kept"]
    assert history.last_transitions() == history.unsent() == [examples.alarm()]


def test_what_the_disk_refuses_is_logged_and_written_with_the_next(tmp_path, caplog):
    (folder := tmp_path / "data").touch()
    trail = AuditTrail(folder)
    trail.write(AuditEntry(event="signed_in", name="first"))
    assert '"name":"first"' in caplog.text
    folder.unlink()
    trail.write(AuditEntry(event="signed_in", name="second"))
    assert [entry.name for entry in trail.entries(9)] == ["first", "second"]


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give a file away")
def test_a_history_that_root_begins_belongs_to_the_service(tmp_path):
    os.chown(tmp_path, 10001, 10001)
    AuditTrail(tmp_path).write(AuditEntry(event="operator_added", name="anna"))
    assert {path.stat().st_uid for path in tmp_path.iterdir()} == {10001}
