import pytest

from modewatch.model.channels import matching
from modewatch_sim import Damping, Forcing, Simulation, faults, random_grid, two_area
from tests.support.watching import alarms, nearest, of_type, report_at, story, watch, watch_block

pytestmark = pytest.mark.slow

GRID = two_area()
MODE = Simulation(GRID).modes()[0]
PHASORS = ("freq", "vm", "va", "im", "ia")


def forced(messages):
    return alarms(messages, "forced_oscillation")


@pytest.mark.parametrize(
    ("frequency_hz", "options", "within_s"),
    [
        (1.6, {}, 60),
        (0.06, {"amplitude": 20}, 200),
        (MODE.frequency_hz, {"amplitude": 5}, 120),
        (1.6, {"drift": 0.01}, 90),
        (0.25, {"square": True}, 100),
    ],
    ids=["off the modes", "very slow", "resonance", "drifting", "square wave"],
)
def test_forcing_makes_one_alarm_that_names_its_source_and_ends(frequency_hz, options, within_s):
    messages = watch(GRID, [Forcing("G3", frequency_hz, start_s=620, stop_s=1300, **options)], 1600)
    first, *between, last = forced(messages)
    assert {alarm.id for alarm in forced(messages)} == {first.id}
    assert 620 < first.time < 620 + within_s
    assert first.since == pytest.approx(620, abs=40)
    assert first.frequency_hz == pytest.approx(frequency_hz, rel=0.02)
    assert len(between) <= 1
    assert {first.source, last.source} - {None} == {"G3"} == {last.ranking[0].station}
    assert last.state == "cleared"
    assert 1300 < last.time < 1420
    assert not alarms(messages, "low_damping")
    for time in (1290, 1590):
        mode = nearest(report_at(messages, time).modes, MODE.frequency_hz)
        assert mode.damping_pct == pytest.approx(MODE.damping_pct, abs=3.5)


def test_taking_out_a_resonance_leaves_its_modes_damping_unbiased():
    event = Forcing("G3", MODE.frequency_hz, 10, start_s=620)
    reports = [report_at(watch(GRID, [event], 1300, seed=seed), 1300) for seed in range(4)]
    found = [nearest(report.modes, MODE.frequency_hz).damping_pct for report in reports]
    assert sum(found) / len(found) == pytest.approx(MODE.damping_pct, abs=1.2)


@pytest.mark.parametrize("seed", [210, 282, 217, 227])
def test_lost_damping_that_swings_steadily_for_a_while_is_not_called_forced(seed):
    flaws = [faults.LostFrames(0.002), faults.Spikes(5e-5)]
    messages = watch(random_grid(6, seed=seed), [Damping(1.5, start_s=900)], 1562, seed=seed, faults=flaws)
    assert {alarm.kind for alarm in alarms(messages)} - {"high_amplitude"} == {"low_damping"}


@pytest.mark.parametrize("seed", [1301, 1313])
def test_a_verdict_outlasts_the_samples_of_its_onset(seed):
    grid, flaws = random_grid(6, seed=seed), [faults.LostFrames(0.002), faults.Spikes(5e-5)]
    event = Forcing("S1", Simulation(grid).modes()[0].frequency_hz, 10, start_s=900, drift=0.003)
    messages = watch(grid, [event], 1562, seed=seed, faults=flaws)
    assert story(messages, "forced_oscillation") == [("raised", "warning")]
    assert not alarms(messages, "low_damping")


@pytest.mark.parametrize("seed", range(2))
def test_a_square_waves_harmonics_are_listed_and_are_no_modes(seed):
    report = report_at(watch(GRID, [Forcing("G1", 0.25, start_s=300, square=True)], 900, seed=seed), 900)
    [line] = report.forced
    assert line.harmonics[:2] == pytest.approx([0.75, 1.25], abs=0.01)
    assert min(mode.damping_pct for mode in report.modes) > 5


@pytest.mark.parametrize(("frequency_hz", "square"), [(1.6, False), (1.0, False), (0.25, True)])
def test_a_line_is_no_mode_once_it_is_called_forced(frequency_hz, square):
    messages = watch(GRID, [Forcing("G3", frequency_hz, start_s=620, square=square)], 800)
    after = [report for report in of_type(messages, "modes") if report.time > forced(messages)[0].time + 15]
    assert min(mode.damping_pct for report in after for mode in report.modes) > 2


