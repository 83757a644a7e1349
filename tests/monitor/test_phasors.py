import numpy as np
import pytest

from modewatch import Block, Monitor, ZoneSettings
from modewatch_sim import Damping, Forcing, Simulation, faults, two_area
from tests.support.made import clock, coordinate
from tests.support.watching import nearest, of_type, watch, watch_block

GRID = two_area()
WEAK = [Damping(1.0)]
MODES = Simulation(GRID, WEAK).modes()


def polar(names, parts):
    return {
        name: {"magnitude": abs(part), "angle_deg": np.angle(part, deg=True)}
        for name, part in zip(names, parts, strict=True)
    }


def pins(quantity):
    return [
        {
            "name": f"mode {number}",
            "frequency_hz": mode.frequency_hz,
            "damping_pct": mode.damping_pct,
            "shape": polar([f"{station}.{quantity}" for station in mode.shape], mode.shape.values()),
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


# A slow mode, and a faster one of much the same shape. Only small differences in phase tell them apart.
TWINS = {
    0.33: np.array([-0.17 + 0.08j, -0.52 + 0.09j, 0.4 - 0.24j, -0.27 + 0.07j, 1, -0.45 + 0.07j]),
    0.84: np.array([-0.37, -0.19, 0.29 + 0.1j, -0.09, 1, -0.1]),
    1.3: np.array([1, -0.1, -0.24, 0, 0.02, -0.48]),
}
NAMES = tuple(f"S{number}.freq" for number in range(6))


def slow_twin(seconds, shapes=None):
    """The valid share and the error of its phasor in the last minute. With `shapes`, the modes are pinned."""
    times = clock(seconds)
    modes = np.array([2e-3 * coordinate(times, hz, 1 if hz < 0.5 else 10, int(10 * hz)) for hz in TWINS])
    values = 50 + (modes.T @ np.array(list(TWINS.values()))).real
    values += np.random.default_rng(0).normal(0, 2e-4, values.shape)
    pinned = [
        {"name": f"at {hz}", "frequency_hz": hz, "reference": "S4.freq", "shape": polar(NAMES, shape)}
        for hz, shape in (shapes or {}).items()
    ]
    messages = of_type(watch_block(Block(NAMES, times, values), {"modes": pinned}, True), "phasors")[-600:]
    phasors = [message.phasors[0] if shapes else nearest(message.phasors, 0.33) for message in messages]
    found = np.array([phasor.amplitude * np.exp(1j * np.radians(phasor.angle_deg)) for phasor in phasors])
    return np.mean([phasor.valid for phasor in phasors]), error(found, modes[0, -600:])


def test_a_slow_modes_phasor_is_right_beside_a_mode_of_like_shape():
    valid, wrong = slow_twin(500)
    assert valid > 0.97
    assert wrong < 0.25


def test_a_phasor_that_a_slightly_wrong_shape_spoils_is_not_valid():
    valid, wrong = slow_twin(150, TWINS)
    assert (valid > 0.97, wrong < 0.25) == (True, True)
    valid, wrong = slow_twin(150, TWINS | {0.33: TWINS[0.33].real})
    assert (valid, wrong > 0.4) == (0, True)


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
