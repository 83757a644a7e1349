import base64
import pickle
import re

import numpy as np
import pytest

from modewatch.model.block import Block
from modewatch.model.messages import Ringdown
from modewatch.model.settings.zone import ZoneSettings
from modewatch.web.report.excerpts import Excerpts
from modewatch.web.report.replay import ReplayReport, _rebuilt
from modewatch.web.report.traces import FREQUENCIES_HZ, Traces
from modewatch.web.report.trends import MOST_UPDATES, DampingTrends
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
        examples.modes(time=NOON + 180, forced=[examples.forced()], swings=[examples.swing()]),
        examples.alarm("cleared", time=NOON + 190),
    ]
    text, pictures = written(tmp_path, (block, messages))
    assert "2025-06-16 12:02:10 60 s low_damping critical" in text
    assert "m1 0.580 0.58 to 0.58 9.0 7.5 to 10.5 2.5 100" in text
    assert "f1 0.800 G2 12 MW in G2.T1.p 2.40" in text
    assert "2025-06-16 12:02:30 era 31 0.580 6.0 4.5 to 7.5" in text
    assert "G3.freq 100 5 " in text
    assert "outliers 3" in text
    assert pictures == 8


@pytest.mark.parametrize("spoil", ["one_row", "empty_cells", "constant"])
def test_a_useless_recording_is_not_called_healthy(tmp_path, spoil):
    block = tone(0, 60).rows(slice(1 if spoil == "one_row" else None))
    block.values[:] = np.nan if spoil == "empty_cells" else 50
    text, _ = written(tmp_path, (block, []))
    assert "this says nothing of the damping" in text and "was no incident" not in text


def test_it_leads_with_incidents_and_with_how_much_was_analysed(tmp_path):
    found = {"kind": "forced_oscillation", "source": "G3", "amplitude": 10.4, "unit": "mHz"}
    messages = [
        examples.incident(time=NOON + 100, since=NOON + 80, kind="high_amplitude", severity="critical"),
        examples.incident("changed", time=NOON + 110, since=NOON + 80, text="G3 drives it.", **found),
        examples.incident("cleared", time=NOON + 190, since=NOON + 80, text="It has ended."),
        examples.status(analysed_pct=80, unused_pct={"missing": 5, "flagged_invalid": 15}),
    ]
    text, _ = written(tmp_path, (tone(0, 200), messages))
    first = text.split("Began Lasted At worst Incident ")[1]
    assert first.startswith(
        "2025-06-16 12:01:20 110 s critical Forced oscillation · 0.58 Hz · 10 mHz · from G3. "
        "At its height, by 2025-06-16 12:01:50, it had reached 10 mHz. "
        "At 2025-06-16 12:01:50 the monitor said: G3 drives it. "
        "80.0 % of the samples were analysed. Not used: 15.0 % flagged invalid, 5.0 % missing. A note on"
    )


def test_the_channel_that_an_alarm_names_is_plotted_from_before_its_onset():
    """It is a power that no column holds, and the alarm comes blocks after its onset."""
    excerpts, times = Excerpts(ZoneSettings()), NOON + np.arange(6000) / 10
    amperes = 100 + 5 * np.sin(2 * np.pi * times) * (times > NOON + 300)
    values = np.column_stack([np.full((6000, 3), [50, 2e5, 30]), amperes, np.full(6000, 30)])
    whole = Block(("A.freq", "B.vm", "B.va", "B.L1.im", "B.L1.ia"), times, values)
    for start in range(0, 6000, 200):
        excerpts.add(whole.rows(slice(start, start + 200)))
        if start == 3400:
            excerpts.note([examples.alarm(time=NOON + 350, since=NOON + 300, channel="B.L1.p")])
    (excerpt,) = excerpts._excerpts.values()
    shown_times, power = map(np.concatenate, zip(*excerpt.pieces, strict=True))
    assert (shown_times[0] - NOON, shown_times[-1] - NOON) == (260, 390)
    assert power / power[0] == pytest.approx(amperes[2600:3901] / 100)
    assert power[0] * excerpt.unit[1] == pytest.approx(60)  # three phases of 200 kV and 100 A
    assert "B.L1.p (MW)" in base64.b64decode(excerpt.plot().svg_base64).decode()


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


def test_the_outline_of_a_drifting_angle_is_its_frequency_across_blocks():
    traces, times = Traces(), np.arange(1200) / 10
    for part in np.split(times, 4):
        traces.add(Block(("A.va",), part, (360 * 0.02 * part[:, None] + 180) % 360 - 180))
    assert traces.outline.result()[1][1:, 0] == pytest.approx(20) and "mHz" in traces.titles[0]


def test_thinning_never_hides_a_dip():
    trends = DampingTrends()
    for step in range(5000):
        trends.add(examples.modes(examples.mode(damping_pct=1 if step == 1237 else 9), time=5 * step))
    times, series = trends.of({"m1"})
    assert len(times) <= MOST_UPDATES
    assert times[series[:, 0] == 1].tolist() == [pytest.approx(6185, abs=40)]


def test_a_mode_that_wanders_through_twenty_ids_is_one_row_beside_another_mode(tmp_path):
    other = examples.mode("m0", 0.5, shape={"G1": (1, 0), "G2": (0.9, 180), "G3": (0.1, 0), "G4": (0.1, 0)})
    messages = [
        examples.modes(
            examples.mode(f"m{step}", 0.38 + 0.01 * step), *[other] * (step % 2), time=NOON + 5 * step
        )
        for step in range(1, 21)
    ]
    text, _ = written(tmp_path, (tone(0, 110), messages))
    assert re.findall(r"(m\d+) 0\.\d{3} (\S+ to \S+)", text) == [
        ("m1", "0.39 to 0.58"),
        ("m0", "0.50 to 0.50"),
    ]


def test_a_force_that_first_passed_for_a_mode_is_marked_and_a_verdict_on_noise_is_not_listed(tmp_path):
    def weak(cause, amplitude):
        return examples.swing(id="f2", frequency_hz=0.58, cause=cause, amplitude=amplitude)

    messages = [
        examples.modes(examples.mode(), examples.mode("m2", 0.8), swings=[weak("natural", 190)]),
        examples.modes(time=NOON + 30, swings=[examples.swing(), weak("forced", 0.012)]),
    ]
    text, _ = written(tmp_path, (tone(0, 60), messages))
    assert re.search(r"m1 0.580 [^a-z]*to[^a-z]*to[^a-z]* m2 0.800 .{30,50} a force swung at this", text)
    assert "f1 0.800" in text and "f2 0.580" not in text
