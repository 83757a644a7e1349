"""What the story makes of saved samples that are whole, cut or damaged."""

import numpy as np
import pytest

from modewatch.model.block import Block
from modewatch.model.incident_fold import IncidentCourse
from modewatch.model.settings.service import StorageSettings
from modewatch.model.settings.zone import ZoneSettings
from modewatch.storage.incident_history import IncidentRecord
from modewatch.storage.sample_files import IncidentFile, incident_files
from modewatch.web.report import plots
from modewatch.web.report.drawing import drawable
from modewatch.web.story.samples import SavedSamples, Waveforms
from modewatch.web.story.signals import signals
from tests.support.examples import incident

RECORD = IncidentRecord(IncidentCourse(incident(time=720, since=700)))


def samples(start_s, end_s):
    times = np.arange(10 * start_s, 10 * end_s) / 10
    return Block(('A"\n.freq',), times, 50 + 0.01 * np.sin(2 * np.pi * 0.58 * times[:, None]))


def save(folder, *spans_s):
    file = IncidentFile(StorageSettings(folder=folder), "north", "i1")
    for start_s, end_s in spans_s:
        for piece_s in range(start_s, end_s, 100):
            file.append([samples(piece_s, piece_s + 100)])
    return incident_files(folder, "north", "i1")


@pytest.mark.parametrize(
    ("spans_s", "said"),
    [
        ([(100, 1000)], []),
        (
            [(600, 1000)],
            ["The samples begin only 100 s before the onset, and the monitor's window is 10 min."],
        ),
        ([(800, 1000)], ["The samples begin at 800.0 s, after the onset."]),
        ([(100, 800), (900, 1000)], ["There are no samples from 799.9 s to 900.0 s."]),
        ([(100, 900)], ["The samples end at 899.9 s, and the incident went on after that."]),
    ],
)
def test_what_was_cut_is_said(tmp_path, spans_s, said):
    saved = SavedSamples(save(tmp_path, *spans_s))
    assert saved.around(720).channels == samples(0, 1).channels
    assert saved.lacks(RECORD.summary, 1000, 600) == said


@pytest.mark.parametrize(("place", "rows"), [(0, 2000), (0.7, 4000)])
def test_damage_costs_only_the_rest_of_its_file(tmp_path, place, rows):
    save(tmp_path, (400, 700))
    first, second = save(tmp_path, (700, 900))
    content = bytearray(first.read_bytes())
    content[int(place * len(content))] ^= 0xFF
    first.write_bytes(content)
    saved = SavedSamples([first, second])
    assert len(saved.around(720)) == rows
    assert f"{first.name} is damaged" in saved.lacks(RECORD.summary, 900, 600)[0]


def test_of_too_many_samples_those_around_the_height_are_held(tmp_path, monkeypatch):
    monkeypatch.setattr("modewatch.web.story.samples.MOST_ROWS", 4000)
    saved = SavedSamples(save(tmp_path, (0, 2000)))
    assert saved.around(1150).times[[0, -1]].tolist() == [1000, 1399.9] and saved.is_shortened


def test_a_stretch_that_was_not_saved_is_a_gap_in_both_plots(monkeypatch):
    drawn = {}
    for name in ("waveforms", "spectrogram"):
        monkeypatch.setattr(plots, name, lambda *arrays, name=name: drawn.setdefault(name, arrays))
    whole = samples(600, 1100)
    list(signals(RECORD, None, Waveforms(whole.rows(abs(whole.times - 850) > 50)), ZoneSettings()))
    (curve,), times = drawn["waveforms"][0].values(), drawn["waveforms"][1]
    assert times[np.isnan(curve)].tolist() == [900.1] and times[-1] == 1099.9
    middles_s, _, power_db, _ = drawn["spectrogram"]
    is_white = np.isnan(power_db).all(axis=1)
    assert is_white[abs(middles_s - 850) < 50].all() and not is_white[abs(middles_s - 850) > 62].any()


@pytest.mark.parametrize("frequency_hz", [0.25, 1.13, 9])
def test_an_angle_is_drawn_as_its_swing_though_the_frequency_wanders_and_there_is_a_gap(frequency_hz):
    times = np.delete(np.arange(30_000) / 50, slice(12_000, 15_000))
    swing = 0.5 * np.sin(2 * np.pi * frequency_hz * times)
    drift = 360 * (0.03 * times + 0.01 * 400 / (2 * np.pi) * np.sin(2 * np.pi * times / 400))
    curve = drawable("A.va", times, (drift + swing + 180) % 360 - 180, frequency_hz)
    assert np.nanpercentile(abs(curve - swing), 90) < 0.05 and np.nanmax(abs(curve)) < 1
