"""Blanks holes, spikes, stuck values and wild channels, and unwraps angles. It never looks ahead."""

from collections import Counter

import numpy as np

from modewatch.conditioning.layout import carry
from modewatch.kernels import Step, kernel, part, step_of
from modewatch.model.block import Block, Flags, Floats, Ints
from modewatch.model.channels import ANGLES, Channel

SPIKE_RATIO = 12.0  # times the mean step from sample to sample
SPIKE_SAMPLES = 2  # what stays away for longer is the grid's own doing
SPIKE_QUANTA = 2.5  # a step of one or two of a coarse number format's smallest is no spike
DOUBT_KEPT = 0.75  # from sample to sample: a fast swing keeps passing its old value, but is no row of spikes
LEARN_SAMPLES = 50
STUCK_S = 20.0
COINCIDENCE = 1e-4  # a station that is less likely to repeat itself by chance has sent an old sample again
STILL_S, STILL_CHANCE = 0.25, 0.04  # even in a coarse format, three channels do not stand still for so long
DEAD_HZ = 65.536  # what some concentrators send for a PMU that is gone
LARGEST = 1e15
# A channel that moves by more than this from sample to sample, on average, measures no grid.
# A random angle moves 90°. The limits for current and power hold in the smallest units, A and W.
WILD_STEPS = {"freq": 2, "va": 45, "im": 10**6, "p": 10**10, "q": 10**10}
WILD_VOLTAGE = 0.25  # of its value, since its unit is not known

CAUSES = ("missing", "spike", "stuck", "unlocked")
_MISSING, _SPIKE, _STUCK, _UNLOCKED = range(4)
_GUARDS = _FREQUENCY, _VOLTAGE, _STATION, _SPARE = range(4)
_STATE = _VALUE, _TIME, _SLOPE, _STEP, _SEEN, _DOUBTED, _RAW, _CHANGED, _QUANTUM = range(9)


class Cleaner:
    """Screens each channel against its own last few samples, and counts what it blanks by cause."""

    def __init__(self) -> None:
        self.channels: tuple[str, ...] = ()
        self.state = np.zeros((len(_STATE), 0))
        self.counts = np.zeros(len(CAUSES), np.int64)
        self.angles = np.zeros(0, bool)
        self.guards = np.zeros((len(_GUARDS), 0), np.int16)
        """For each channel: the columns of its frequency and voltage or -1, its station's number, and whether
        it is a spare input if it stays at zero."""
        self.wild_steps = np.zeros(0, np.float32)

    def clean(self, block: Block, rate_hz: float) -> tuple[Floats, Ints]:
        """The values, and for each snapshot how many were blanked by each of the CAUSES."""
        if block.channels is not self.channels and block.channels != self.channels:
            self._arrange(block.channels)
        self.channels = block.channels
        values, blanked = block.values, np.zeros((len(block.times), len(CAUSES)), np.int64)
        if block.unlocked is not None:
            drifting = block.unlocked & self.angles & np.isfinite(values)
            values = np.where(drifting, np.nan, values)
            blanked[:, _UNLOCKED] = drifting.sum(axis=1)
            blanked[:, _MISSING] = -blanked[:, _UNLOCKED]
            self.counts += blanked.sum(axis=0)
        cleaned = np.empty(values.shape)
        self.step(block.times, values, rate_hz, cleaned, blanked)()
        return cleaned, blanked

    def step(self, times: Floats, values: Floats, rate_hz: float, cleaned: Floats, blanked: Ints) -> Step:
        """Fills `cleaned` and adds to `blanked`. It holds for as long as the channels stay the same."""
        state = (self.angles, self.guards, self.wild_steps, self.state, self.counts)
        return step_of(_clean, times, values, float(rate_hz), *state, cleaned, blanked)

    def _arrange(self, names: tuple[str, ...]) -> None:
        self.state, self.channels = carry(self.state, self.channels, names, 0.0), names
        channels = [Channel.parse(name) for name in names]
        self.angles = np.array([channel.quantity in ANGLES for channel in channels], bool)
        # A frequency or a voltage of zero marks a hole in all that was measured with it.
        places = {channel: index for index, channel in enumerate(channels)}
        frequencies, voltages = (
            [places.get(Channel(*c[:2], q), places.get(Channel(c.station, "", q), -1)) for c in channels]
            for q in ("freq", "vm")
        )
        stations = np.unique([channel.station for channel in channels], return_inverse=True)[1]
        self.wild_steps = np.array([WILD_STEPS.get(c.quantity, np.inf) for c in channels], np.float32)
        # A power of zero is an open line, and a station's only angle may be the reference of the others.
        angles = Counter(channel.station for channel in channels if channel.quantity == "va")
        spare = [channel.quantity == "va" and angles[channel.station] > 1 for channel in channels]
        self.guards = np.array([frequencies, voltages, stations, spare], np.int16)


@kernel(
    "f8[::1], f8[:, ::1], f8, b1[::1], i2[:, ::1], f4[::1], f8[:, ::1], i8[::1], f8[:, ::1], i8[:, ::1]",
    brief=True,
)
def _clean(
    times: Floats,
    values: Floats,
    rate_hz: float,
    angles: Flags,
    guards: Ints,
    wild_steps: Floats,
    state: Floats,
    totals: Ints,
    cleaned: Floats,
    counts: Ints,
) -> None:
    chances = np.empty(values.shape[1])
    for k in range(len(times)):
        _mark_holes(values[k], guards, cleaned[k])
        _chance_of_repeat(times[k], values[k], guards[_STATION], state, chances)
        found = _screen(times[k], cleaned[k], rate_hz, angles, guards, wild_steps, chances, state)
        for cause in range(len(found)):
            counts[k, cause] += found[cause]
            totals[cause] += found[cause]