def test_two_sources_at_once_are_told_apart():
    events = [Forcing("G1", 0.25, start_s=300), Forcing("G4", 1.6, start_s=300)]
    messages = watch(GRID, events, 600)
    assert {round(a.frequency_hz, 2): a.source for a in forced(messages)} == {0.25: "G1", 1.6: "G4"}
    assert len({alarm.id for alarm in forced(messages)}) == 2


@pytest.mark.parametrize(("frequency_hz", "amplitude"), [(1.6, 10), (MODE.frequency_hz, 10)])
def test_forcing_that_is_there_from_the_first_sample(frequency_hz, amplitude):
    messages = watch(GRID, [Forcing("G2", frequency_hz, amplitude)], 700)
    assert forced(messages)[0].time < 300
    assert forced(messages)[-1].source == "G2"
    assert not alarms(messages, "low_damping")
    mode = nearest(report_at(messages, 700).modes, MODE.frequency_hz)
    assert mode.damping_pct == pytest.approx(MODE.damping_pct, abs=3.5)


@pytest.mark.parametrize(
    ("frequency_hz", "rate_hz", "quantities"),
    [(4.4, 30, ("freq", "p", "q")), (13, 30, ("vm", "p")), (24.3, 60, PHASORS)],
)
def test_an_inverters_line_is_seen_and_its_alias_is_no_mode(frequency_hz, rate_hz, quantities):
    event = Forcing("G1", frequency_hz, 5, at="inverter", start_s=200, stop_s=500)
    messages = watch(GRID, [event], 620, rate_hz=rate_hz, quantities=quantities)
    assert [alarm.state for alarm in forced(messages) if alarm.state != "changed"] == ["raised", "cleared"]
    assert forced(messages)[0].time < 250
    assert forced(messages)[0].frequency_hz == pytest.approx(frequency_hz, abs=0.02)
    assert {alarm.source for alarm in forced(messages)} <= {None, "G1"}
    assert not alarms(messages, "low_damping")


def test_the_source_is_found_from_voltage_and_current_phasors():
    messages = watch(GRID, [Forcing("G4", 1.6, start_s=200)], 330, quantities=PHASORS)
    assert forced(messages)[-1].source == "G4"
    assert "G4" in forced(messages)[-1].text


@pytest.mark.parametrize("seed", range(4))
def test_a_source_without_a_pmu_gets_no_name(seed):
    grid = random_grid(8, seed=seed)
    frequency_hz = Simulation(grid).modes()[seed % 3].frequency_hz * (1 + seed // 2 / 5)
    block = Simulation(grid, [Forcing("S1", frequency_hz, 20, start_s=200)], seed=seed).record(450)
    hidden = matching(block.channels, ["S1.*"])
    seen = block.columns([index for index in range(len(block.channels)) if index not in hidden])
    assert {alarm.source for alarm in forced(watch_block(seen))} == {None}
    assert forced(watch_block(block))[-1].source == "S1"


def test_frequencies_alone_cannot_name_a_source():
    [alarm] = forced(watch(GRID, [Forcing("G1", 1.6, 30, start_s=200)], 330, quantities=("freq",)))
    assert (alarm.source, alarm.ranking) == (None, [])


def test_an_alarm_stands_while_the_monitor_is_blind():
    event, gap = Forcing("G3", 1.6, start_s=200), faults.Gap(start_s=400, stop_s=560)
    messages = watch(GRID, [event], 800, faults=[gap])
    assert story(messages, "forced_oscillation") == [("raised", "warning")]
    assert not alarms(messages, "low_damping")


def test_a_weak_mode_is_still_found_beside_a_forced_line():
    messages = watch(GRID, [Forcing("G3", 1.6, start_s=200), Damping(1.0, start_s=600)], 1000)
    assert 600 < alarms(messages, "low_damping")[0].time < 900
    assert story(messages, "forced_oscillation") == [("raised", "warning")]
