"""How large is it? A swing's size in each signal, in units that an operator knows, beside the levels."""

from typing import NamedTuple

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.ring import Singles
from modewatch.conditioning.signals import Signals
from modewatch.kernels import FUSED, kernel, part
from modewatch.model.block import Complexes, Flags, Floats, Ints
from modewatch.model.channels import matching
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations.narrowband import block_rows, envelope, median, onset, rotation, step_gain

HOLD_S, HOLD_CYCLES = 15.0, 6.0  # how long a swing must last: a step, a dip or a drift has no cycles
THROUGHOUT = 0.4  # its first size beside its largest: no mode grows faster
NOT_DYING = 0.7  # its last size beside its largest in that time. A mode at 2 % falls to less
CLEAR_DB = 12.0  # over the spectrum beside it, in a signal whose size is to count
SLOPE_BIN, SIDE_BINS = 0.5, (-4.6, -3.8, -3.0, -2.2, 2.2, 3.0, 3.8, 4.6)
_BINS = np.array([0, 0, 0, 0, -SLOPE_BIN, SLOPE_BIN, *SIDE_BINS])  # of each probe in `_probe`
WHOLE_COVER, HALF_COVER = 0.5, 0.3  # of a window's weight. A gap of two seconds can take most of a half's
SECOND_STATION = 0.25  # of the least level: so much elsewhere shows that the grid swings, not one load
MIN_QUIET_S = 25.0  # before an onset, to know the earlier size
MIN_QUIET_SHARE = 0.25  # of all the samples: in a long stretch, some part is quiet by chance
QUIET_CYCLES = 6.0  # a healthy mode can lie at half its usual size for so long

BANDS_HZ = {"governor": (0.0, 0.15), "inter_area": (0.15, 1.0), "local": (1.0, 5.0), "fast": (5.0, np.inf)}
MW_PER = {"MW": 1.0, "kW": 1e-3, "W": 1e-6}
WATTS_FROM = 1e5  # no terminal carries so many MW
VOLTS_FROM, KILOVOLTS_FROM = 2000.0, 2.0  # no grid has so many kV, nor so many per unit
UNITS = {"freq": "mHz", "va": "mHz", "vm": "%", "p": "MW", "q": "Mvar"}


class Scales(NamedTuple):
    """For each signal. All are NaN where its unit is unknown."""

    per_unit: Floats
    """From the ring's numbers to mHz, per cent or MW."""
    levels: Floats
    """Least, warning and critical × signals, in the ring's numbers."""


class Swing(NamedTuple):
    """One frequency in each signal, over the last few cycles, in the ring's numbers."""

    phasors: Complexes
    contrast_db: Floats
    sizes: Floats
    """Peak size. Zero where it does not stand clear of the noise."""
    sustained: Floats
    """The least that it has been, unless it has only just begun or is dying away."""
    offsets: Floats
    """How many cycles more it makes in that time than the frequency would have it."""


def hold_s(frequency_hz: float) -> float:
    return max(HOLD_S, HOLD_CYCLES / frequency_hz)


def scales(buffers: SignalBuffers, settings: ZoneSettings) -> Scales:
    signals, kinds = buffers.signals, (settings.size_mhz, settings.size_voltage_pct, settings.size_mw)
    per_unit = np.where(signals.voltages, 100 / np.maximum(np.abs(buffers.levels), 1e-30), np.nan)
    per_unit[signals.in_hertz] = 1000
    if signals.powers.any():
        np.copyto(per_unit, megawatts_per_unit(signals, buffers.levels, settings), where=signals.powers)
    levels = np.array([(own.least, own.warning, own.critical) for own in kinds]).T
    return Scales(per_unit, levels.take(signals.voltages + 2 * signals.powers, axis=1) / per_unit)


def with_limits(
    levels: Floats, frequency_hz: float, buffers: SignalBuffers, settings: ZoneSettings
) -> Floats:
    """The levels at one frequency, where the user has set limits for single channels."""
    for limit in settings.amplitude_limits:
        low_hz, high_hz = BANDS_HZ[limit.band]
        if low_hz <= frequency_hz < high_hz:
            own, levels = matching(buffers.signals.names, limit.channels), levels.copy()
            rms = np.array([[limit.warning_rms], [limit.warning_rms], [limit.critical_rms or np.inf]])
            levels[:, own] = np.sqrt(2) * rms / np.abs(buffers.to_channel_units(frequency_hz)[own])
    return levels


