import json
import tempfile

import pytest

from tests.support.notebooks import code_cells, run


def pictures(shown):
    return sum(isinstance(output, bytes) and output.startswith(b"\x89PNG") for output in shown)


def test_an_event():
    cells = code_cells("event")
    names, shown = run(cells)
    assert (names["incident"].kind, names["flow"].source, pictures(shown)) == ("forced_oscillation", "G3", 4)
    assert sum(bool(line) for cell in cells for line in cell.splitlines()) < 15


def test_a_probing_test():
    names, shown = run(code_cells("probing"))
    assert names["mode"].damping_pct == pytest.approx(10, abs=0.4)
    assert names["pooled"][0].damping_pct == pytest.approx(10, abs=0.7)
    assert [pair.verdict for pair in names["check"]] == ["model too high", "not measured"]
    assert pictures(shown) == 3


@pytest.mark.slow
def test_a_commissioning(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    names, shown = run(code_cells("commissioning"))
    assert "Files 14, recordings 1, hours 1.2, incidents 2," in capsys.readouterr().out
    tried = json.loads((names["folder"] / "survey/back-test.json").read_text())
    changes = [
        (own["change"], own["against"]["source"], own["against"]["file"][-6:]) for own in tried["incidents"]
    ]
    assert changes == [("lost", "G3", "00.csv"), ("both", "G1", "06.csv")]
    assert tried["config"]["alarms_an_hour"] < tried["against"]["alarms_an_hour"]
    assert [own.source for own in names["study"].incidents] == ["G1"] and pictures(shown) == 1
