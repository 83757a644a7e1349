import numpy as np
import pytest

from modewatch import ZoneSettings
from modewatch.conditioning.signals import Terminal
from modewatch.oscillations.levels import scales
from modewatch.oscillations.location import NOWHERE, EnergySource, locate, source_of
from modewatch_sim import Forcing, Simulation, random_grid, two_area
from tests.support.made import clock, filled, tone
from tests.support.watching import alarms, watch

TIMES, HZ = clock(70), 0.8


def located(times, channels, frequency_hz=HZ, forced=False):
    buffers = filled(times, channels)
    return locate(buffers, scales(buffers, ZoneSettings()).per_unit, frequency_hz, 60, forced=forced)


def stations(powers, angle="freq", reactive=0.0):
    """Their frequencies swing alike. Power in phase with that does work on the grid."""
    channels = {}
    for station, power in powers.items():
        turning = {"freq": 50 + tone(TIMES, HZ, 0.01), "va": tone(TIMES, HZ, np.degrees(0.01 / HZ) / 1j)}
        channels[f"{station}.{angle}"] = turning[angle]
        channels[f"{station}.p"] = 100 + tone(TIMES, HZ, power)
        channels[f"{station}.q"] = 10 + tone(TIMES, HZ, reactive or 0.1)
    return channels


@pytest.mark.parametrize("angle", ["freq", "va"])
def test_energy_is_the_power_in_phase_with_the_frequency(angle):
    location = located(TIMES, stations({"A": -6, "B": 10, "C": 50j, "D": -4}, angle))
    assert location.source == EnergySource("B", "", outside=False)
    assert dict(location.stations) == pytest.approx({"A": -0.6, "B": 1, "C": 0, "D": -0.4}, abs=0.02)


def test_reactive_power_that_leads_the_voltage_carries_energy_too():
    channels = stations({"A": 1j, "B": 1j})
    for station, q in {"A": -20j, "B": 20j}.items():
        channels |= {f"{station}.q": tone(TIMES, HZ, q), f"{station}.vm": 400 + tone(TIMES, HZ, 4)}
    location = located(TIMES, channels)
    assert (location.source.station, location.control) == ("B", "exciter")


@pytest.mark.parametrize(("reactive", "control"), [(3, "governor"), (15, None), (80, "exciter")])
def test_the_control_is_named_only_where_one_power_clearly_leads(reactive, control):
    assert located(TIMES, stations({"A": 10, "B": -10}, reactive=reactive)).control == control


@pytest.mark.parametrize(("exponent", "source"), [(1, None), (2, None), (20, "B")])
def test_a_load_that_only_follows_its_voltage_is_no_source(exponent, source):
    channels = stations({"A": -0.1, "B": 0})
    voltage = 1 + tone(TIMES, HZ, -0.01)  # low while the frequency is high, so that the load seems to push
    channels |= {"B.vm": 400 * voltage, "B.p": -100 * voltage**exponent, "B.q": -20 * voltage**exponent}
    location = located(TIMES, channels)
    assert location.stations[0] == ("B", 1)
    assert (location.source and location.source.station) == source


@pytest.mark.parametrize(
    ("mvar", "steady_mvar", "others_mvar", "forced", "source"),
    [
        (40, 10, -5, True, "B"),
        (40, 10, -5, False, None),
        (-40, 10, -5, True, None),
        (40, 2000, -5, True, None),
        (40, 10, 30, True, None),
        (1, 0, -0.1, True, None),
    ],
    ids=["exciter", "natural swing", "resists", "capacitor", "two push", "slight beside the energy"],
)
def test_an_exciter_shows_by_reactive_power_in_phase_with_its_voltage(
    mvar, steady_mvar, others_mvar, forced, source
):
    channels = stations({"A": -10, "B": -3})
    channels |= {"A.vm": 400 + tone(TIMES, HZ, 2), "A.q": tone(TIMES, HZ, others_mvar)}
    channels |= {"B.vm": 400 + tone(TIMES, HZ, 4), "B.q": steady_mvar + tone(TIMES, HZ, mvar)}
    location = located(TIMES, channels, forced=forced)
    assert (location.source and location.source.station, location.control) == (source, source and "exciter")


def test_an_exciter_whose_station_takes_energy_in_is_named_in_the_alarm():
    force = Forcing("S5", 1.24, 0.04, at="exciter", start_s=40)
    last = alarms(watch(random_grid(20, modes=6, seed=4, nominal_hz=60), [force], 140), "forced_oscillation")[
        -1
    ]
    assert {share.station: share.energy for share in last.ranking}["S5"] < 0
    assert last.source == "S5"
    assert "reactive power out of S5" in last.text


def test_a_source_that_holds_for_half_the_time_is_not_named():
    late = TIMES > 40
    assert located(TIMES, stations({"A": np.where(late, 30, -5), "B": np.where(late, -30, 5)})).source is None


def test_frequencies_alone_locate_nothing():
    assert located(TIMES, {"A.freq": 50 + tone(TIMES, HZ, 0.01)}) == NOWHERE


@pytest.mark.parametrize(
    ("flows", "expected"),
    [
        ({"A": 1, "B": -0.5, "C": -0.4}, ("A", "", False)),
        ({"A.x": 0.2, "A.y": 1, "B": -0.9}, ("A", "y", False)),
        ({"A.tie": -1, "A.line": 0.9, "B": -0.3}, ("A", "tie", True)),
        ({"A": 1, "B": 0.9, "C": -1}, None),
        ({"A": 0.1, "B": -1, "C": -0.5}, None),
        ({"A": 1}, None),
        ({"A": 0, "B": 0}, None),
        ({"A": np.nan, "B": 1, "C": 0.1}, ("B", "", False)),
    ],
    ids=["plain", "by terminal", "outside", "two alike", "no PMU there", "alone", "no flow", "one lost"],
)
def test_a_name_is_given_only_to_a_clear_source(flows, expected):
    terminals = [Terminal(*name.partition(".")[::2], 0, 0, 0, 0, 0) for name in flows]
    assert source_of(terminals, np.array(list(flows.values()), float)) == expected


@pytest.mark.parametrize(
    ("event", "control"),
    [
        (Forcing("G2", 0.4, 20), "governor"),
        (Forcing("G4", 1.6, 20), "governor"),
        (Forcing("G1", 1.0, 0.02, at="exciter"), "exciter"),
    ],
)
def test_the_forced_machine_of_a_simulated_grid_is_found(event, control):
    block = Simulation(two_area(), [event]).record(70)
    location = located(
        block.times, dict(zip(block.channels, block.values.T, strict=True)), event.frequency_hz
    )
    assert location.source.station == event.station
    assert location.control in (control, None)