@part
def _mark_holes(values: Floats, guards: Ints, marked: Floats) -> None:
    for c in range(len(values)):
        frequency = values[guards[_FREQUENCY, c]] if guards[_FREQUENCY, c] >= 0 else 1.0
        voltage = values[guards[_VOLTAGE, c]] if guards[_VOLTAGE, c] >= 0 else 1.0
        is_hole = (frequency == 0) | (voltage == 0) | (abs(frequency - DEAD_HZ) < 1e-4)
        marked[c] = values[c] if (abs(values[c]) < LARGEST) & ~is_hole else np.nan


@part
def _chance_of_repeat(time: float, values: Floats, stations: Ints, state: Floats, chances: Floats) -> None:
    """For each channel: how likely it is that all its station's values are the last ones again.

    That is infinite if they are not. A concentrator may fill in for a slow or absent PMU in that way, and the
    steps would pass for a swing.
    """
    repeats = 0
    for c in range(len(stations)):
        repeats += values[c] == state[_RAW, c]
        chances[c] = 1
    if not repeats:
        return
    by_station = chances.copy()
    for c in range(len(stations)):
        raw, quantum = values[c], state[_QUANTUM, c]
        if raw != state[_RAW, c] and not np.isnan(raw):
            by_station[stations[c]] = np.inf
        elif raw == state[_RAW, c] and quantum > 0:
            most = STILL_CHANCE if time - state[_CHANGED, c] > STILL_S else 1.0
            by_station[stations[c]] *= min(quantum / max(state[_STEP, c], quantum), most)
    for c in range(len(stations)):
        chances[c] = by_station[stations[c]]


@part
def _screen(
    time: float,
    row: Floats,
    rate_hz: float,
    angles: Flags,
    guards: Ints,
    wild_steps: Floats,
    chances: Floats,
    state: Floats,
) -> tuple[int, int, int]:
    """Blanks and unwraps one snapshot in place. Gives how many are missing, spikes and stuck.

    Every channel takes every step, and keeps its old state where a step does not apply. Without branches the
    processor does several channels at once.
    """
    values, times, slopes, steps, seens = (
        state[_VALUE],
        state[_TIME],
        state[_SLOPE],
        state[_STEP],
        state[_SEEN],
    )
    doubts, raws, changes, quanta = state[_DOUBTED], state[_RAW], state[_CHANGED], state[_QUANTUM]
    missing = spikes = stuck = 0
    for c in range(len(row)):
        raw, seen, slope, step, quantum = row[c], seens[c], slopes[c], steps[c], quanta[c]
        last_raw, last_time, changed, doubted, is_angle = raws[c], times[c], changes[c], doubts[c], angles[c]
        is_there, is_first = raw == raw, seen == 0
        last = values[c]
        last = raw if is_there & is_first else last
        change = abs(raw - last_raw)
        is_finer = ~is_first & (change > 0) & ~((quantum > 0) & (quantum <= change))
        quantum = change if is_finer else quantum

        is_true_zero = (raw == 0) & (guards[_SPARE, c] == 0)
        is_afresh = is_first | (abs(time - last_time) > 1e7)
        has_moved = is_there & ((raw != last_raw) | is_true_zero | is_afresh)
        is_stuck = is_there & ~has_moved & ((time - changed > STUCK_S) | (chances[c] < COINCIDENCE))

        periods = min(max((time - last_time) * rate_hz, 1.0), rate_hz)
        expected = last + slope * periods
        value = raw - 360 * np.rint((raw - expected) / 360) if is_angle else raw
        drift = (value - expected) / periods
        limit = max(SPIKE_RATIO * step, SPIKE_QUANTA * quantum)
        is_off = is_there & ~is_stuck & (seen >= LEARN_SAMPLES / 2) & (step > 0) & (abs(drift) > limit)
        is_spike = is_off & (doubted < SPIKE_SAMPLES)
        is_taken = is_there & ~is_stuck & ~is_spike

        step = 2 * abs(drift) / SPIKE_RATIO if is_off & is_taken else step
        step = step + (abs(drift) - step) / seen if is_taken & ~is_first else step
        # An angle turns steadily when the frequency is off nominal.
        turn = slope + drift / min(seen, rate_hz / 2)
        slope = turn - 360 * np.rint(turn / 360) if is_taken & ~is_first & is_angle else slope
        wild_step = np.float64(wild_steps[c])
        wild_step = WILD_VOLTAGE * abs(raw) if guards[_VOLTAGE, c] == c else wild_step
        is_wild = is_taken & (step > wild_step)

        row[c], slopes[c], steps[c], quanta[c] = (
            value if is_taken & ~is_wild else np.nan,
            slope,
            step,
            quantum,
        )
        raws[c], changes[c] = raw if has_moved else last_raw, time if has_moved else changed
        values[c], times[c] = value if is_taken else last, time if is_taken else last_time
        seens[c] = min(seen + 1, LEARN_SAMPLES) if is_taken else seen
        doubts[c] = doubted * DOUBT_KEPT if is_taken else doubted + is_spike
        missing, spikes, stuck = missing + (not is_there), spikes + (is_spike | is_wild), stuck + is_stuck
    return missing, spikes, stuck
