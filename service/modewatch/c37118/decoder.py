"""Data frames to a `Block`. A configuration is compiled once into tables, and one kernel walks them."""

import cmath
import math
from collections.abc import Iterable, Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from modewatch.c37118.config import Config, Pmu
from modewatch.c37118.frames import LOW_24_BITS, FrameError
from modewatch.c37118.layout import (
    MISSING_INTEGER,
    STAT_CONFIG_CHANGE,
    STAT_INVALID,
    STAT_SORTED_BY_ARRIVAL,
    STAT_SYNC_LOST,
    STAT_TIME_ERROR,
    STAT_UNLOCKED_FOR,
    STEPS_PER_HZ,
    STEPS_PER_HZ_PER_S,
    STEPS_PER_RAD,
    lay_out,
)
from modewatch.c37118.naming import name_channels, name_stations
from modewatch.model.block import Block, Flags, Floats, Ints

Table = NDArray[np.void]

SOC_AT, FRACSEC_AT = 6, 10
CLOCK_QUALITY = 0x0F  # of FRACSEC's top byte: zero while locked. The bits above announce leap seconds.
STAT_UNLOCKED = STAT_SYNC_LOST | STAT_SORTED_BY_ARRIVAL | STAT_UNLOCKED_FOR
TIME_ERROR_OVER_100_US = 0x0140  # two degrees of angle
# A stamp this near to a multiple of the frame interval was only rounded, as in 33, 67, 100 ms.
ROUNDING_S = 1e-3
DEAD_PMU_HZ = 65.536  # what some concentrators send, with zero volts, for a PMU that is not there
TURN = cmath.exp(2j * math.pi / 3)


class Decoder:
    """Reads the data frames of one configuration. Stations named in `taken` belong to other streams."""

    def __init__(self, config: Config, taken: Iterable[str] = ()) -> None:
        self.config = config
        self.frame_bytes = config.frame_bytes
        self.stations = name_stations(config, taken)
        self.announcing: list[bool] = []
        """For each frame last decoded, whether one of its PMUs says that its configuration changes."""
        layout, naming = lay_out(config), name_channels(config, self.stations)
        self.channels = naming.channels
        self._rate_hz = config.rate_hz
        self._owners = np.array(naming.owners)
        self._tables = (
            config.time_base,
            config.data_rate,
            layout.pmus,
            layout.phasors,
            layout.analogs,
            np.array(naming.frequencies + naming.phasors + naming.analogs),
            np.array(naming.computed, np.int64).reshape(-1, 4),
            self._owners,
        )

    def decode(self, frames: Sequence[bytes]) -> Block:
        """Frames as the splitter gives them: their checksums are not checked again."""
        data, count = b"".join(frames), len(frames)
        if len(data) != count * self.frame_bytes:
            raise FrameError(f"the configuration calls for data frames of {self.frame_bytes} bytes")
        times, values = np.empty(count), np.empty((count, len(self.channels)))
        unlocked = np.empty((count, len(self.stations)), np.bool_)
        announcing = np.zeros(count, np.bool_)
        any_unlocked = _decode(data, times, values, unlocked, announcing, *self._tables)
        self.announcing = announcing.tolist()
        flags = unlocked[:, self._owners] if any_unlocked else None
        return Block(self.channels, times, values, self._rate_hz, flags)


