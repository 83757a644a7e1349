"""A fast swing as PMUs of one rate and of two show it, and its size in each quantity."""

import numpy as np
import pytest

from tests.support.made import block_of, clock, noise, tone
from tests.support.watching import alarms, of_type, watch_block

START_S, END_S = 60, 120
QUANTITIES = ("vm", 400, 6, 0.02), ("freq", 50, 5e-3, 3e-4), ("p", 300, 8, 0.1)


def seen_by(rates_hz, true_hz):
    """Each PMU samples the swing at its own rate, and the slower ones are joined up as the aligner does."""
    times, columns = clock(END_S, max(rates_hz)), {}
    for number, rate_hz in enumerate(rates_hz):
        own = clock(END_S + 1, rate_hz)
        swing = tone(own, true_hz, 1.0 * (own > START_S)) * (1 - 0.15 * number)
        for quantity, level, size, floor in QUANTITIES:
            values = level + size * swing + noise(own, floor, 7 * number + len(quantity))
            columns[f"S{number}.{quantity}"] = np.interp(times, own, values)
    return watch_block(block_of(times, columns))


def test_pmus_of_one_rate_say_which_frequencies_it_may_stand_for():
    messages = seen_by((30, 30, 30), 21.7)
    [swing] = of_type(messages, "modes")[-1].oscillations
    assert swing.possible_hz == pytest.approx([8.3, 21.7, 38.3, 51.7], abs=0.03)
    assert "21.7 or 38.3 Hz would read the same" in alarms(messages)[-1].text


@pytest.mark.parametrize("rates_hz", [(50, 30, 30, 50), (30, 50, 30, 50), (60, 25, 60)])
@pytest.mark.parametrize("true_hz", [8.3, 21.7, 33.4])
def test_pmus_of_two_rates_tell_the_true_frequency_in_one_incident(rates_hz, true_hz):
    messages = seen_by(rates_hz, true_hz)
    [swing] = of_type(messages, "modes")[-1].oscillations
    assert swing.possible_hz == pytest.approx([true_hz], abs=0.03)
    incidents = of_type(messages, "incident")
    assert len({incident.id for incident in incidents}) == 1
    assert f"{true_hz:.1f}" in incidents[-1].text


def test_an_incident_has_its_size_in_each_quantity():
    sizes = of_type(seen_by((30, 30, 30), 8.3), "incident")[-1].sizes
    assert {size.unit: size.amplitude for size in sizes} == pytest.approx(
        {"mHz": 5, "%": 1.5, "MW": 8}, rel=0.05
    )
    assert {size.channel for size in sizes} == {"S0.freq", "S0.vm", "S0.p"}


@pytest.mark.parametrize("frequency_hz", [0.7, 2.3, 13.0])
def test_a_swing_at_one_plant_is_found_among_hundreds_of_noisier_channels(frequency_hz):
    times = clock(END_S, 30)
    columns = {f"S{n}.p": 300 + noise(times, 0.1 + n / 100, n) for n in range(300)}
    columns["S7.p"] += tone(times, frequency_hz, 5 * (times > START_S))
    first = alarms(watch_block(block_of(times, columns)))[0]
    assert (first.channel, first.frequency_hz) == ("S7.p", pytest.approx(frequency_hz, abs=0.02))
    assert first.time < START_S + 35
