import pickle
import re

import numpy as np
import pytest

from modewatch.model.block import Block
from modewatch.model.messages import Ringdown
from modewatch.model.settings.zone import ZoneSettings
from modewatch.web.report.record import MOST_UPDATES, Record
from modewatch.web.report.replay import ReplayReport, _rebuilt
from modewatch.web.report.traces import FREQUENCIES_HZ, Traces
from tests.support import examples
from tests.support.examples import NOON


def tone(start_s, end_s, frequency_hz=0.58, rate_hz=10):
    seconds = np.arange(start_s * rate_hz, end_s * rate_hz) / rate_hz
    swing = 0.01 * np.sin(2 * np.pi * frequency_hz * seconds)
    noise = 1e-4 * np.random.default_rng(start_s).standard_normal((len(seconds), 2))
    return Block(("G1.freq", "G3.freq"), NOON + seconds, 50 + np.outer(swing, [1, -1]) + noise)


def ringdown(time):
    found = [examples.mode(damping_pct=6)]
    return Ringdown(
        zone="north", time=time + 25, event_time=time, start_time=time, method="era", snr_db=31, modes=found
    )


def written(tmp_path, *steps):
    report = ReplayReport("event.csv", {"north": ZoneSettings()}, ["A note on the reading."])
    for block, messages in steps:
        report.add("north", block, messages)
    report.finish("north", [], {"outliers": 3})
    report.write(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    return " ".join(re.sub("<style.*</style>|<[^>]*>", " ", page, flags=re.S).split()), page.count("<img")


def test_the_report_tells_the_whole_story(tmp_path):
    block = tone(0, 200)
    block.values[:100, 1] = np.nan
    messages = [
        examples.modes(examples.mode(damping_pct=2.5), time=NOON + 120),
        examples.alarm(time=NOON + 130),
        examples.alarm("changed", time=NOON + 135, severity="critical"),
        ringdown(NOON + 150),
        examples.modes(time=NOON + 180, forced=[examples.forced()]),
        examples.alarm("cleared", time=NOON + 190),
    ]
    text, pictures = written(tmp_path, (block, messages))
    assert "2025-06-16 12:02:10 60 s low_damping critical" in text
    assert "m1 0.580 9.0 7.5 to 10.5 2.5 100" in text
    assert "f1 0.800 G2 0.012 in G2.freq 2.40" in text
    assert "2025-06-16 12:02:30 era 31 0.580 6.0 4.5 to 7.5" in text
    assert "G3.freq 100 5 " in text
    assert "outliers 3 A note on the reading." in text
    assert pictures == 8


@pytest.mark.parametrize("spoil", ["one_row", "empty_cells", "constant"])
def test_a_useless_recording_is_not_called_healthy(tmp_path, spoil):
    block = tone(0, 60).rows(slice(1 if spoil == "one_row" else None))
    block.values[:] = np.nan if spoil == "empty_cells" else 50
    text, _ = written(tmp_path, (block, []))
    assert "this says nothing of the damping" in text


def test_the_fit_of_a_ringdown_follows_its_swing():
    seconds = np.arange(200) / 10
    natural = 2 * np.pi * 0.58 / np.sqrt(1 - 0.06**2)
    values = 50 + 0.1 * np.exp(-0.06 * natural * seconds) * np.sin(2 * np.pi * 0.58 * seconds + 1)
    swing = Block(("G1.freq",), NOON + seconds, values[:, None])
    assert _rebuilt(ringdown(NOON), swing)[:, 0] == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize(("frequency_hz", "rate_hz"), [(0.58, 10), (21.3, 50)])
def test_the_spectrum_peaks_at_the_tone(frequency_hz, rate_hz):
    traces = Traces()
    for start_s in range(0, 120, 30):
        traces.add(tone(start_s, start_s + 30, frequency_hz, rate_hz))
    assert FREQUENCIES_HZ[np.nanargmax(traces.mean_spectrum_db())] == pytest.approx(frequency_hz, rel=0.02)


def test_a_long_replay_takes_no_more_memory_and_keeps_its_extremes():
    traces, sizes = Traces(), []
    for start_s in range(0, 12_000, 1000):
        block = tone(start_s, start_s + 1000, rate_hz=2)
        block.values[7, 0] += start_s == 4000
        traces.add(block)
        sizes.append(len(pickle.dumps(traces)))
    assert max(sizes[6:]) < 1.2 * max(sizes[:6])
    assert traces.outline.result()[1][:, 0].max() == pytest.approx(51, abs=0.02)


def test_thinning_never_hides_a_dip():
    record = Record()
    for step in range(5000):
        record.add([examples.modes(examples.mode(damping_pct=1 if step == 1237 else 9), time=5 * step)])
    assert len(record.updates) <= MOST_UPDATES
    assert [time for time, modes in record.updates if modes["m1"][0] == 1] == [pytest.approx(6185, abs=40)]
