"""A backup is tested by restoring it."""

import json
import sqlite3
import zipfile
from contextlib import closing

import pytest

from modewatch.operators.credentials import Operators
from modewatch.operators.sessions import SignedOut
from modewatch.storage.files import claimed
from modewatch.storage.history import History
from tests.support import examples
from tests.support.bus import wait_for
from tests.support.command import modewatch
from tests.support.examples import OPERATOR, PASSWORD
from tests.support.service import Pmu, Service


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def backup(tmp_path):
    """Of a history whose only row is still in its journal, as while a service runs."""
    (old := tmp_path / "old").mkdir()
    (history := History(old)).create()
    for name in ("samples/Süd/a.csv.gz", "state/north.part", "broker/store"):
        (old / name).parent.mkdir(parents=True)
        (old / name).write_text(name, "utf-8")
    with closing(sqlite3.connect(history.path)) as reader:
        reader.execute("SELECT * FROM messages").fetchall()
        history.add([examples.alarm()])
        assert modewatch("backup", tmp_path / "backup.zip", "--storage", old).status == 0
    return tmp_path / "backup.zip"


def test_what_is_restored_is_whole_and_nothing_is_overwritten(backup, tmp_path):
    new = tmp_path / "new"
    assert modewatch("restore", backup, "--storage", new).status == 0
    assert History(new).query() == [examples.alarm()] and backup.stat().st_mode & 0o077 == 0
    assert (new / "samples/Süd/a.csv.gz").read_text("utf-8") == "samples/Süd/a.csv.gz"
    assert not (new / "broker").exists() and not (new / "state").exists()
    assert "restored" in modewatch("audit", "--storage", new).out

    History(new).add([examples.alarm("cleared")])
    assert "exists already" in modewatch("backup", backup, "--storage", new).err
    assert "--replace" in modewatch("restore", backup, "--storage", new).err
    with claimed(new):
        assert "Stop it first" in modewatch("restore", backup, "--storage", new, "--replace").err
    assert modewatch("restore", backup, "--storage", new, "--replace").status == 0
    (aside,) = new.glob("before-restore-*")
    assert (len(History(new).query()), len(History(aside).query())) == (1, 2)


def test_operators_go_where_the_configuration_says_and_their_sessions_end(backup, tmp_path):
    for name in ("old", "new"):
        (tmp_path / f"{name}.toml").write_text(
            f'http.operators_file = "{name}-people"\nstorage.folder = "{name}"'
        )
    (operators := Operators(tmp_path / "old-people")).add(OPERATOR, PASSWORD)
    token = operators.new_session(OPERATOR)
    assert modewatch("backup", tmp_path / "second.zip", "--config", tmp_path / "old.toml").status == 0
    assert modewatch("restore", tmp_path / "second.zip", "--config", tmp_path / "new.toml").status == 0
    restored, signed_out = Operators(tmp_path / "new-people"), SignedOut(tmp_path / "new")
    assert signed_out.holds(restored.session(token)) and restored.path.stat().st_mode & 0o077 == 0
    assert not signed_out.holds(restored.session(restored.sign_in(OPERATOR, PASSWORD)))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut short", "damaged"),
        ("a changed byte", "damaged"),
        ("no history", "damaged"),
        ("a bad history", "damaged"),
        ("a later format", "later release"),
        ("a path outside", "outside the storage folder"),
    ],
)
def test_a_bad_backup_changes_nothing(backup, tmp_path, fault, cause):
    with zipfile.ZipFile(backup) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(files["backup.json"])
    manifest |= {
        "no history": {"files": manifest["files"][:-1]},
        "a later format": {"version": 2},
        "a path outside": {"files": [*manifest["files"], "../../outside"]},
    }.get(fault, {})
    files |= {"backup.json": json.dumps(manifest), "../../outside": b""}
    files |= {"history.sqlite": b"x" * 4096} if fault == "a bad history" else {}
    with zipfile.ZipFile(backup, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    whole = backup.read_bytes()
    backup.write_bytes(
        {"cut short": whole[:-100], "a changed byte": whole.replace(b'"raised"', b'"rAised"')}.get(
            fault, whole
        )
    )
    (tmp_path / "old" / "lock").touch()
    before = contents(tmp_path)
    status, _, error = modewatch("restore", backup, "--storage", tmp_path / "old", "--replace")
    assert (status, contents(tmp_path)) == (2, before) and cause in error


@pytest.mark.slow
def test_a_backup_of_a_running_service_carries_its_acknowledged_incident_to_another(tmp_path):
    (tmp_path / "password").write_text(PASSWORD, "utf-8")
    password = "--password-file", tmp_path / "password"

    def act(service, *words):
        url = f"http://127.0.0.1:{service.http_port}/"
        assert modewatch("incident", *words, "--url", url, "--operator", OPERATOR, *password).status == 0

    with Pmu() as pmu:
        with Service(tmp_path, [pmu], settings="[zones.default]\ndata_loss_s = 2") as first:
            assert modewatch("operator", "add", OPERATOR, "--storage", first.storage, *password).status == 0
            wait_for(lambda: first.api("modes"))
            pmu.lost = [1]
            (incident,) = wait_for(lambda: first.api("incidents"))
            act(first, "acknowledge", incident["id"])
            assert modewatch("backup", tmp_path / "backup.zip", "--storage", first.storage).status == 0
        second = Service(tmp_path, [pmu], settings="[zones.default]\ndata_loss_s = 600", name="second")
        assert modewatch("restore", tmp_path / "backup.zip", "--storage", second.storage).status == 0
        with second:
            act(second, "note", incident["id"], "After the restore.")
            story = second.api(f"incidents/{incident['id']}")
    assert [(action["kind"], action["by"]) for action in story["actions"]] == [
        ("acknowledge", OPERATOR),
        ("note", OPERATOR),
    ]
    assert story["incident"]["acknowledged_by"] == OPERATOR