def measure(samples: Singles, frequency_hz: float, rate_hz: float, gain: complex) -> Swing:
    """`samples` are those of the last `hold_s`."""
    whole, found = _probe(np.ascontiguousarray(samples), float(frequency_hz / rate_hz), _BINS, complex(gain))
    return Swing(whole, *found)


def concern(sizes: Floats, levels: Floats, signals: Signals) -> Floats:
    """For each signal, how many times the size that matters. In a zone of unknown units, any swing does."""
    return _concern(sizes, levels, signals.station_numbers, signals.powers)


def block_sizes(signal: Singles, frequency_hz: float, rate_hz: float) -> tuple[Floats, float]:
    """Its amplitude in blocks of a few seconds, NaN in a gap, and the length of a block."""
    rows = block_rows(frequency_hz, rate_hz, hold_s(frequency_hz) / 4)
    blocks = envelope(signal[:, None], frequency_hz, rate_hz, rows)[:, 0]
    return np.abs(blocks) / (2 * np.sin(np.pi * frequency_hz / rate_hz)), rows / rate_hz


def earlier_size(signal: Singles, frequency_hz: float, rate_hz: float) -> tuple[float, float] | None:
    """The most that its amplitude's root mean square was before it rose, and the seconds since, if it has."""
    sizes, block_s = block_sizes(signal, frequency_hz, rate_hz)
    start = onset(sizes, max(int(MIN_QUIET_S / block_s), 3))
    if start is None:
        return None
    # The block before the onset may hold the start of the swing.
    known = np.flatnonzero(np.isfinite(sizes))
    quiet = sizes[: max(start - 1, known[int(MIN_QUIET_SHARE * len(known))])]
    doubt = 1 + QUIET_CYCLES / (len(quiet) * block_s * frequency_hz)
    return doubt * float(np.sqrt(np.nanmean(quiet**2))), (len(sizes) - start) * block_s


def megawatts_per_unit(signals: Signals, levels: Floats, settings: ZoneSettings) -> Floats:
    """For each signal that is a power. One from phasors takes the voltage as that of a phase."""
    values = np.fmax(np.abs(levels), 0)
    measured = signals.powers[: signals.measured]
    in_watts = values[: signals.measured][measured].max(initial=0) > WATTS_FROM
    megawatts = np.full(len(values), MW_PER[settings.power_unit or ("W" if in_watts else "MW")])
    voltages = [t.vm for t in signals.terminals if t.p >= signals.measured]
    highest, unit = values[voltages].max() if voltages else 0, settings.voltage_unit
    if unit is None and highest > KILOVOLTS_FROM:
        # At one site, 230 is as likely a socket's volts as a grid's kilovolts.
        several = len(set(signals.stations[voltages])) > 1
        unit = "V" if highest > VOLTS_FROM else "kV" if several else None
    megawatts[signals.measured :] = {"V": 3e-6, "kV": 3e-3, None: np.nan}[unit]
    return megawatts


@kernel("f8[::1], f8[:, ::1], i8[::1], b1[::1]", brief=True)
def _concern(sizes: Floats, levels: Floats, stations: Ints, powers: Flags) -> Floats:
    has_units, is_wide, swinging = False, False, -1
    for c in range(len(sizes)):
        has_units |= not np.isnan(levels[0, c])
        if sizes[c] / levels[0, c] >= SECOND_STATION:
            is_wide, swinging = is_wide or 0 <= swinging != stations[c], stations[c]
    shares = np.empty(len(sizes))
    for c in range(len(sizes)):
        share = sizes[c] / levels[0 if is_wide or powers[c] else 1, c] if has_units else 1.0 * (sizes[c] > 0)
        shares[c] = share if share > 0 else 0.0
    return shares


