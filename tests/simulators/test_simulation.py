"""The samples must show the modes that the simulator states. The fits here share nothing with it."""

import numpy as np
import pytest
from scipy.linalg import hankel
from scipy.signal import welch

from modewatch import InputError
from modewatch.model.block import join
from modewatch_sim import (
    Damping,
    Forcing,
    Port,
    Pulse,
    Simulation,
    Split,
    pmu,
    random_grid,
    scenario,
    staged,
    two_area,
)
from modewatch_sim.grids.special import with_inverter
from modewatch_sim.scenarios import SCENARIOS


def column(block, channel):
    return block.values[:, block.channels.index(channel)]


def swing(block, quantity="freq"):
    return column(block, f"G3.{quantity}") - column(block, f"G1.{quantity}")


def nearest_pole(decay, rate_hz, frequency_hz, order):
    """Frequency and damping by the matrix pencil."""
    rows = len(decay) // 2
    basis = np.linalg.svd(hankel(decay[:rows], decay[rows - 1 :]), full_matrices=False)[0][:, :order]
    poles = np.log(np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:]).astype(complex)) * rate_hz
    pole = poles[np.abs(poles - 2j * np.pi * frequency_hz).argmin()]
    return pole.imag / (2 * np.pi), -100 * pole.real / abs(pole)


def tone(block, signal, frequency_hz):
    window = np.hanning(len(block))
    turns = np.exp(-2j * np.pi * frequency_hz * block.times)
    return 2 * (window * (signal - signal.mean()) * turns).sum() / window.sum()


@pytest.mark.parametrize("rate_hz", [10, 25, 60])
@pytest.mark.parametrize("damping_pct", [9.0, 1.5, -1.0])
def test_a_ringdown_has_the_stated_mode_at_any_rate(rate_hz, damping_pct):
    events = [Damping(damping_pct), Pulse("G1", start_s=1)]
    simulation = Simulation(two_area(), events, rate_hz=rate_hz, ambient=0, noise=0)
    simulation.record(4)
    mode = simulation.modes()[0]
    found = nearest_pole(swing(simulation.record(12)), rate_hz, mode.frequency_hz, order=14)
    assert mode.damping_pct == pytest.approx(damping_pct)
    assert found == pytest.approx((mode.frequency_hz, damping_pct), abs=0.002)


def test_ambient_data_has_the_stated_mode_and_shape():
    simulation = Simulation(two_area(), [Damping(3.0)], quantities=["freq"], seed=1)
    block, mode = simulation.record(7200), simulation.modes()[0]
    signal = swing(block) - swing(block).mean()
    covariances = np.array([signal[lag:] @ signal[: len(signal) - lag] for lag in range(5, 100)])
    frequency_hz, damping_pct = nearest_pole(covariances, 10, mode.frequency_hz, order=2)
    assert frequency_hz == pytest.approx(mode.frequency_hz, abs=0.003)
    assert damping_pct == pytest.approx(3.0, abs=0.4)  # the statistical limit is 0.11

    spectra = np.fft.rfft(block.values, axis=0)
    near = spectra[np.abs(np.fft.rfftfreq(len(block), 0.1) - mode.frequency_hz) < 0.005]
    shape = near.T @ near[:, 2].conj()
    assert shape / shape[2] == pytest.approx(list(mode.shape.values()), abs=0.08)


def test_frequency_is_the_rate_of_the_angle():
    block = Simulation(two_area(), [Pulse("G1", start_s=0)], rate_hz=120, ambient=0, noise=0).record(10)
    slope_hz = np.gradient(column(block, "G1.va"), block.times) / 360
    assert np.abs(slope_hz).max() > 0.02
    assert (column(block, "G1.freq") - 60)[120:-1] == pytest.approx(slope_hz[120:-1], abs=1e-4)


def test_currents_carry_the_same_power():
    powers, currents = (
        Simulation(two_area(), quantities=quantities, noise=0).record(5)
        for quantities in (pmu.POWERS, pmu.CURRENTS)
    )
    vm, va, im, ia = (column(currents, f"G2.{quantity}") for quantity in ("vm", "va", "im", "ia"))
    expected = column(powers, "G2.p") + 1j * column(powers, "G2.q")
    assert vm * im * np.exp(1j * np.radians(va - ia)) == pytest.approx(expected)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_samples_do_not_depend_on_the_size_of_the_blocks(name):
    def run():
        return Simulation(two_area(), scenario(name, two_area(), start_s=5), rate_hz=30, seed=3)

    whole, pieces = run().record(15), join(list(run().blocks(15, block_s=0.23)))
    assert np.array_equal(whole.times, pieces.times)
    assert pieces.values == pytest.approx(whole.values, abs=1e-9)


def test_a_scenario_changes_nothing_before_it_begins():
    grid = random_grid()
    healthy = Simulation(grid, rate_hz=30).record(20).values
    for name in set(SCENARIOS) - {"ambient", "no-mode"}:
        change = Simulation(grid, scenario(name, grid, start_s=10), rate_hz=30).record(20).values - healthy
        assert np.abs(change[:300]).max() < 1e-4, name
        assert np.abs(change[300:]).max() > 1e-2, name


def spectrum_after_the_event(name):
    simulation = staged(name, start_s=0, quantities=["freq"])
    block = simulation.record(1800)
    return block, *welch(block.values, simulation.rate_hz, nperseg=round(50 * simulation.rate_hz), axis=0)