@njit(cache=True, nogil=True)
def _decode(
    data: bytes,
    times: Floats,
    values: Floats,
    unlocked: Flags,
    announcing: Flags,
    time_base: int,
    data_rate: int,
    pmus: Table,
    phasors: Table,
    analogs: Table,
    columns: Ints,
    computed: Ints,
    owners: Ints,
) -> bool:
    """Fills the four arrays after `data`. `columns` has those of `pmus`, `phasors` and `analogs` in turn."""
    has_signal = np.empty(len(pmus), np.bool_)
    is_absent = np.empty(len(pmus), np.bool_)
    for index, row in enumerate(values):
        start = index * (len(data) // len(times))
        times[index] = _stamp(data, start, time_base, data_rate)
        has_signal[:] = False
        for number, phasor in enumerate(phasors):
            column = columns[len(pmus) + number]
            row[column], row[column + 1] = _phasor(data, start, phasor)
            has_signal[phasor["pmu"]] |= row[column] > 0
        for number, analog in enumerate(analogs):
            sent = _number(data, start + analog["at"], analog["is_float"])
            row[columns[len(pmus) + len(phasors) + number]] = sent * analog["scale"] + analog["offset"]
        for column, a, b, c in computed:
            row[column], row[column + 1] = _positive_sequence(row, a, b, c)
        for number, pmu in enumerate(pmus):
            stat = _unsigned(data, start + pmu["stat_at"])
            hz, rocof = _frequency(data, start, pmu)
            row[columns[number]], row[columns[number] + 1] = hz if hz else math.nan, rocof
            is_dead = not has_signal[number] and (hz == 0 or abs(hz - DEAD_PMU_HZ) < 1e-4)
            is_absent[number] = is_dead or stat & STAT_INVALID != 0
            unlocked[index, number] = not is_absent[number] and _is_unlocked(stat, data[start + FRACSEC_AT])
            announcing[index] |= stat & STAT_CONFIG_CHANGE != 0
        for column, owner in enumerate(owners):
            if is_absent[owner]:
                row[column] = math.nan
    return bool(unlocked.any())


@njit(inline="always")
def _unsigned(data: bytes, at: int) -> int:
    return int(data[at]) << 8 | int(data[at + 1])


@njit(inline="always")
def _unsigned_32(data: bytes, at: int) -> int:
    return _unsigned(data, at) << 16 | _unsigned(data, at + 2)


@njit(inline="always")
def _number(data: bytes, at: int, is_float: bool) -> float:
    if is_float:
        value = np.float64(np.uint32(_unsigned_32(data, at)).view(np.float32))
        return value if math.isfinite(value) else math.nan
    whole = np.int16(_unsigned(data, at))
    return math.nan if whole == MISSING_INTEGER else float(whole)


@njit
def _stamp(data: bytes, start: int, time_base: int, data_rate: int) -> float:
    second = float(_unsigned_32(data, start + SOC_AT))
    fraction = (_unsigned_32(data, start + FRACSEC_AT) & LOW_24_BITS) / time_base
    if data_rate > 0:
        slot = np.rint(fraction * data_rate)
        if abs(fraction - slot / data_rate) < ROUNDING_S:
            # One division, so that it is the very number that the time's decimal form is read as.
            return (second * data_rate + slot) / data_rate
    return second + fraction


@njit(inline="always")
def _is_unlocked(stat: int, time_quality: int) -> bool:
    if stat & STAT_UNLOCKED or time_quality & CLOCK_QUALITY:
        return True
    return stat & STAT_TIME_ERROR >= TIME_ERROR_OVER_100_US


@njit(inline="always")
def _frequency(data: bytes, start: int, pmu: np.void) -> tuple[float, float]:
    at = start + pmu["at"]
    if pmu["is_float"]:
        return _number(data, at, True), _number(data, at + 4, True)
    hz = (pmu["nominal_hz"] * STEPS_PER_HZ + _number(data, at, False)) / STEPS_PER_HZ
    return hz, _number(data, at + 2, False) / STEPS_PER_HZ_PER_S


@njit(inline="always")
def _phasor(data: bytes, start: int, phasor: np.void) -> tuple[float, float]:
    """Magnitude, and angle in degrees."""
    at, is_float = start + phasor["at"], phasor["is_float"]
    first, second = _number(data, at, is_float), _number(data, at + (4 if is_float else 2), is_float)
    if not phasor["is_polar"]:
        magnitude, angle = math.hypot(first, second), math.atan2(second, first)
    elif is_float:
        magnitude, angle = first, second
    else:
        magnitude, angle = float(_unsigned(data, at)), second / STEPS_PER_RAD
    # Zero volts is how devices write a hole. Zero amperes is an open breaker.
    if math.isnan(magnitude + angle) or (magnitude == 0 and not phasor["is_current"]):
        return math.nan, math.nan
    degrees = math.degrees(angle - phasor["offset_rad"])
    if abs(degrees) > 180:
        degrees = (degrees + 180) % 360 - 180
    return magnitude * phasor["scale"], degrees


@njit
def _positive_sequence(row: Floats, a: int, b: int, c: int) -> tuple[float, float]:
    """Of the phases in these columns. Some grids turn A-C-B: the larger sequence is the positive one."""
    va = cmath.rect(row[a], math.radians(row[a + 1]))
    vb = cmath.rect(row[b], math.radians(row[b + 1]))
    vc = cmath.rect(row[c], math.radians(row[c + 1]))
    abc, acb = (va + vb * TURN + vc / TURN) / 3, (va + vb / TURN + vc * TURN) / 3
    positive = acb if abs(acb) > abs(abc) else abc
    return abs(positive), math.degrees(cmath.phase(positive))


def warm_up() -> None:
    """Compiles or loads the kernel, so that the first frame does not wait for it."""
    config = Config(1, (Pmu("", 1),), data_rate=1)
    Decoder(config).decode([bytes(config.frame_bytes)])
