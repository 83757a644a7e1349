"""An incident's story and its files, from what a service would have stored."""

import base64
import io
import re
import zipfile

import aiohttp
import comtrade
import numpy as np
import pytest

import modewatch
from modewatch.model.block import Block
from modewatch.model.evidence import evidence_of
from modewatch.model.incident_fold import IncidentFold
from modewatch.model.settings.zone import ZoneSettings
from modewatch.recordings.plain import write_csv
from modewatch.storage.incident_history import IncidentHistory, IncidentRecord
from modewatch.storage.sample_files import alarm_file
from modewatch.web.report.excerpts import named_signal, plotted_unit
from modewatch.web.report.wording import title
from modewatch.web.story.samples import Waveforms
from modewatch.web.story.sections import sections
from tests.support import examples
from tests.support.examples import NOON

pytestmark = pytest.mark.slow

NOTE = "<script>alert(1)</script> =SUM(A1)"
FORCED = {"kind": "forced_oscillation", "frequency_hz": 0.8, "source": "G2", "channel": "G2.T1.p"}
TIMES = NOON + np.arange(-1200, 600) / 10
SWING = np.sin(2 * np.pi * 0.8 * TIMES) * (TIMES > NOON - 20)
SAMPLES = Block(
    ("G2.T1.p", "G3.freq", "=G1.freq"), TIMES, np.outer(SWING, [12, 0.01, -0.01]) + np.array([700, 50, 50])
)


@pytest.fixture
async def url(serving, post, tmp_path):
    alarms = [
        examples.alarm(id="a1", incident="i1", kind="high_amplitude"),
        examples.alarm(id="a2", incident="i1", time=NOON + 30, **FORCED),
    ]
    for alarm in alarms:  # as earlier releases saved them: a file each, and these overlap
        alarm_file(tmp_path, alarm).parent.mkdir(parents=True, exist_ok=True)
        write_csv(alarm_file(tmp_path, alarm), [SAMPLES.rows(abs(TIMES - alarm.time + 45) <= 75)])
    incident = examples.incident(**FORCED)
    post(*alarms, incident, evidence_of(incident, examples.modes(swings=[examples.swing()])))
    post(examples.action("note", time=NOON + 10, text=NOTE), examples.incident("cleared", time=NOON + 90))
    async with serving() as url:
        yield url


def record_of(*rows):
    fold = IncidentFold()
    fold.add(rows)
    return IncidentRecord(fold.incidents["i1"])


async def fetch(url, route, **query):
    async with aiohttp.request("GET", f"{url}api/v1/{route}", params=query) as reply:
        assert reply.status == 200, await reply.text()
        return await (reply.json() if reply.content_type == "application/json" else reply.read())


async def test_the_report_is_whole_by_itself_and_a_note_stays_text(url):
    report = (await fetch(url, "incidents/i1/report.html")).decode()
    pictures = [base64.b64decode(svg).decode() for svg in re.findall(r'src="data:[^,]*,([^"]*)"', report)]
    assert len(pictures) == report.count("src=") == 4 and "<script" not in report
    assert all(word in pictures[0] for word in ("G2.T1.p (MW)", "onset", "first alarm"))
    assert "G2 T1 (source)" in pictures[3]
    text = " ".join(re.sub("<[^>]*>", " ", report).split())
    assert "The swing is of G3, G4 against G1, G2." in text
    assert "The energy enters the grid at G2, through T1. The governor is" in text
    assert re.search(
        r"steadiness \+9.5 forced A force .* harmonics −0.4 neither A mode .* together \+9.1 forced", text
    )
    assert "have 100 % of their samples" in text
    assert "12:00:10 Note by desk 1 &lt;script&gt;" in text


async def test_the_samples_come_back_once_each_as_csv_and_as_comtrade(url, tmp_path):
    (tmp_path / "saved.csv").write_bytes(text := await fetch(url, "incidents/i1/samples.csv"))
    assert text.startswith(b"time,G2.T1.p,G3.freq,'=G1.freq\n")
    recording = modewatch.read(tmp_path / "saved.csv")
    assert (recording.times == TIMES).all() and recording["G2.T1.p"] == pytest.approx(SAMPLES.values[:, 0])

    zipfile.ZipFile(io.BytesIO(await fetch(url, "incidents/i1/comtrade.zip"))).extractall(tmp_path)
    theirs = comtrade.load(str(tmp_path / "incident-i1.cfg"), use_double_precision=True)
    assert pytest.approx(SAMPLES.values) == np.array(theirs.analog).T and theirs.trigger_time == 120


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ({}, ["open", "i1"]),
        ({"text": "g2 SUM("}, ["i1"]),
        ({"text": "g2 absent"}, []),
        ({"text": "severity"}, []),
        ({"text": "%"}, []),
        ({"severity": "critical"}, ["open"]),
        ({"zone": "north"}, ["i1"]),
        ({"from": NOON + 9999}, ["open"]),
        ({"from": NOON + 80, "to": NOON + 85}, ["i1"]),
        ({"text": "SOUTH/2"}, ["open"]),
        ({"limit": 1}, ["open"]),
    ],
)
async def test_the_search(url, post, query, ids):
    later = {"id": "open", "zone": "south/2 #", "since": NOON + 500, "time": NOON + 510}
    post(examples.incident(severity="critical", **later), examples.incident("changed", **later))
    assert [found["id"] for found in await fetch(url, "search/incidents", **query)] == ids


