import numpy as np
import pytest
from scipy.signal import lfilter

from modewatch import Block
from modewatch_sim import Pulse, Simulation, faults, random_grid, two_area
from tests.support.watching import alarms, nearest, of_type, report_at, watch, watch_block

pytestmark = pytest.mark.slow

GRID = two_area()
MODE = Simulation(GRID).modes()[0]


def agreement(mode, true, quantity="freq"):
    parts = [mode.shape[f"{station}.{quantity}"] for station in true.shape]
    a = np.array([part.magnitude * np.exp(1j * np.radians(part.angle_deg)) for part in parts])
    b = np.array(list(true.shape.values()))
    return abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a) * np.vdot(b, b)).real


def ids(messages, frequency_hz, from_s):
    return {nearest(r.modes, frequency_hz).id for r in of_type(messages, "modes") if r.time >= from_s}


def test_intervals_hold_the_true_damping_and_errors_are_near_the_bound():
    errors, covered = [], []
    for seed in range(8):
        grid = random_grid(6, seed=seed)
        messages = watch(grid, seconds=1810, seed=seed, quantities=("freq",))
        for true in Simulation(grid).modes():
            bound = 10 * np.sqrt(true.damping_pct / (2 * np.pi * true.frequency_hz * 600))
            for time in (610, 1210, 1810):
                mode = nearest(report_at(messages, time).modes, true.frequency_hz)
                errors.append((mode.damping_pct - true.damping_pct) / bound)
                covered.append(mode.damping_ci_pct[0] <= true.damping_pct <= mode.damping_ci_pct[1])
                assert agreement(mode, true) > 0.9
        assert not alarms(messages)
    assert np.sqrt(np.mean(np.square(errors))) < 1.5
    assert np.mean(covered) > 0.88


@pytest.mark.parametrize(
    "options",
    [
        {"settings": {"estimators": ["dmd"]}},
        {"settings": {"estimators": ["rrls"]}},
        {"quantities": ("va",)},
        {"rate_hz": 12},
        {"rate_hz": 25},
        {"rate_hz": 120, "quantities": ("freq",)},
    ],
    ids=str,
)
def test_the_inter_area_mode_is_found(options):
    messages = watch(GRID, seconds=700, **options)
    mode = nearest(report_at(messages, 700).modes, MODE.frequency_hz)
    assert mode.damping_pct == pytest.approx(MODE.damping_pct, abs=3)
    assert set(mode.estimates) == set(options.get("settings", {}).get("estimators", ["dmd", "rrls"]))
    assert agreement(mode, MODE, options.get("quantities", ["freq"])[0]) > 0.95
    assert report_at(messages, 120).modes
    assert max(np.diff([report.time for report in of_type(messages, "modes")])) <= 5.001
    assert not alarms(messages)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_healthy_grid_with_bad_data_raises_no_oscillation_alarm(seed):
    troubles = [
        faults.LostFrames(0.05),
        faults.Spikes(),
        faults.DeadPmu("G2", start_s=700, stop_s=1500),
        faults.CoarseFrequency(),
        faults.WildStamps(),
        faults.StuckChannel("G4.p", start_s=300),
        faults.LostLock("G3", start_s=900, stop_s=1100),
    ]
    messages = watch(GRID, seconds=2400, faults=troubles, seed=seed)
    assert [(alarm.kind, alarm.state) for alarm in alarms(messages)] == [
        ("data_loss", "raised"),
        ("data_loss", "cleared"),
    ]
    assert len(ids(messages, MODE.frequency_hz, from_s=200)) == 1
    assert not of_type(messages, "ringdown")


def test_ids_stay_with_their_shapes_when_two_frequencies_cross():
    rng, times = np.random.default_rng(0), np.arange(36000) / 10
    shapes = np.array([[1, -1, 0.1, 0], [0.1, 0, 1, -1]])
    sweeps_hz = [0.65 + 0.1 * times / 3600, 0.75 - 0.1 * times / 3600]
    swings = [
        (
            lfilter([1], [1, -0.97], rng.normal(size=(len(times), 2)) @ [1, 1j])
            * np.exp(0.2j * np.pi * np.cumsum(hz))
        ).real
        for hz in sweeps_hz
    ]
    values = 50 + 5e-4 * np.transpose(swings) @ shapes + 2e-4 * rng.normal(size=(len(times), 4))
    messages = watch_block(Block(("A.freq", "B.freq", "C.freq", "D.freq"), times, values))
    early, late = report_at(messages, 600).modes, report_at(messages, 3600).modes
    assert [mode.id for mode in late] == [mode.id for mode in early][::-1]
    assert len(late) == 2


def test_a_named_mode_carries_its_name():
    named = {"modes": [{"name": "north-south", "frequency_hz": 0.6}]}
    modes = report_at(watch(GRID, seconds=300, settings=named), 300).modes
    assert [mode for mode in modes if mode.name] == [nearest(modes, MODE.frequency_hz)]


def test_a_ringdown_is_fitted_unprompted_and_spoils_nothing():
    messages = watch(GRID, [Pulse("G1", start_s=650)], 900)
    [ringdown] = of_type(messages, "ringdown")
    assert ringdown.event_time == pytest.approx(650, abs=0.7)
    assert 650.5 < ringdown.start_time < 654
    rung, tracked = (
        nearest(ringdown.modes, MODE.frequency_hz),
        nearest(report_at(messages, 900).modes, MODE.frequency_hz),
    )
    assert rung.id == tracked.id
    assert rung.damping_pct == pytest.approx(MODE.damping_pct, abs=1)
    assert tracked.damping_pct == pytest.approx(MODE.damping_pct, abs=3)
    assert not alarms(messages)


@pytest.mark.parametrize("at", ["power", "turbine", "reactive"])
def test_a_lasting_step_raises_no_alarm(at):
    assert not alarms(watch(GRID, [Pulse("G3", -100, start_s=503, length_s=np.inf, at=at)], 900))


def test_a_gap_is_no_disturbance():
    messages = watch(GRID, faults=[faults.Gap(start_s=400, stop_s=403), faults.Gap(start_s=600, stop_s=640)])
    assert {alarm.kind for alarm in alarms(messages)} == {"data_loss"}
    assert not of_type(messages, "ringdown")
    assert len(ids(messages, MODE.frequency_hz, from_s=200)) == 1
