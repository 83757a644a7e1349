import csv
import json
import sys

import pytest

from modewatch.cli import main
from modewatch.storage.history import History
from tests.support.examples import NOON, alarm, mode, modes

HOSTILE = "=SUM(A1);\x1b[2J"


@pytest.fixture
def history(tmp_path, monkeypatch, capsys):
    transitions = [alarm("raised", source=HOSTILE), alarm("cleared", time=NOON + 90), alarm(zone="south")]
    History(tmp_path).add([*transitions, modes(mode(damping_pct=-1.5), mode("m2", 1.1))])

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["modewatch", "history", "--storage", str(tmp_path), *arguments])
        with pytest.raises(SystemExit) as end:
            main()
        assert end.value.code == status
        return capsys.readouterr()[status != 0]

    return run


def test_the_table_has_dates_and_cannot_steer_the_terminal(history):
    table = history("--zone", "north")
    assert "2025-06-16 12:01:30Z  north  low_damping-1  3" in table
    assert "south" not in table
    assert "\x1b" not in table


def test_csv_keeps_text_as_text_and_numbers_as_numbers(history):
    assert next(csv.DictReader(history("--format", "csv").splitlines()))["source"] == f"'{HOSTILE}"
    rows = csv.DictReader(history("modes", "--format", "csv").splitlines())
    assert [(row["id"], row["damping_pct"]) for row in rows] == [("m1", "-1.5"), ("m2", "9.0")]


@pytest.mark.parametrize("start", ["2025-06-16T12:01", "2025-06-16 14:01+02:00", str(NOON + 60)])
def test_json_holds_the_messages_from_a_time_on(history, start):
    expected = alarm("cleared", time=NOON + 90).model_dump(mode="json")
    assert json.loads(history("--format", "json", "--from", start)) == [expected]
    assert json.loads(history("ringdowns", "--format", "json")) == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--from", "yesterday"], "is not a time"),
        (["--from", "9", "--to", "1"], "--from is after --to"),
        (["--storage", "nowhere"], "there is no history in"),
    ],
)
def test_bad_input_is_explained(history, arguments, words):
    assert words in history(*arguments, status=2)
