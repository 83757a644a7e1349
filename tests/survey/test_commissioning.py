"""Which files are one recording, the suggested configuration, and the back-test."""

from math import log10
from pathlib import Path
from types import SimpleNamespace

import pytest

from modewatch import ZoneSettings
from modewatch.model.incident_record import IncidentSummary
from modewatch.model.settings.loading import load_settings
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.starter import starter_configuration
from modewatch.survey.back_test import Raised, _paired
from modewatch.survey.configuration import write_configuration, write_thresholds
from modewatch.survey.files import ArchiveFile, Contents
from modewatch.survey.job import Method, plan
from modewatch.survey.normals import Normal
from modewatch.survey.sizes import advise

METHOD = Method({"default": ZoneSettings()}, ReadOptions(), split_s=3600)


def file(name, start_s, seconds=300, channels="ABCD", rate_hz=10):
    figures = {"start_s": start_s, "end_s": start_s + seconds - 0.1, "rate_hz": rate_hz, "notes": []}
    contents = Contents(channels=tuple(channels), rows=[seconds * rate_hz], **figures)
    return ArchiveFile(name, Path(name), 1, ReadOptions(), 1800, Path(name.replace("/", "-"))), contents


def recordings(*files):
    return [[own.name for own, _ in job.files] for job in plan(files, METHOD, Path())]


@pytest.mark.parametrize(
    ("second", "joins"),
    [
        ({"start_s": 300}, True),
        ({"start_s": 290}, True),
        ({"start_s": 340}, True),
        ({"start_s": 300, "channels": "ABC"}, True),
        ({"start_s": 600}, False),
        ({"start_s": 0}, False),
        ({"start_s": 300, "channels": "AXYZ"}, False),
        ({"start_s": 300, "rate_hz": 50}, False),
    ],
)
def test_files_join_by_their_times_and_not_their_names(second, joins):
    assert recordings(file("b", **second), file("z", 0)) == ([["z", "b"]] if joins else [["b"], ["z"]])


def test_two_sites_with_one_header_are_kept_apart():
    files = [
        file(f"{site}/{part}", 300 * part + (site == "a") * (part - 1)) for site in "ab" for part in range(3)
    ]
    assert recordings(*files) == [["a/0", "a/1", "a/2"], ["b/0", "b/1", "b/2"]]


def test_a_growing_archive_keeps_all_stretches_but_its_last():
    files = [file(str(number), 300 * number) for number in range(50)]
    before, after = (plan(files[:count], METHOD, Path())[0].stretches for count in (30, 50))
    assert [len(own.chunks) for own in after] == [12, 12, 12, 12, 2]
    assert [len(own.warm_up) for own in after] == [0, 6, 6, 6, 6]
    assert [own.stem == same.stem for own, same in zip(before, after, strict=False)] == [True, True, False]


def spreads(usual_mw, standing_mw):
    """An event of 1000 MW takes a third of the time."""
    sizes = {"size_mw usual": usual_mw, "size_mw standing": standing_mw}
    return {key: {round(20 * log10(size)): 4000, 60: 2000} for key, size in sizes.items()}


@pytest.mark.parametrize(
    ("usual", "standing", "levels"),
    [(1, 1e-6, (2, 100, 250)), (10, 10, (15, 100, 250)), (100, 1e-6, (2, 400, 800))],
)
def test_size_levels_rise_over_what_is_usual_and_learn_nothing_from_an_event(usual, standing, levels):
    (advice,) = advise(spreads(usual, standing), ZoneSettings(), 3600)
    assert tuple(advice.levels.model_dump().values()) == levels
    assert advise(spreads(usual, standing), ZoneSettings(), 7200) == []


def results(zones):
    name, zone = next(iter(zones.items()))
    modes = {"tie": (0.3, 12), "weak": (0.8, 3), "shaft": (14, 9)}
    normals = [
        Normal(name, mode, 7200, "A.freq", [hz] * 5, [pct] * 5, 0) for mode, (hz, pct) in modes.items()
    ]
    sizes = {name: advise(spreads(10, 10), zone, 3600)}
    return SimpleNamespace(zones=zones, normals=normals, sizes=sizes, lessons={})


@pytest.mark.parametrize(
    "text",
    [
        starter_configuration(["A.freq"], "tcp://127.0.0.1:4712?id=7"),
        '# ours\n[storage]\nfolder = "data"\n',
        '# ours\n[zones."a.b"]\nsize_mw.warning = 50\n[http]\n'
        '[[zones."a.b".modes]]\nname = "own"\nfrequency_hz = 2\n',
        '# ours\nzones.a = { size_mw = { least = 3 }, modes = [{ name = "tie", frequency_hz = 0.3 }] }\n',
        "zones.a.window_s = 300\r\nzones.a.hold_s = 5\r\nalign_wait_s = 1\r\n",
    ],
)
def test_the_suggested_configuration_keeps_the_given_one_and_mutes_no_weak_mode(tmp_path, text):
    (given := tmp_path / "grid.toml").write_bytes(text.encode())
    (tmp_path / "out").mkdir()
    before = load_settings(given)
    write_configuration(path := tmp_path / "out/modewatch.toml", given, results(before.zones))
    after = load_settings(path)
    (zone,), (was,) = after.zones.values(), before.zones.values()
    assert after.model_dump(exclude={"zones"}) == before.model_dump(exclude={"zones"})
    assert zone.model_dump(exclude={"size_mw", "modes"}) == was.model_dump(exclude={"size_mw", "modes"})
    assert zone.modes[: len(was.modes)] == was.modes and zone.size_mw.least == 15
    assert [zone.levels_pct(mode) for mode in zone.modes if mode.name == "weak"] == [(3, 5)]
    assert all(line in path.read_text() for line in text.splitlines() if line.startswith("#"))


def test_the_thresholds_serve_alone_and_after_a_starter(tmp_path):
    write_thresholds(path := tmp_path / "thresholds.toml", results({"default": ZoneSettings()}))
    (both := tmp_path / "both.toml").write_text(starter_configuration(["A.freq"]) + path.read_text())
    assert load_settings(both).zones == load_settings(path).zones
    assert [mode.warning_pct for mode in load_settings(both).zones["default"].modes] == [9.5, 2]


def raised(time, frequency_hz, kind="forced_oscillation"):
    figures = dict.fromkeys(("amplitude", "unit", "channel", "source", "source_terminal"))
    what = {"kind": kind, "frequency_hz": frequency_hz, "severity": "warning", "text": ""}
    return Raised(
        "f", IncidentSummary(id="i", zone="a", since=time - 20, ended=time + 200, **what, **figures), time
    )


def test_a_back_test_pairs_by_time_and_frequency_whatever_the_cause():
    tried = [raised(100, 0.6, "high_amplitude"), raised(120, 1.5), raised(5000, None, "data_loss")]
    against = [raised(145, 0.61), raised(3000, 1.5), raised(5010, None, "data_loss")]
    outcomes = sorted(_paired(tried, against), key=lambda own: own.either.time)
    assert [(own.change, own.later_s) for own in outcomes] == [
        ("both", -45),
        ("gained", None),
        ("lost", None),
        ("both", -10),
    ]