async def test_a_damaged_file_costs_its_waveform_and_an_export_says_that_it_is_incomplete(url, tmp_path):
    first, second = sorted(tmp_path.glob("samples/north/*"))
    first.write_bytes(b"no gzip")
    async with aiohttp.request("GET", f"{url}api/v1/incidents/i1/comtrade.zip") as reply:
        assert "incident-i1-incomplete-comtrade.zip" in reply.headers["Content-Disposition"]
        header = zipfile.ZipFile(io.BytesIO(await reply.read())).read("incident-i1.hdr").decode()
    assert f"{first.name} is damaged" in header
    second.write_bytes(second.read_bytes()[:200])
    report = (await fetch(url, "incidents/i1/report.html")).decode()
    assert report.count("is damaged") == 2 and "The energy enters the grid at G2" in report


async def test_what_is_missing_is_said(url, post, tmp_path):
    post(examples.incident(id="bare"))
    for route, cause in (("bare/samples.csv", "no samples"), ("other", "no incident 'other'")):
        async with aiohttp.request("GET", f"{url}api/v1/incidents/{route}") as reply:
            assert reply.status == 404 and cause in (await reply.json())["error"]
    told = sections(IncidentHistory(tmp_path).record("bare"), Waveforms(None), [], {}, ZoneSettings())
    assert [section.parts[0][:14] for section in told] == ["No samples of ", "The monitor ha"]


def test_a_data_loss_shows_the_station_that_went_and_a_weak_mode_its_damping():
    values = SAMPLES.values.copy()
    values[1000:, 2] = np.nan
    lost = record_of(examples.incident(kind="data_loss", frequency_hz=None))
    (section,) = sections(lost, Waveforms(Block(SAMPLES.channels, TIMES, values)), [], {}, ZoneSettings())
    picture = base64.b64decode(section.parts[0].svg_base64).decode()
    assert picture.index("=G1.freq") < picture.index("G3.freq")
    assert "have 85.1 % of their samples" in section.parts[-1]  # 800 of 5,400 are gone

    weak = examples.incident()
    record = record_of(weak, evidence_of(weak, examples.modes()))
    trend = [(NOON + 30 * step, examples.mode(damping_pct=9 - step)) for step in range(8)]
    told = {
        chapter.heading: chapter.parts
        for chapter in sections(
            record, Waveforms(None), trend, {"G1": (60, 10), "G3": (61, 12)}, ZoneSettings()
        )
    }
    assert "Damping" in told and "On the map" in told["Shape"][1].caption
    assert "damping of 9.0 % (95 % interval 7.5 to 10.5)" in told["Evidence for the verdict"][1]


def test_an_islanding_shows_the_island_beside_the_rest():
    values = np.full((len(TIMES), 6), 50.0)
    values[1000:, 4] += 0.3
    block = Block(tuple(f"S{number}.freq" for number in range(6)), TIMES, values)
    split = record_of(examples.incident(kind="islanding", frequency_hz=None))
    (section,) = sections(split, Waveforms(block), [], {}, ZoneSettings())
    shown = re.findall(r"S\d\.freq", base64.b64decode(section.parts[0].svg_base64).decode())
    assert shown[0] == "S4.freq" and len(set(shown)) == 4 and title(split.summary) == "Islanding"


def test_a_station_that_the_energy_only_enters_by_is_not_shown_as_its_source():
    terminals = [
        {"station": "G2", "terminal": "T1", "energy": -3},
        {"station": "G2", "terminal": "T2", "energy": 2},
    ]
    swing = examples.swing(source_outside=True, terminals=terminals)
    incident = examples.incident(**FORCED, source_terminal="T1")
    record = record_of(incident, evidence_of(incident, examples.modes(swings=[swing])))
    told = {
        chapter.heading: chapter.parts
        for chapter in sections(record, Waveforms(None), [], {}, ZoneSettings())
    }
    picture = base64.b64decode(told["Energy flow"][1].svg_base64).decode()
    assert "G2 T1 (entry)" in picture and "(source)" not in picture
    assert title(incident).endswith("enters at G2, T1")


@pytest.mark.parametrize(
    ("volts", "units", "shown", "megawatts"),
    [
        (200e3, {}, "B.L1.p (MW)", 60),
        (200, {"voltage_unit": "kV"}, "B.L1.p (MW)", 60),
        (200, {}, "B.L1.p (unit as recorded)", 20_000),  # at one site that may be volts or kilovolts
    ],
)
def test_a_power_from_phasors_is_plotted_in_the_alarms_unit_past_a_dead_bus(volts, units, shown, megawatts):
    channels = ("B.DEAD.vm", "B.DEAD.va", "B.BUS.vm", "B.BUS.va", "B.L1.im", "B.L1.ia")
    block = Block(channels, TIMES[:9], np.tile([np.nan, np.nan, volts, 30, 100, 30], (9, 1)))
    heading, factor = plotted_unit(block, "B.L1.p", ZoneSettings(**units))
    assert heading == shown and factor * named_signal(block, "B.L1.p") == pytest.approx([megawatts] * 9)
