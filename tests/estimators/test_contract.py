"""What every method must do. A new one is covered as soon as it is named in `methods`."""

from functools import cache

import numpy as np
import pytest

from modewatch import InputError, estimate, spectrum
from modewatch.estimators.methods import AMBIENT, RINGDOWN, SPECTRA
from tests.support import swings

every_method = pytest.mark.parametrize("method", [*RINGDOWN, *AMBIENT])
every_spectrum = pytest.mark.parametrize("method", SPECTRA)


def data(method):
    return (swings.ringdown(), 30) if method in RINGDOWN else (swings.ambient(), 10)


@cache
def plain(method):
    return estimate(*data(method), method)


def assert_true_modes(modes, method):
    assert modes.frequency_hz == pytest.approx(swings.FREQUENCY_HZ, abs=0.003 if method in RINGDOWN else 0.02)
    assert modes.damping_pct == pytest.approx(swings.DAMPING_PCT, abs=0.4 if method in RINGDOWN else 2)


def assert_same_poles(modes, method):
    assert [mode.pole for mode in modes] == pytest.approx([mode.pole for mode in plain(method)], rel=1e-4)


@every_method
def test_finds_the_modes_and_no_others(method):
    modes = plain(method)
    assert_true_modes(modes, method)
    assert modes.shape == pytest.approx(swings.SHAPES / [[1], [-1]], abs=0.15)
    assert [mode.amplitude for mode in modes] == pytest.approx([1, 1], rel=0.2)
    for mode, frequency_hz, damping_pct in zip(modes, swings.FREQUENCY_HZ, swings.DAMPING_PCT, strict=True):
        assert mode.frequency_ci_hz[0] < frequency_hz < mode.frequency_ci_hz[1]
        assert mode.damping_ci_pct[0] < damping_pct < mode.damping_ci_pct[1]


@every_method
def test_scale_and_offset_change_only_the_amplitudes(method):
    values, rate_hz = data(method)
    modes = estimate(values * [1e-6, -1e3, 1] + [50, 4e5, -7], rate_hz, method)
    assert_same_poles(modes, method)
    assert modes[0].amplitude == pytest.approx(
        1e3 * plain(method)[0].amplitude * abs(plain(method)[0].shape[1]), 1e-3
    )


@every_method
def test_channel_order_changes_only_the_shapes_order(method):
    values, rate_hz = data(method)
    modes = estimate(values[:, [2, 0, 1]], rate_hz, method)
    assert_same_poles(modes, method)
    assert modes.shape == pytest.approx(plain(method).shape[:, [2, 0, 1]], abs=1e-3)


@every_method
def test_missing_samples_and_a_gap_are_borne(method):
    values, rate_hz = data(method)
    values[np.random.default_rng(1).random(values.shape) < 0.05] = np.nan
    values[len(values) // 2 :][: len(values) // 30] = np.nan
    modes = estimate(values, rate_hz, method)
    assert_true_modes(modes, method)
    assert "missing" in modes.notes[0]


@every_method
def test_dead_channels_are_left_out_and_named(method):
    values, rate_hz = data(method)
    dead = np.full((len(values), 3), [60, np.nan, 60])
    dead[9, 2] = 61
    modes = estimate(np.column_stack([values, dead]), rate_hz, method)
    assert_same_poles(modes, method)
    assert not modes.shape[:, 3:].any()
    assert "channel 3, channel 4, channel 5" in modes.notes[0]


@every_method
def test_one_channel_twice_is_that_channel(method):
    values, rate_hz = data(method)
    mode = swings.nearest(estimate(values[:, [0, 0]], rate_hz, method), 0.4)
    assert mode.pole == pytest.approx(
        swings.nearest(estimate(values[:, 0], rate_hz, method), 0.4).pole, rel=1e-4
    )
    assert mode.frequency_hz == pytest.approx(0.4, abs=0.02)


@every_method
def test_white_noise_has_no_modes(method):
    values, rate_hz = data(method)
    assert not estimate(np.random.default_rng(2).normal(size=values.shape), rate_hz, method)


@every_method
@pytest.mark.parametrize("odd", ["ramp", "step", "one pulse", "two levels", "sine", "growing"])
def test_odd_signals_of_the_least_length_give_finite_figures(method, odd):
    count = 30 if method in RINGDOWN else 500
    steps = np.arange(count)
    signal = {
        "ramp": 1.0 * steps,
        "step": 1.0 * (steps > count / 3),
        "one pulse": 1.0 * (steps // 6 == 1),
        "two levels": steps % 2,
        "sine": np.sin(0.6 * steps),
        "growing": np.sin(0.6 * steps) * np.exp(8 * steps / count),
    }[odd]
    for values in (signal, np.column_stack([np.roll(signal, shift) for shift in range(8)])):
        for mode in estimate(values, 10, method):
            assert np.isfinite(
                [*mode.damping_ci_pct, *mode.frequency_ci_hz, mode.amplitude, *mode.shape]
            ).all()


@every_method
def test_short_constant_and_absent_signals_are_refused(method):
    values, rate_hz = data(method)
    for bad, cause in [(values[:20], "at least"), (values[:0], "at least"), (0 * values + 5, "constant")]:
        with pytest.raises(InputError, match=cause):
            estimate(bad, rate_hz, method)
    with pytest.raises(InputError, match="missing"):
        estimate(values * np.nan, rate_hz, method)


@every_method
def test_the_input_is_left_as_it_was(method):
    values, rate_hz = data(method)
    values.flags.writeable = False
    assert_same_poles(estimate(values, rate_hz, method), method)


@pytest.mark.parametrize("method", sorted({*RINGDOWN, *AMBIENT} - {"peaks", "half_power", "subspace_dmd"}))
def test_an_order_is_used_or_refused(method):
    poles = estimate(*data(method), method, order=12).poles
    assert 12 in (poles.order, *poles.over_orders)
    for order in (0, 10_000):
        with pytest.raises(InputError, match=f"order {order} does not suit"):
            estimate(*data(method), method, order=order)


@every_spectrum
def test_a_spectrum_peaks_at_the_modes_and_adds_up_to_the_variance(method):
    values = swings.ambient()
    found = spectrum(values, 10, method)
    assert found.power.sum(axis=0) * found.frequency_hz[1] == pytest.approx(values.var(axis=0), rel=0.15)
    assert found.frequency_hz[found.power.argmax(axis=0)[[0, 2]]] == pytest.approx(
        swings.FREQUENCY_HZ, abs=0.05
    )


@every_spectrum
def test_a_spectrum_follows_scale_and_order_and_ignores_offset(method):
    values = swings.ambient()
    changed = spectrum(np.column_stack([3 * values[:, ::-1] + 50, np.ones(len(values))]), 10, method).power
    assert changed[:, :3] == pytest.approx(
        9 * spectrum(values, 10, method).power[:, ::-1], rel=1e-4, abs=1e-12
    )
    assert np.isnan(changed[:, 3]).all()


@every_spectrum
def test_a_spectrum_bears_holes_and_refuses_what_has_none(method):
    values = swings.ambient()[:, 0]
    values[::20] = np.nan
    found = spectrum(values, 10, method)
    assert found.frequency_hz[found.power.argmax()] == pytest.approx(0.4, abs=0.03)
    for bad, cause in [(values[:5], "at least"), (np.ones(500), "constant")]:
        with pytest.raises(InputError, match=cause):
            spectrum(bad, 10, method)
