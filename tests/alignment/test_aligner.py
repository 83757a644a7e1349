"""Sources on a made-up wall clock. Every channel's true value is a known function of its stamp."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modewatch.alignment.aligner import Aligner
from modewatch.model.block import Block

T0 = 1_700_000_000
TO_1970, TO_2036 = -T0, 385_978_496


def truth(times):
    return 50 + 0.01 * (np.asarray(times) - T0)


def block(name, times, rate_hz=50, error_s=0):
    times = np.atleast_1d(np.asarray(times, float))
    return Block((f"{name}.freq",), times + error_s, truth(times)[:, None], rate_hz)


def live(name, seconds, rate_hz=50, delay_s=0.0, start_s=0, error_s=0, stated=True):
    """(arrival, source, block) for each frame."""
    offsets = np.arange(round(start_s * rate_hz), round(seconds * rate_hz)) / rate_hz
    return [(t + delay_s, name, block(name, T0 + t, rate_hz if stated else None, error_s)) for t in offsets]


class Played:
    """Calls `flush` when it is due, as the runtime does."""

    def __init__(self, *sources, wait_s=0.1, several=True, epoch_s=None):
        self.aligner, self.out = Aligner(wait_s, several=several, epoch_s=epoch_s), []
        for now_s, name, frame in sorted(
            (event for source in sources for event in source), key=lambda e: e[0]
        ):
            self.flush_until(now_s)
            self.out += [(now_s, out) for out in self.aligner.add(name, frame, now_s)]
        self.flush_until(np.inf)
        self.times = np.concatenate([out.times for _, out in self.out]) - T0
        self.waits = np.concatenate([now_s - (out.times - T0) for now_s, out in self.out])

    def flush_until(self, now_s):
        while (due_s := self.aligner.due_s) is not None and due_s <= now_s:
            self.out += [(due_s, out) for out in self.aligner.flush(due_s)]

    def of(self, name):
        channel = f"{name}.freq"
        return np.concatenate(
            [
                out.values[:, out.channels.index(channel)] if channel in out.channels else np.nan * out.times
                for _, out in self.out
            ]
        )

    def is_whole(self, name, start_s, end_s, rate_hz=50):
        span = (self.times > start_s - 1e-3) & (self.times < end_s - 1e-3)
        right = np.abs(self.of(name)[span] - truth(self.times[span] + T0)) < 1e-6
        return span.sum() == round((end_s - start_s) * rate_hz) and right.all()

    def longest_wait_s(self, start_s, end_s=np.inf):
        return self.waits[(self.times >= start_s) & (self.times < end_s)].max()


def test_one_source_passes_untouched_whatever_its_stamps():
    aligner = Aligner()
    for now_s, times in enumerate([[T0], [0.0], [T0 + 0.013, T0 + 0.013], [T0 - 5]]):
        frame = block("A", times, None)
        (out,) = aligner.add("A", frame, now_s)
        assert out is frame and aligner.due_s is None


def test_the_only_source_of_a_zone_is_held_only_at_the_start():
    played = Played(live("A", 3))
    assert played.is_whole("A", 0, 3) and played.longest_wait_s(1.1) < 1e-6


def test_a_snapshot_leaves_as_soon_as_its_last_source_is_in():
    played = Played(live("A", 4, delay_s=0.01), live("B", 4, delay_s=0.07))
    assert played.is_whole("A", 0, 4) and played.is_whole("B", 0, 4)
    assert played.longest_wait_s(1) == pytest.approx(0.07, abs=1e-5)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(("fast_hz", "slow_hz"), [(50, 10), (60, 50), (120, 30), (30, 25)])
def test_slower_sources_are_interpolated_to_the_fastest(fast_hz, slow_hz, stated):
    played = Played(live("A", 4, fast_hz, stated=stated), live("B", 4, slow_hz, 0.05, stated=stated))
    assert played.is_whole("A", 0, 4, fast_hz) and played.is_whole("B", 0, 3.8, fast_hz)
    assert {out.rate_hz for _, out in played.out} == {fast_hz}


def test_stamps_rounded_to_milliseconds_meet_exact_ones():
    rounded = [(at, n, Block(b.channels, b.times.round(3), b.values)) for at, n, b in live("B", 4, 30)]
    assert Played(live("A", 4, 30), rounded).is_whole("B", 0, 4, 30)


def test_an_angle_goes_the_short_way_and_a_gap_is_not_bridged():
    aligner = Aligner(several=True)
    aligner.add("A", block("A", T0 + np.arange(9) / 20, 20), 0)
    angles = np.array([[170.0], [-160], [0]])
    aligner.add("B", Block(("B.va",), T0 + np.array([0, 0.1, 0.4]), angles, 10, angles < 0), 0)
    (out,) = aligner.flush()
    np.testing.assert_allclose(out.values[:, 1], [170, -175, -160, *[np.nan] * 5, 0], atol=1e-3)
    assert out.unlocked[:, 1].tolist() == [False, True, True, *[False] * 6] and not out.unlocked[:, 0].any()


@pytest.mark.parametrize("delay_s", [0.3, 3])
def test_a_late_source_does_not_hold_up_the_rest(delay_s):
    played = Played(live("A", 10), live("B", 10 - delay_s, delay_s=delay_s))
    assert played.is_whole("A", 0, 10) and played.longest_wait_s(1.1) < 1e-6
    assert played.aligner.counts["late"] > 300
    assert "align_wait_s" in played.aligner.troubles["B"] and "A" not in played.aligner.troubles


def test_a_dead_source_is_waited_for_once_and_comes_back():
    played = Played(live("A", 12), live("B", 3, delay_s=0.05), live("B", 12, delay_s=0.05, start_s=8))
    assert played.is_whole("A", 0, 12) and played.is_whole("B", 8.1, 12)
    assert played.longest_wait_s(1) < 0.101 and played.longest_wait_s(3.2, 8) < 1e-6
    assert np.isnan(played.of("B")[150:400]).all()


def test_the_rate_stays_when_the_fastest_source_dies():
    assert Played(live("A", 3), live("B", 6, 10)).is_whole("B", 0, 5.9)


def test_a_late_source_takes_over_from_a_dead_one_without_going_back():
    played = Played(live("A", 5), live("B", 20, delay_s=3))
    assert played.is_whole("B", 5.1, 20) and (np.diff(played.times) > 0).all()


@pytest.mark.parametrize("error_s", [TO_1970, TO_2036, 1, -1, 37, 3600])
@pytest.mark.parametrize("lasts_s", [0.02, 6])
def test_a_clock_that_jumps_is_left_out_until_it_is_right_again(error_s, lasts_s):
    wrong = live("B", 3 + lasts_s, start_s=3, error_s=error_s)
    played = Played(live("A", 12, delay_s=0.01), live("B", 3), wrong, live("B", 12, start_s=3 + lasts_s))
    assert played.is_whole("A", 0, 12) and played.is_whole("B", 3 + lasts_s, 12) and len(played.times) == 600
    assert played.aligner.counts["wrong_clock"] == len(wrong) == np.isnan(played.of("B")).sum()
    assert played.longest_wait_s(1) < 0.02


@pytest.mark.parametrize("error_s", [TO_1970, TO_2036, 5, -5])
def test_a_clock_that_is_wrong_from_the_start_is_outvoted(error_s):
    right = [live(name, 6, start_s=0.2) for name in "AB"]
    played = Played(live("C", 6, error_s=error_s), *right)
    assert played.is_whole("A", 0.3, 6) and played.is_whole("B", 0.3, 6)
    assert np.isnan(played.of("C")).all() and set(played.aligner.troubles) == {"C"}


@pytest.mark.parametrize("error_s", [TO_1970, TO_2036, 5])
def test_the_hosts_clock_settles_a_tie(error_s):
    played = Played(live("C", 9, error_s=error_s), live("A", 9, start_s=3), epoch_s=T0)
    assert np.isfinite(played.of("A")[-190:]).all() and played.times[-1] == pytest.approx(8.98)


def test_a_clock_a_little_ahead_does_not_make_the_others_late():
    assert Played(live("C", 5, error_s=0.3), live("A", 5), live("B", 5)).is_whole("A", 0, 5)
    assert Played(live("C", 5, error_s=0.3), live("A", 5), epoch_s=T0).is_whole("A", 0, 5)


def test_a_wrong_clock_does_not_take_over_in_a_short_outage():
    played = Played(live("A", 3), live("A", 9, start_s=6), live("C", 9, error_s=TO_1970))
    assert played.times.min() == 0 and played.is_whole("A", 6, 9)


def test_a_leap_second_in_every_source_costs_a_snapshot_or_two():
    sources = [live(name, 3) + live(name, 6, start_s=3, error_s=-1) for name in "ABC"]
    played = Played(*sources)
    assert len(played.times) >= 298 and sum(np.isnan(played.of(name)).sum() for name in "ABC") <= 4


def test_datagrams_reordered_and_doubled_within_the_wait_are_mended():
    frames = live("B", 4)
    frames[100], frames[101] = (2.0, *frames[101][1:]), (2.02, *frames[100][1:])
    played = Played(live("A", 4, delay_s=0.05), frames, frames[150:153])
    assert played.is_whole("B", 0, 4) and len(played.times) == 200


@pytest.mark.parametrize("is_third_dead", [False, True])
def test_sources_that_catch_up_at_their_own_pace_lose_nothing(is_third_dead):
    aligner, blocks, now_s = Aligner(several=True), [], 0.0
    sent, rates, paused = {"A": 0, "B": 0}, {"A": 10, "B": 50}, 0
    if is_third_dead:
        aligner.add("C", block("C", T0), now_s)
    while pending := [name for name in sent if sent[name] < 900 * rates[name]]:
        for name in pending:
            now_s += 0.3  # the engine takes three times the wait
            blocks += aligner.flush(now_s)
            if aligner.is_full(name):
                paused += 1
                continue
            times = T0 + np.arange(sent[name], sent[name] + 250) / rates[name]
            blocks += aligner.add(name, block(name, times, rates[name]), now_s)
            sent[name] += 250
    times = np.concatenate([frame.times for frame in blocks])
    values = np.concatenate([frame.values[:, :2] for frame in blocks])
    assert paused and len(times) >= 44_995
    np.testing.assert_allclose(values, np.tile(truth(times), (2, 1)).T, atol=1e-6)


def test_what_is_held_is_bounded_for_a_source_that_will_not_pause():
    aligner, names = Aligner(several=True), tuple(f"S{number}.freq" for number in range(2000))
    aligner.add("B", block("B", T0), 0)
    out = []
    for start in range(0, 5000, 250):
        out += aligner.add(
            "A", Block(names, T0 + np.arange(start, start + 250) / 50, np.ones((250, 2000)), 50), 0
        )
    assert sum(map(len, out)) == 5000


def test_new_channels_replace_a_streams_old_ones():
    wider = [(at, n, Block(("B.vm", "B.freq"), b.times, b.values * [0, 1], 50)) for at, n, b in live("B", 5)]
    played = Played(live("A", 5, delay_s=0.05), live("B", 3), wider[150:])
    assert played.is_whole("B", 0, 5) and played.out[-1][1].channels == ("A.freq", "B.vm", "B.freq")


def test_a_redundant_source_fills_the_holes_of_its_twin_and_is_pointed_out():
    twin = [(at, "twin", frame) for at, _, frame in live("A", 6, delay_s=0.02)]
    played = Played(live("A", 3), twin)
    assert played.is_whole("A", 0, 6) and "prefix" in played.aligner.troubles["twin"]


def altered(frames, name, change):
    """The same frames from another source, with `change(seconds, true value)` for their values."""
    return [
        (at, name, replace(frame, values=change(frame.times[0] - T0, frame.values)))
        for at, _, frame in frames
    ]


def frozen_at(seconds):
    return lambda now_s, values: np.minimum(values, truth(T0 + seconds))


@pytest.mark.parametrize("frozen_delay_s", [0.0, 0.04])
@pytest.mark.parametrize("from_s", [0, 2])
def test_a_standby_fills_in_for_a_frozen_twin_without_a_wrong_sample(frozen_delay_s, from_s):
    frozen = altered(live("A", 10, delay_s=frozen_delay_s), "frozen", frozen_at(from_s))
    played = Played(frozen, live("A", 10, delay_s=0.02))
    assert played.is_whole("A", 0, 10)
    assert "repeats its last value of A.freq" in played.aligner.troubles["frozen"]
    assert "repeats" not in played.aligner.troubles.get("A", "")


def test_a_frozen_value_does_not_come_back_when_the_standby_dies():
    played = Played(altered(live("A", 6), "frozen", frozen_at(2)), live("A", 4, delay_s=0.02))
    assert played.is_whole("A", 0, 4) and np.isnan(played.of("A")[played.times > 4]).all()
    assert played.times[-1] > 5.9


def test_twins_that_differ_are_not_mixed_though_one_of_them_is_coarse():
    coarse = altered(live("A", 6), "coarse", lambda now_s, values: values.round(3) + 0.5)
    played = Played(coarse, live("A", 6, delay_s=0.02))
    assert played.is_whole("A", 0.2, 6)


def test_a_twin_with_a_locked_clock_comes_before_one_without():
    adrift = altered(live("A", 3), "adrift", lambda now_s, values: values + 1)
    adrift = [(at, name, replace(frame, unlocked=np.ones((1, 1), bool))) for at, name, frame in adrift]
    played = Played(adrift, live("A", 3, delay_s=0.02))
    assert played.is_whole("A", 0, 3) and not any(out.unlocked.any() for _, out in played.out)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from([10, 25, 30, 50]), st.floats(0, 0.09)), min_size=2, max_size=4))
def test_sources_within_the_wait_lose_nothing(sources):
    played = Played(*(live(f"S{n}", 2.4, rate, delay_s) for n, (rate, delay_s) in enumerate(sources)))
    assert all(played.is_whole(f"S{n}", 0, 2, max(sources)[0]) for n in range(len(sources)))
    assert played.longest_wait_s(1.1, 2.2) <= 0.09 + 0.1 + 1e-6


STEPS = st.one_of(st.just(0.02), st.floats(-2, 2), st.sampled_from([0, TO_1970, TO_2036, 700]))
ROGUE = st.lists(st.tuples(st.floats(0, 0.2), st.lists(STEPS, min_size=1, max_size=5)), max_size=25)


def rogue(name, moves, start_s, rate_hz):
    now_s, stamp = start_s, T0 + start_s
    for pause_s, steps in moves:
        times = stamp + np.cumsum(steps)
        now_s, stamp = now_s + pause_s, times[-1]
        yield now_s, name, block(name, times, rate_hz)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(ROGUE, ROGUE, st.sampled_from([None, 50]), st.booleans())
def test_any_stamps_end_in_samples_under_their_own_stamps(moves, other_moves, rate_hz, several):
    rogues = rogue("B", moves, 0, rate_hz), rogue("C", other_moves, 0, 50)
    played = Played(live("A", 0.2), live("A", 30.1, start_s=30), *rogues, several=several)
    for name in "ABC":
        assert not (np.abs(played.of(name) - truth(played.times + T0)) > 1e-4).any()


@settings(max_examples=100, deadline=None, derandomize=True)
@given(ROGUE)
def test_no_stamps_of_one_source_spoil_two_sound_ones(moves):
    played = Played(live("A", 7, delay_s=0.03), live("B", 7, delay_s=0.04), rogue("C", moves, 1.5, 50))
    assert played.is_whole("A", 0, 7) and played.is_whole("B", 0, 7)
    assert (np.diff(played.times) > 0).all()
