import numpy as np
import pytest

from modewatch import ZoneSettings
from modewatch.oscillations import size
from tests.support.made import RATE_HZ, clock, filled, noise, tone
from tests.support.swings import pole

TIMES = clock(120)
LATE = TIMES > 110
SETTINGS = ZoneSettings()


def measured(buffers, frequency_hz):
    samples, rate_hz, gain = buffers.stretch(frequency_hz, size.hold_s(frequency_hz))
    return size.measure(samples, frequency_hz, rate_hz, gain)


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
    sizes = measured(buffers, frequency_hz).sustained * size.scales(buffers, SETTINGS).per_unit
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
    swing = measured(power(tone(TIMES, 1 + cycles / size.hold_s(1), 10)), 1.0)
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
    per_unit = size.scales(buffers, ZoneSettings(**settings)).per_unit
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
    concern = size.concern(np.multiply(shares, least), size.scales(buffers, SETTINGS).levels, buffers.signals)
    assert (concern.max() >= 1) == matters


def test_the_earlier_size_and_the_time_since_the_rise():
    signal = tone(TIMES, 0.8, np.where(TIMES < 80, 2, 20)).astype(np.float32)
    earlier, since_s = size.earlier_size(signal, 0.8, RATE_HZ)
    assert (earlier, since_s) == (
        pytest.approx(2 * (1 + 6 / 60), rel=0.02),
        pytest.approx(40, abs=4),
    )  # 60 cycles
    assert size.earlier_size(tone(TIMES, 0.8).astype(np.float32), 0.8, RATE_HZ) is None


def test_a_users_limit_holds_for_its_own_channels_and_band():
    limit = {"channels": ["B.*"], "band": "local", "warning_rms": 3, "critical_rms": 5}
    buffers = filled(TIMES[:50], {"A.p": np.ones(50), "B.p": np.ones(50)})
    settings, levels = ZoneSettings(amplitude_limits=[limit]), size.scales(buffers, SETTINGS).levels
    inside, outside = (size.with_limits(levels, hz, buffers, settings) for hz in (2.0, 0.5))
    assert inside[1:, 1] == pytest.approx(np.sqrt(2) * np.array([3, 5]))
    assert (inside[:, 0] == levels[:, 0]).all()
    assert (outside == levels).all()