def test_the_common_mode_is_a_slow_peak_in_which_the_pmus_swing_together():
    block, hz, power = spectrum_after_the_event("common-mode")
    assert hz[power[:, 0].argmax()] == pytest.approx(0.22, abs=0.02)
    assert np.corrcoef(block.values.T).min() > 0.99


@pytest.mark.parametrize("ratio", [2, 3, 5])
def test_the_inverters_mode_is_that_of_its_control_loop_on_a_reactance(ratio):
    grid = with_inverter(short_circuit_ratio=ratio)
    gain = grid.inverters[0].gain_mvar / 100 * (1 / ratio + 0.03)  # G1 and G2 add about 0.03 pu
    roots = np.roots(np.polyadd(np.polymul([1, 1], np.polymul([0.02, 1], [0.03, 1])), [gain]))
    pole, mode = roots[roots.imag.argmax()], Simulation(grid).modes()[-1]
    assert mode.frequency_hz == pytest.approx(pole.imag / (2 * np.pi), rel=0.03)
    assert mode.damping_pct == pytest.approx(-100 * pole.real / abs(pole), abs=1, rel=0.1)


def test_the_pulsing_load_jumps_by_60_mw_at_its_own_station():
    power = column(staged("pulsing-load", start_s=0).record(100), "DATA.p")
    assert np.subtract(*np.quantile(power, [0.75, 0.25])) == pytest.approx(60, rel=0.1)


def test_a_split_parts_frequencies_and_angles_alike_and_ends_in_phase():
    split = Split(("G3", "G4"), 0.21, start_s=10, length_s=30)
    parted, whole = (Simulation(two_area(), events).record(60) for events in ([split], []))
    hertz = swing(parted) - swing(whole)
    turns = np.unwrap(swing(parted, "va") - swing(whole, "va"), period=360) / 360
    assert hertz[[90, 250, 590]] == pytest.approx([0, 0.2, 0], abs=1e-9)
    assert turns == pytest.approx(np.cumsum(hertz) / 10, abs=0.02)
    assert turns[-1] == pytest.approx(6)


def test_the_fast_resonance_is_the_largest_peak_above_the_slow_wander():
    _, hz, power = spectrum_after_the_event("fast-resonance")
    assert 3.5 < hz[hz > 0.3][power[hz > 0.3, -1].argmax()] < 4.3


def test_without_a_mode_the_spectrum_only_falls():
    _, hz, power = spectrum_after_the_event("no-mode")
    falling = power[hz >= 0.04, 0]
    assert (falling / np.minimum.accumulate(falling)).max() < 2.5  # the estimate's own scatter


@pytest.mark.parametrize(("ramp_from", "halfway"), [(0, 0.5), (0.01, 0.1)])
def test_a_ramp_rises_evenly_or_exponentially(ramp_from, halfway):
    forcing = Forcing("G1", 1.5, start_s=0, ramp_s=400, ramp_from=ramp_from)
    block = Simulation(two_area(), [forcing], ambient=0, noise=0).record(500)
    middle, end = (block.rows(np.abs(block.times - at_s) < 5) for at_s in (200, 490))
    sizes = [abs(tone(part, column(part, "G1.p"), 1.5)) for part in (middle, end)]
    assert sizes[0] / sizes[1] == pytest.approx(halfway, rel=0.02)


def test_energy_flows_out_of_the_forced_station_only():
    simulation = Simulation(two_area(), [Forcing("G2", 0.58)], ambient=0, noise=0)
    block = simulation.record(100)

    def energy(station):
        p, q, va, vm = (tone(block, column(block, f"{station}.{x}"), 0.58) for x in ("p", "q", "va", "vm"))
        return (p * np.conj(va) * np.pi / 180 + q * np.conj(vm)).imag

    assert [energy(station) > 0 for station in simulation.grid.stations] == [False, True, False, False]


def test_a_square_wave_has_odd_harmonics_only():
    block = Simulation(two_area(), [Forcing("G1", 0.25, square=True)], ambient=0, noise=0).record(200)
    first, second, third = (abs(tone(block, column(block, "G1.p"), 0.25 * n)) for n in (1, 2, 3))
    assert min(first, third) > 1
    assert second < 0.01


def test_the_true_phasor_is_what_the_mode_adds():
    simulation = Simulation(two_area(), [Damping(0.0), Pulse("G1", start_s=0)], ambient=0, noise=0)
    simulation.record(150)  # every other mode dies out
    block = simulation.step(50)
    phasors = simulation.phasors("G3.freq")[:, 0]
    assert np.abs(phasors).min() > 0.005
    assert phasors.real == pytest.approx(column(block, "G3.freq") - 60, abs=1e-5)


def test_the_actuator_acts_like_a_pulse_at_its_port():
    driven = Simulation(two_area(), actuator=Port("B7", "power"))
    driven.step(11)
    driven.command = 50
    pulsed = Simulation(two_area(), [Pulse("B7", 50, start_s=1, length_s=99)])
    pulsed.step(11)
    assert driven.step(30).values == pytest.approx(pulsed.step(30).values)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"events": [Forcing("G1", 6.0)]}, "twice the frequency"),
        ({"events": [Forcing("G9", 1.0)]}, "no station 'G9'"),
        ({"events": [Forcing("B7", 1.0)]}, "B7 has no turbine"),
        ({"events": [Damping(1.0, mode=3)]}, "modes are 0 to 2"),
        ({"rate_hz": 0}, "take 1 to 240"),
        ({"quantities": ["speed"]}, "choose among"),
    ],
)
def test_what_cannot_be_simulated_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Simulation(two_area(), **options)
