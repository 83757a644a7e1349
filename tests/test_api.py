import doctest

import numpy as np
import pandas as pd
import polars as pl
import pytest

import modewatch
from modewatch import InputError, api, estimate, spectrogram, track
from modewatch_sim import Damping, Simulation, two_area
from tests.support import swings

VALUES = swings.ringdown()
NAMES = ["A.freq", "B.freq", "C.freq"]
TIMES = np.arange(len(VALUES)) / 30
STAMPS = pd.to_datetime(1.7e9 + TIMES, unit="s")


def test_every_public_name_loads_and_the_example_runs():
    assert all(callable(getattr(modewatch, name)) for name in dir(modewatch))
    assert doctest.testmod(api) == (0, 3)


@pytest.mark.parametrize(
    ("frame", "rate_hz"),
    [
        (pd.DataFrame(VALUES, columns=NAMES), 30),
        (pd.DataFrame(VALUES, STAMPS, NAMES), None),
        (pd.DataFrame(VALUES, STAMPS.tz_localize("Europe/Oslo"), NAMES).iloc[::-1], 30),
        (pd.DataFrame(VALUES, columns=NAMES).assign(Time=STAMPS.tz_localize("UTC")), None),
        (pd.DataFrame(VALUES, columns=NAMES).astype("Float64").assign(time=TIMES).drop([7, 90]), None),
        (pl.DataFrame(VALUES, schema=NAMES), 30),
        (pl.DataFrame(VALUES, schema=NAMES).with_columns(time=STAMPS.to_numpy().astype("M8[us]")), None),
    ],
)
def test_frames_bring_their_names_and_times(frame, rate_hz):
    modes = estimate(frame, rate_hz, "era")
    assert modes.frequency_hz == pytest.approx(swings.FREQUENCY_HZ, abs=1e-3)
    assert [modes.largest_in(mode) for mode in modes] == ["A.freq", "C.freq"]


@pytest.mark.parametrize("wrap", [list, pd.Series, pl.Series, lambda x: np.ma.masked_greater(x, 0.99)])
def test_one_channel_in_any_wrapping(wrap):
    assert estimate(wrap(VALUES[:, 0]), 30, "era")[0].damping_pct == pytest.approx(5, abs=0.1)


def test_a_recording_needs_no_rate_and_its_angles_are_unwrapped(tmp_path):
    angles = (40 * VALUES + 170 + 180) % 360 - 180
    pd.DataFrame(angles, pd.Index(TIMES, name="time"), ["A.va", "B.va", "C.va"]).to_csv(tmp_path / "r.csv")
    modes = estimate(modewatch.read(tmp_path / "r.csv"))
    assert modes.damping_pct == pytest.approx(swings.DAMPING_PCT, abs=0.05)


def test_the_default_suits_the_stretch():
    late = swings.ringdown(90, 10, noise=0.01)
    chosen = [
        estimate(samples, 10).method for samples in (late[:200], late, swings.ambient(90), swings.ambient())
    ]
    assert chosen == ["varpro", "varpro", "subspace_dmd", "subspace_dmd"]


def test_results_print_as_a_table():
    title, _, first, _ = repr(estimate(pd.DataFrame(VALUES, columns=NAMES), 30)).splitlines()
    assert title.startswith("varpro: 2 modes, fit 3")
    assert first.split()[:2] == ["0.400", "Hz"] and first.endswith("in A.freq")
    assert "peaks: 0.398 Hz" in repr(modewatch.spectrum(swings.ambient()[:, 0], 10, "yule_walker"))


def test_the_fit_leaves_the_noise():
    modes = estimate(VALUES, 30)
    assert np.std(VALUES - modes.fit) == pytest.approx(0.005, rel=0.1)
    assert modes.snr_db == pytest.approx(10 * np.log10(1 / np.mean(0.005**2 / VALUES.var(axis=0))), abs=1)


def test_a_band_reaches_fast_modes():
    time = np.arange(240) / 120
    (mode,) = estimate(np.exp(swings.pole(14, 2) * time).real, 120, "esprit", band_hz=(5, 30))
    assert (mode.frequency_hz, mode.damping_pct) == pytest.approx((14, 2))


def test_tracking_follows_a_fall_in_damping_across_an_outage():
    simulation = Simulation(two_area(), [Damping(1.0, start_s=1200)], quantities=["freq"])
    values = simulation.record(1800).values
    values[6000:12000] = np.nan
    (followed,) = track(values, 10, window_s=600, step_s=600)
    assert followed.times.tolist() == [600, 1200, 1800]
    assert followed.damping_pct == pytest.approx([10, np.nan, 1], abs=2, nan_ok=True)
    assert "in 2 of 3 windows" in repr(followed)


def test_a_mode_serves_only_its_closest_target():
    tracks = track(VALUES, 30, "dmd", window_s=6, targets_hz=[0.43, 0.41, 2.0])
    assert [np.isfinite(window.damping_pct).mean() for window in tracks] == [0, 1, 0]


@pytest.mark.parametrize("method", ["stft", "welch", "multitaper", "yule_walker"])
def test_a_spectrogram_shows_a_line_move(method):
    time = np.arange(3000) / 10
    signal = np.sin(2 * np.pi * np.where(time < 150, 0.5, 1.5) * time) + 0.1 * np.random.default_rng(
        0
    ).normal(size=3000)
    signal[1000:2000] = np.nan
    found = spectrogram(signal, 10, method, window_s=100, step_s=100)
    assert found.times.tolist() == [50, 150, 250]
    assert found.frequency_hz[found.power[::2, :, 0].argmax(axis=1)] == pytest.approx([0.5, 1.5], abs=0.04)
    assert np.isnan(found.power[1]).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: estimate(VALUES), "give rate_hz"),
        (lambda: estimate(VALUES, -1), "rate_hz cannot be"),
        (lambda: estimate(VALUES, "prony"), "rate_hz cannot be"),
        (lambda: estimate(VALUES, 0.5), "samples per second"),
        (lambda: estimate(VALUES.T, 30), "transpose"),
        (lambda: estimate(VALUES + 0j, 30), "real numbers"),
        (lambda: estimate("event.csv", 30), "real numbers"),
        (lambda: estimate(1e200 * VALUES, 30), "out of range"),
        (lambda: estimate(pd.DataFrame({"a": ["x", "y"]}), 30), "column 'a'"),
        (lambda: estimate(pd.DataFrame(VALUES, STAMPS), 50), "times give 30"),
        (lambda: estimate(VALUES, 30, "pony"), "choose one of varpro"),
        (lambda: estimate(VALUES, 30, "dmd", rank=3), "it takes order"),
        (lambda: estimate(VALUES, 30, "dmd", rank_rule="best"), "hard_threshold"),
        (lambda: estimate(VALUES, 30, "dmd", stacking=np.nan), "finite"),
        (lambda: estimate(VALUES, 30, prefilter="fir"), "no prefilter 'fir'"),
        (lambda: estimate(VALUES, 30, band_hz=(2, 1)), "rising"),
        (lambda: estimate(swings.ambient(700), 10, "prony"), "at most 600 s"),
        (lambda: track(VALUES, 30, window_s=50), "window_s up to 20"),
        (lambda: modewatch.spectrum(VALUES, 30, segment_s=99), "segment_s"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
