import numpy as np
import pytest

from modewatch import Monitor, ZoneSettings
from modewatch_sim import Damping, Forcing, Simulation, faults, two_area
from tests.support.watching import nearest, of_type, watch

GRID = two_area()
WEAK = [Damping(1.0)]
MODES = Simulation(GRID, WEAK).modes()


def pins(quantity):
    return [
        {
            "name": f"mode {number}",
            "frequency_hz": mode.frequency_hz,
            "damping_pct": mode.damping_pct,
            "shape": {
                f"{station}.{quantity}": {"magnitude": abs(part), "angle_deg": np.angle(part, deg=True)}
                for station, part in mode.shape.items()
            },
        }
        for number, mode in enumerate(MODES)
    ]


def follow(seconds, from_s, settings=None, **options):
    """The first mode's phasors as published, as complex numbers, and as they truly are."""
    simulation, monitor = Simulation(GRID, WEAK, **options), Monitor(ZoneSettings(**settings or {}))
    rows = []
    for _ in range(seconds):
        block = simulation.step(10)
        for message in of_type(monitor.feed(block), "phasors"):
            if message.time >= from_s:
                own = message.phasors[0] if settings else nearest(message.phasors, MODES[0].frequency_hz)
                true = simulation.phasors(own.reference)[np.searchsorted(block.times, message.time - 1e-3), 0]
                rows.append((own, own.amplitude * np.exp(1j * np.radians(own.angle_deg)), true))
    phasors, found, true = zip(*rows, strict=True)
    return phasors, np.array(found), np.array(true)


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def test_a_tracked_phasor_follows_the_truth_with_no_lag_and_no_jump():
    phasors, found, true = follow(600, from_s=300)
    assert np.mean([phasor.valid for phasor in phasors]) > 0.97
    assert error(found, true) < 0.25
    assert abs(np.angle(np.vdot(found, true), deg=True)) < 5
    jumps = np.abs(
        np.diff((found - true) * np.exp(-0.2j * np.pi * MODES[0].frequency_hz * np.arange(len(true))))
    )
    assert jumps.max() < 7 * np.median(jumps)


@pytest.mark.parametrize("quantity", ["freq", "va"])
def test_a_pinned_phasor_flows_from_the_first_seconds(quantity):
    phasors, found, true = follow(60, from_s=3, settings={"modes": pins(quantity)})
    assert {phasor.id for phasor in phasors} == {"mode 0"}
    assert np.mean([phasor.valid for phasor in phasors]) > 0.9
    assert error(found, true) < 0.3


def test_the_reference_stays_when_its_station_drops_out():
    station = follow(120, from_s=110)[0][-1].reference.split(".")[0]
    phasors, found, true = follow(500, from_s=330, faults=[faults.DeadPmu(station, start_s=300)])
    assert {phasor.reference for phasor in phasors} == {f"{station}.freq"}
    assert np.mean([phasor.valid for phasor in phasors]) > 0.8
    assert error(found, true) < 0.35


def test_valid_turns_false_when_too_many_stations_are_missing():
    dead = [faults.DeadPmu(station, start_s=30) for station in ("G1", "G2", "G3")]
    phasors, *_ = follow(40, from_s=30.5, settings={"modes": pins("freq")}, faults=dead)
    assert not any(phasor.valid for phasor in phasors)


def test_valid_is_false_for_a_shape_that_the_data_does_not_have():
    wrong = {"name": "wrong", "frequency_hz": 2.0}
    wrong["shape"] = {f"G{n}.freq": {"magnitude": 1, "angle_deg": 180 * (n % 2)} for n in range(1, 5)}
    phasors, *_ = follow(60, from_s=10, settings={"modes": [wrong]})
    assert np.mean([phasor.valid for phasor in phasors]) < 0.2


def test_the_sequence_counts_lost_snapshots_too():
    troubles = [faults.LostFrames(0.1), faults.Gap(start_s=10, stop_s=20)]
    messages = of_type(
        watch(GRID, WEAK, 30, {"modes": pins("freq")}, phasors=True, faults=troubles), "phasors"
    )
    assert len(messages) < 200
    assert len({message.sequence - round(10 * message.time) for message in messages}) == 1


def test_a_forced_oscillation_has_a_phasor_that_turns_at_its_frequency():
    messages = of_type(watch(GRID, [Forcing("G1", 1.6, 30, start_s=100)], 260, phasors=True), "phasors")
    lines = [nearest(message.phasors, 1.6) for message in messages[-300:]]
    assert {line.id for line in lines} == {"f1"}
    assert np.mean([line.valid for line in lines]) > 0.9
    steady = np.array(
        [np.exp(1j * (np.radians(line.angle_deg) - 0.32 * np.pi * k)) for k, line in enumerate(lines)]
    )
    assert abs(steady.mean()) > 0.9
