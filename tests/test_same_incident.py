"""The service, an export of its samples, `replay`, its report and `survey` tell one cured mode alike."""

import html
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest

from modewatch.model.block import Block
from modewatch.model.incident_record import IncidentSummary
from modewatch.recordings.plain import write_csv
from modewatch.web.report.wording import account, title
from tests.support.bus import Subscriber, wait_for
from tests.support.command import modewatch
from tests.support.examples import NOON
from tests.support.mosquitto import Mosquitto
from tests.support.service import Service
from tests.support.swings import pole

pytestmark = pytest.mark.slow

RATE_HZ, GROWS_S, CURED_PCT = 10, 700, 10


def cured_mode():
    """A mode at 0.45 Hz grows to 100 mHz and is then cured. Gives the samples, its peak and that time."""
    rng, swing, cured_s = np.random.default_rng(1), [0j], np.inf
    while (time := len(swing) / RATE_HZ) < cured_s + 240:
        cured_s = min(cured_s, time if abs(swing[-1]) > 0.1 else np.inf)
        damping_pct = -0.7 if GROWS_S < time < cured_s else CURED_PCT
        swing.append(
            np.exp(pole(0.45, damping_pct) / RATE_HZ) * swing[-1] + 2e-4 * complex(*rng.normal(size=2))
        )
    values = 50 + np.outer(swing, [1, 0.7, -0.5, -0.6]).real + 1e-4 * rng.normal(size=(len(swing), 4))
    channels, times = tuple(f"S{number}.freq" for number in range(4)), NOON + np.arange(len(swing)) / RATE_HZ
    return Block(channels, times, values), 1000 * np.abs(swing).max(), NOON + cured_s


def words(text):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split())


def served(samples, folder):
    """The search's answer, the story's report and the exported samples."""
    with Mosquitto(folder) as broker, Subscriber(broker.port) as bus:
        source = SimpleNamespace(url=f"{broker.url}/pmu/#")
        with Service(folder, [source], broker, "[zones.default]\ndata_loss_s = 900") as service:
            wait_for(lambda: service.metric("source_events_total", event="connections"))
            for start in range(0, len(samples), 600):
                part = samples.rows(slice(start, start + 600))
                values = dict(zip(part.channels, part.values.T.tolist(), strict=True))
                bus.client.publish(
                    "pmu/x", json.dumps({"time": part.times.tolist(), "values": values}), qos=1
                )
                end = part.times[-1] - 10
                wait_for(
                    lambda end=end: end < NOON + 120 or any(m["time"] > end for m in service.api("modes"))
                )
            assert service.stop() == 0  # all is written
            service.start()
            (found,) = service.api("search/incidents")
            files = (
                service.get(f"api/v1/incidents/{found['id']}/{name}")
                for name in ("report.html", "samples.csv")
            )
            return IncidentSummary.model_validate(found), *files


def test_all_give_the_size_cause_and_source_of_the_height(tmp_path):
    samples, peak_mhz, cured_at = cured_mode()
    write_csv(recording := tmp_path / "cured.csv", [samples])
    summary, story, export = served(samples, tmp_path)
    assert (summary.kind, summary.source, summary.unit) == ("low_damping", None, "mHz")
    assert summary.amplitude == pytest.approx(peak_mhz, rel=0.25)
    assert summary.height_at == pytest.approx(cured_at, abs=15) and summary.recovery.is_gone

    terminal = modewatch("replay", recording, "--report", tmp_path / "replay.html").out
    assert modewatch("survey", recording, "--out", tmp_path, "--workers", 1).status == 0
    surveyed = IncidentSummary.model_validate_json((tmp_path / "incidents.jsonl").read_text())
    assert title(surveyed) == title(summary)
    reports = [(tmp_path / name).read_text(encoding="utf-8") for name in ("replay.html", "report.html")]
    for told in (terminal, story, *reports):
        assert " ".join(account(summary)) in words(told)

    assert "may therefore differ" not in story
    (tmp_path / "export.csv").write_text(export)
    again = modewatch("replay", tmp_path / "export.csv").out
    assert re.findall(r"(?m)^  \d\. (\D+) at", again) == ["Low damping"] and "data_loss" not in again
    assert float(re.search(r"up to (\d+) mHz", again)[1]) == pytest.approx(summary.amplitude, rel=0.1)
