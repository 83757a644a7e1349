import numpy as np
import polars as pl
import pytest

from modewatch import ZoneSettings
from modewatch.model.messages import ShapePart
from modewatch.survey.findings import ModeRecord, SurveyFindings
from modewatch.survey.normals import by_period, folded, name_modes, normals, recurrences
from tests.support.examples import alarm

NEW_YEAR_S = 1704067200


def track(frequency_hz, sightings=1, **shape):
    parts = {name: ShapePart(magnitude=abs(part), angle_deg=180 * (part < 0)) for name, part in shape.items()}
    return ModeRecord(zone="z", id="m1", frequency_hz=frequency_hz, shape=parts, sightings=sightings)


def rows(times, damping_pct, window_s=600.0, mode="0.60 Hz", near_force=False):
    columns = {"time": times, "damping_pct": damping_pct, "window_s": window_s, "frequency_hz": 0.6}
    return pl.LazyFrame({**columns, "zone": "z", "mode": mode, "channel": "A.freq", "near_force": near_force})


def test_modes_are_told_apart_by_frequency_and_shape():
    tracks = [
        track(0.62, A=1, B=0.9, C=-1),
        track(0.60, 50, A=-1, B=-0.8, C=0.9),
        track(0.60, A=1, B=-1, C=0),
        track(0.90, A=1, B=0.9, C=-1),
        track(0.60, X=1),
    ]
    assert name_modes(tracks) == ["0.60 Hz", "0.60 Hz", "0.60 Hz (2)", "0.90 Hz", "0.60 Hz (3)"]


def test_a_mode_keeps_its_name_all_over_the_range_that_it_has_wandered_through():
    wandering = track(0.40, 50, A=1, B=-1).model_copy(update={"range_hz": (0.3, 0.5)})
    others = [track(0.31, A=1, B=-1), track(0.49, A=1, B=-1), track(0.49, A=1, B=1), track(0.6, A=1, B=-1)]
    assert name_modes([wandering, *others]) == ["0.40 Hz", "0.40 Hz", "0.40 Hz", "0.49 Hz", "0.60 Hz"]


def test_normals_pass_over_first_estimates_and_rare_modes():
    times, usual = np.arange(5000) * 60.0, np.random.default_rng(0).normal(9.2, 1, 5000)
    parts = [rows(times, usual), rows(times, 30.0, window_s=100.0), rows(times[:9], 1.0, mode="rare")]
    (normal,) = normals(pl.concat(parts))
    assert normal.damping_pct == pytest.approx([7.555, 8.526, 9.2, 9.874, 10.845], abs=0.08)
    assert normal.levels_pct(ZoneSettings()) == (3, 7)
    assert normal._replace(damping_pct=[3, 3.3, 3.4, 3.5, 4]).levels_pct(ZoneSettings()) == (1.5, 2.5)
    assert normal._replace(damping_pct=[5, 7, 9, 11, 15]).levels_pct(ZoneSettings()) == (3, 5)
    assert normal._replace(seen_s=600).levels_pct(ZoneSettings()) is None


def test_what_may_be_a_force_says_so_and_gets_no_levels():
    times = np.arange(100) * 60.0
    (normal,) = normals(pl.concat([rows(times[:20], 9.0), rows(times[20:], 1.0, near_force=True)]))
    assert normal.remark.startswith("may be a force: 80 %") and normal.levels_pct(ZoneSettings()) is None


def test_by_hour_and_month():
    hours = np.arange(24 * 60.0)
    dated = rows(NEW_YEAR_S + hours * 3600, 5 + hours % 24 / 10 + 2 * (hours >= 24 * 31))
    modes = pl.concat([dated, rows(hours, 50.0)])
    assert by_period(modes, "hour")["damping_pct_median"].to_list() == pytest.approx(5 + np.arange(24) / 10)
    months = by_period(modes, "month")
    assert months["period"].to_list() == [1, 2]
    assert months["damping_pct_median"].to_list() == pytest.approx([6.15, 8.15], abs=0.06)


def test_forced_oscillations_recur_by_frequency():
    def forced(state, time, frequency_hz, source=None, id="a1"):
        return alarm(
            state, time=time, id=id, kind="forced_oscillation", frequency_hz=frequency_hz, source=source
        )

    def episodes(file, alarms, end_s):
        return folded(file, SurveyFindings(start_s=0, end_s=end_s, alarms=alarms, ringdowns=[], tracks=[]))[1]

    first = [forced("raised", 0, 1.6), forced("changed", 20, 1.6, "G1"), forced("cleared", 100, 1.6)]
    second = [forced("raised", 10, 1.61, "G1"), forced("raised", 40, 0.25, id="a2")]
    often, once = recurrences(episodes("a", first, 500) + episodes("b", second, 60))
    assert (often.frequency_hz, often.sources, once.sources) == (1.6, {"G1": 2}, {None: 1})
    assert [episode.end_s - episode.start_s for episode in often.episodes] == [100, 50]
