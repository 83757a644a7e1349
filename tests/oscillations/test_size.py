import numpy as np
import pytest

from modewatch import ZoneSettings
from modewatch.oscillations import size
from modewatch.oscillations.levels import concern, levels_at, scales, with_limits
from modewatch.oscillations.narrowband import hold_s
from modewatch.oscillations.probing import probe
from tests.support.made import RATE_HZ, clock, filled, noise, tone
from tests.support.swings import pole

TIMES = clock(120)
LATE = TIMES > 110
SETTINGS = ZoneSettings()


def measured(buffers, frequency_hz):
    return probe(buffers.stretch(frequency_hz, hold_s(frequency_hz)), frequency_hz)


def power(values):
    return filled(TIMES, {"A.p": 300 + values + noise(TIMES, 0.05)})


@pytest.mark.parametrize("frequency_hz", [0.1, 0.7, 1.9, 3.3])
def test_one_swing_reads_the_same_in_each_quantitys_own_unit(frequency_hz):
    """5 mHz turn an angle by 0.005 / f radians."""
    swings = {
        "A.freq": (50, 0.005),
        "A.va": (20, np.degrees(0.005 / frequency_hz)),
        "A.vm": (400e3, 2e3),
        "A.p": (300, 7),
    }
    buffers = filled(TIMES, {c: level + tone(TIMES, frequency_hz, a) for c, (level, a) in swings.items()})
    sizes = measured(buffers, frequency_hz).sustained * scales(buffers, SETTINGS).per_unit
    assert sizes == pytest.approx([5, 5 * np.sinc(frequency_hz / RATE_HZ), 0.5, 7], rel=0.04)


@pytest.mark.parametrize(
    "values",
    [
        50.0 * LATE,
        -50.0 * (LATE & (TIMES < 113)),
        2 * TIMES,
        tone(TIMES, 0.7, 50 * (TIMES > 115)),
        (50 * (TIMES > 100) * np.exp(pole(0.7, 4) * np.maximum(TIMES - 100, 0))).real,
    ],
    ids=["a step", "a dip", "a drift", "three cycles", "a ringdown at 4 %"],
)
def test_what_does_not_last_has_no_sustained_size(values):
    assert measured(power(values), 0.7).sustained == [0]


def test_a_growing_swing_is_sustained():
    [sustained] = measured(power(np.exp(pole(0.7, -1) * (TIMES - 120)).real * 20), 0.7).sustained
    assert 10 < sustained < 20


@pytest.mark.parametrize("cycles", [-0.4, 0.0, 0.4])
def test_the_offset_counts_the_cycles_that_the_frequency_misses(cycles):
    swing = measured(power(tone(TIMES, 1 + cycles / hold_s(1), 10)), 1.0)
    assert swing.offsets == pytest.approx([cycles], abs=0.05)


@pytest.mark.parametrize(
    ("channels", "settings", "megawatts"),
    [
        ({"A.p": 300}, {}, 1),
        ({"A.p": 3e8}, {}, 1e-6),
        ({"A.p": 300}, {"power_unit": "kW"}, 1e-3),
        ({"A.vm": 230e3, "A.va": 5, "A.im": 400, "A.ia": 3}, {}, 3e-6),
        ({"A.vm": 230, "A.va": 5, "A.im": 400, "A.ia": 3}, {"voltage_unit": "kV"}, 3e-3),
        ({"A.vm": 230, "A.va": 5, "A.im": 400, "A.ia": 3}, {}, np.nan),
    ],
)
def test_powers_are_scaled_to_megawatts_only_where_the_unit_is_known(channels, settings, megawatts):
    buffers = filled(TIMES[:50], {name: np.full(50, float(level)) for name, level in channels.items()})
    per_unit = scales(buffers, ZoneSettings(**settings)).per_unit
    assert per_unit[buffers.signals.places["A.p"]] == pytest.approx(megawatts, nan_ok=True)


@pytest.mark.parametrize(
    ("shares", "matters"),
    [
        ((1.5, 0, 0), False),
        ((1.5, 0.8, 0), True),
        ((0.8, 0.8, 0), False),
        ((0, 0, 1.5), True),
        ((9, 0, 0), True),
    ],
    ids=["at one station", "at two", "too small", "in power", "large at one station"],
)
def test_a_small_swing_in_frequency_matters_only_if_it_is_widespread(shares, matters):
    buffers = filled(
        TIMES[:50], {"A.freq": np.full(50, 50.0), "B.freq": np.full(50, 50.0), "A.p": np.ones(50)}
    )
    least = [SETTINGS.size_mhz.least / 1000] * 2 + [SETTINGS.size_mw.least]
    shares = concern(np.multiply(shares, least), scales(buffers, SETTINGS).levels, buffers.signals)
    assert (shares.max() >= 1) == matters


def test_the_earlier_size_and_the_time_of_the_rise():
    earlier, onset_s = size.earlier_size(power(tone(TIMES, 0.8, np.where(TIMES < 80, 2, 20))), 0.8, 0)
    assert earlier == pytest.approx(2 * (1 + 6 / 60), rel=0.02)  # with the doubt of 60 cycles
    assert onset_s == pytest.approx(80, abs=4)
    assert size.earlier_size(power(tone(TIMES, 0.8, 5)), 0.8, 0) is None


def test_a_pulse_trains_size_is_the_peak_of_the_whole_wave():
    numbers = range(1, 7)
    buffers = power(sum(tone(TIMES, 0.1 * number, 2) for number in numbers))
    (alone, _), (whole, held) = (size.tones(buffers, 0.1, own, 60) for own in ((), tuple(numbers[1:])))
    assert (*alone.sustained, *whole.sustained, *held) == pytest.approx((2, 12, 5), rel=0.03)


def test_the_height_is_that_of_a_short_peak_and_not_of_a_step():
    swing = tone(TIMES, 0.8, 50 * np.exp(-(((TIMES - 100) / 8) ** 2))) + 900 * (TIMES > 60)
    assert size.largest_size(power(swing), 0.8, 0, 100) == pytest.approx(50, rel=0.1)


@pytest.mark.parametrize(("frequency_hz", "millihertz"), [(0.03, 50), (0.3, 2), (2, 2), (12.5, 12.5)])
def test_a_fast_swing_of_frequency_is_judged_by_its_angle_and_a_governors_must_be_large(
    frequency_hz, millihertz
):
    buffers = filled(TIMES[:50], {"A.freq": np.full(50, 50.0)})
    assert 1000 * levels_at(scales(buffers, SETTINGS), frequency_hz, buffers)[0] == pytest.approx(
        [millihertz]
    )


def test_a_current_alone_is_sized_in_per_cent_of_itself():
    sizes = scales(filled(TIMES[:50], {"A.im": np.full(50, 20.0)}), SETTINGS)
    assert (*sizes.per_unit, *sizes.levels[0]) == pytest.approx((5, 0.4))


def test_a_users_limit_holds_for_its_own_channels_and_band():
    limit = {"channels": ["B.*"], "band": "local", "warning_rms": 3, "critical_rms": 5}
    buffers = filled(TIMES[:50], {"A.p": np.ones(50), "B.p": np.ones(50)})
    settings, levels = ZoneSettings(amplitude_limits=[limit]), scales(buffers, SETTINGS).levels
    inside, outside = (with_limits(levels, hz, buffers, settings) for hz in (2.0, 0.5))
    assert inside[1:, 1] == pytest.approx(np.sqrt(2) * np.array([3, 5]))
    assert (inside[:, 0] == levels[:, 0]).all()
    assert (outside == levels).all()