@kernel("f4[:, ::1], f8, f8[::1], c16", fastmath=FUSED)
def _probe(samples: Singles, cycles: float, bins: Floats, gain: complex) -> tuple[Complexes, Floats]:
    """The fields of a Swing, from the whole under a Hann window, three overlapping halves and the side bins.

    `cycles` is the frequency, per sample. NaN for a signal with too much of a window missing.
    """
    (rows, signals), probes = samples.shape, len(bins)
    weights, tapers = np.empty((rows + 3, 2 * probes)), np.empty((rows + 3, 4))
    for probe in range(probes):
        first, length = ((probe - 1) * rows // 4, rows // 2) if 1 <= probe < 4 else (0, rows)
        own = cycles + bins[probe] / rows
        turn, wave = rotation(-own), rotation(own * (rows - 1))
        window_turn, window = rotation(1 / max(length, 1)), 1 + 0j
        for k in range(rows + 3):
            taper = 0.0
            if first <= k < first + length:
                taper, window = 0.5 - 0.5 * window.real, window * window_turn
            weights[k, 2 * probe], weights[k, 2 * probe + 1] = taper * wave.real, taper * wave.imag
            wave *= turn
            if probe < 4:
                tapers[k, probe] = taper
    sums, cover = np.empty((2 * probes, signals)), np.empty((4, signals))
    steps, known = np.empty((4, signals)), np.empty((4, signals))
    for i in range(2 * probes):
        for c in range(signals):
            sums[i, c] = cover[i % 4, c] = 0
    for k in range(1, rows, 4):  # four rows at a time, with no weight beyond the last
        for j in range(4):
            row = min(k + j, rows - 1)
            for c in range(signals):
                step = samples[row, c] - samples[row - 1, c]
                steps[j, c], known[j, c] = 0.0 if np.isnan(step) else step, not np.isnan(step)
        _add_four(sums, weights, k, steps)
        _add_four(cover, tapers, k, known)
    whole, found, sizes = np.empty(signals, np.complex128), np.empty((4, signals)), np.empty(probes)
    undo = step_gain(cycles) * gain
    undo_size = abs(undo)
    for c in range(signals):
        if WHOLE_COVER < 2 * cover[0, c] / rows < 1 - 1e-6:
            _fill_gaps(sums, weights, samples, c, cover[0, c])
        for probe in range(probes):
            is_half = 1 <= probe < 4
            covered, length = (cover[probe, c], rows // 2) if is_half else (cover[0, c], rows)
            least = HALF_COVER if is_half else WHOLE_COVER
            size = np.sqrt(sums[2 * probe, c] ** 2 + sums[2 * probe + 1, c] ** 2) * undo_size / covered
            sizes[probe] = size if covered > least * length / 2 else np.nan
        whole[c] = (
            np.nan if np.isnan(sizes[0]) else complex(sums[0, c], sums[1, c]) * undo * (1 / cover[0, c])
        )
        size, first, middle, last, below, above = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4], sizes[5]
        contrast_db = 20 * np.log10((size + 1e-30) / (median(sizes[6:], probes - 6) + 1e-30))
        size, largest = size if contrast_db >= CLEAR_DB else 0.0, max(first, middle, last)
        lasts = last >= NOT_DYING * largest and first >= THROUGHOUT * largest and not np.isnan(middle)
        found[0, c], found[1, c] = contrast_db, size
        found[2, c] = min(first, middle, last, size) if lasts else 0.0
        # Under a Hann window, a peak's logarithm falls by about 0.7 times the square of the bins from it.
        found[3, c] = np.log((above + 1e-30) / (below + 1e-30)) / (4 * 0.7 * SLOPE_BIN)
    return whole, found


@part
def _fill_gaps(sums: Floats, weights: Floats, samples: Singles, c: int, cover: float) -> None:
    """Gaps spread a swing over the bins beside it, as if it were noise. Its own sine wave undoes that."""
    for k in range(1, len(samples)):
        if np.isnan(samples[k, c] - samples[k - 1, c]):
            real, imag = weights[k, 0], weights[k, 1]
            step = 2 * (sums[0, c] * real + sums[1, c] * imag) / cover / np.sqrt(real**2 + imag**2)
            for i in range(8, len(sums)):  # the probes after the whole and its halves
                sums[i, c] += weights[k, i] * step


@part
def _add_four(sums: Floats, weights: Floats, first: int, rows: Floats) -> None:
    for i in range(len(sums)):
        w0, w1 = weights[first, i], weights[first + 1, i]
        w2, w3 = weights[first + 2, i], weights[first + 3, i]
        for c in range(sums.shape[1]):
            sums[i, c] += w0 * rows[0, c] + w1 * rows[1, c] + w2 * rows[2, c] + w3 * rows[3, c]
