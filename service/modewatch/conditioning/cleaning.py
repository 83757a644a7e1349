"""Blanks holes, spikes, stuck values and wild channels, and unwraps angles. It never looks ahead."""

from collections import Counter

import numpy as np

from modewatch.conditioning.layout import carry
from modewatch.kernels import kernel, part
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
_GUARDS = _FREQUENCY, _VOLTAGE, _STATION, _WILD_STEP, _SPARE = range(5)
_STATE = _VALUE, _TIME, _SLOPE, _STEP, _SEEN, _DOUBTED, _RAW, _CHANGED, _QUANTUM = range(9)


class Cleaner:
    """Screens each channel against its own last few samples, and counts what it blanks by cause."""

    def __init__(self) -> None:
        self.channels: tuple[str, ...] = ()
        self.state = np.zeros((len(_STATE), 0))
        self.counts = np.zeros(len(CAUSES), np.int64)
        self.angles = np.zeros(0, bool)
        self.guards = np.zeros((len(_GUARDS), 0), np.int64)
        """For each channel: the columns of its frequency and voltage or -1, its station's number, its wild
        step or 0, and whether it is a spare input if it stays at zero."""

    def clean(self, block: Block, rate_hz: float) -> tuple[Floats, Ints]:
        """The values, and for each snapshot how many were blanked by each of the CAUSES."""
        is_new = block.channels is not self.channels and block.channels != self.channels
        if is_new or len(self.guards) < len(_GUARDS):  # a saved state may have fewer
            self._arrange(block.channels)
        self.channels = block.channels
        values, blanked = block.values, np.zeros((len(block.times), len(CAUSES)), np.int64)
        if block.unlocked is not None:
            drifting = block.unlocked & self.angles & np.isfinite(values)
            values = np.where(drifting, np.nan, values)
            blanked[:, _UNLOCKED] = drifting.sum(axis=1)
            blanked[:, _MISSING] = -blanked[:, _UNLOCKED]
        state = (self.angles, self.guards, self.state)
        return _clean(block.times, values, float(rate_hz), *state, blanked, self.counts), blanked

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
        wild_steps = [WILD_STEPS.get(channel.quantity, 0) for channel in channels]
        # A power of zero is an open line, and a station's only angle may be the reference of the others.
        angles = Counter(channel.station for channel in channels if channel.quantity == "va")
        spare = [channel.quantity == "va" and angles[channel.station] > 1 for channel in channels]
        self.guards = np.array([frequencies, voltages, stations, wild_steps, spare], np.int64)


@part
def _chance_of_repeat(
    time: float, values: Floats, row: int, stations: Ints, state: Floats, chances: Floats
) -> None:
    """By station: how likely it is that all its values are the last ones again, or infinite if they are not.

    A concentrator may fill in for a slow or absent PMU in that way, and the steps would pass for a swing.
    """
    for c in range(len(stations)):
        chances[c] = 1
    for c in range(len(stations)):
        raw, quantum = values[row, c], state[_QUANTUM, c]
        if raw != state[_RAW, c] and not np.isnan(raw):
            chances[stations[c]] = np.inf
        elif raw == state[_RAW, c] and quantum > 0:
            most = STILL_CHANCE if time - state[_CHANGED, c] > STILL_S else 1.0
            chances[stations[c]] *= min(quantum / max(state[_STEP, c], quantum), most)


@kernel("f8[::1], f8[:, ::1], f8, b1[::1], i8[:, ::1], f8[:, ::1], i8[:, ::1], i8[::1]", brief=True)
def _clean(
    times: Floats,
    values: Floats,
    rate_hz: float,
    angles: Flags,
    guards: Ints,
    state: Floats,
    counts: Ints,
    totals: Ints,
) -> Floats:
    cleaned, chances = np.empty(values.shape), np.empty(values.shape[1])
    stations = guards[_STATION]
    for k in range(len(times)):
        time = times[k]
        _chance_of_repeat(time, values, k, stations, state, chances)
        for c in range(values.shape[1]):
            raw, cleaned[k, c] = values[k, c], np.nan
            frequency = values[k, guards[_FREQUENCY, c]] if guards[_FREQUENCY, c] >= 0 else 1.0
            voltage = values[k, guards[_VOLTAGE, c]] if guards[_VOLTAGE, c] >= 0 else 1.0
            if not abs(raw) < LARGEST or frequency == 0 or voltage == 0 or abs(frequency - DEAD_HZ) < 1e-4:
                counts[k, _MISSING] += 1
                continue
            if state[_SEEN, c] == 0:
                state[_VALUE, c] = raw
            change = abs(raw - state[_RAW, c])
            if state[_SEEN, c] and change > 0 and not 0 < state[_QUANTUM, c] <= change:
                state[_QUANTUM, c] = change
            true_zero = raw == 0 and not guards[_SPARE, c]
            afresh = state[_SEEN, c] == 0 or abs(time - state[_TIME, c]) > 1e7
            if raw != state[_RAW, c] or true_zero or afresh:
                state[_RAW, c], state[_CHANGED, c] = raw, time
            elif time - state[_CHANGED, c] > STUCK_S or chances[stations[c]] < COINCIDENCE:
                counts[k, _STUCK] += 1
                continue
            steps = min(max((time - state[_TIME, c]) * rate_hz, 1.0), rate_hz)
            expected = state[_VALUE, c] + state[_SLOPE, c] * steps
            value = raw - 360 * np.rint((raw - expected) / 360) if angles[c] else raw
            error = abs(value - expected) / steps
            limit = max(SPIKE_RATIO * state[_STEP, c], SPIKE_QUANTA * state[_QUANTUM, c])
            if state[_SEEN, c] >= LEARN_SAMPLES / 2 and state[_STEP, c] > 0 and error > limit:
                if state[_DOUBTED, c] < SPIKE_SAMPLES:
                    state[_DOUBTED, c] += 1
                    counts[k, _SPIKE] += 1
                    continue
                state[_STEP, c] = 2 * error / SPIKE_RATIO
            if state[_SEEN, c]:
                state[_STEP, c] += (error - state[_STEP, c]) / state[_SEEN, c]
                if angles[c]:  # they turn steadily when the frequency is off nominal
                    state[_SLOPE, c] += (value - expected) / steps / min(state[_SEEN, c], rate_hz / 2)
                    state[_SLOPE, c] -= 360 * np.rint(state[_SLOPE, c] / 360)
            state[_SEEN, c] = min(state[_SEEN, c] + 1, LEARN_SAMPLES)
            state[_VALUE, c], state[_TIME, c] = value, time
            state[_DOUBTED, c] *= DOUBT_KEPT
            wild_step = (
                WILD_VOLTAGE * abs(raw) if guards[_VOLTAGE, c] == c else guards[_WILD_STEP, c] or np.inf
            )
            if state[_STEP, c] > wild_step:
                counts[k, _SPIKE] += 1
                continue
            cleaned[k, c] = value
        for cause in range(len(totals)):
            totals[cause] += counts[k, cause]
    return cleaned
