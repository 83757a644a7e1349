"""Data frames to a `Block`. A configuration is compiled once into tables, and one kernel walks them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numba import b1, f8, from_dtype, i8, typeof
from numpy.typing import NDArray

from modewatch.c37118 import checksum
from modewatch.c37118.channels import name_channels, name_stations, power_scale
from modewatch.c37118.config import Config
from modewatch.c37118.frames import LOW_24_BITS, FrameError
from modewatch.c37118.layout import (
    ANALOG,
    MISSING_INTEGER,
    PHASOR,
    PMU,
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
from modewatch.kernels import Step, kernel, load, part, step_of
from modewatch.model.block import Block, Flags, Floats, Ints
from modewatch.naming.frequencies import GRID_HZ, LARGEST_DEVIATION_HZ

Table = NDArray[np.void]

SOC_AT, FRACSEC_AT = 6, 10
CLOCK_QUALITY = 0x0F  # of FRACSEC's top byte: zero while locked. The bits above announce leap seconds.
CLOCK_WITHIN_100_US = 6  # the codes from 1 up to this one promise 1 ns, 10 ns and so on
STAT_UNLOCKED = STAT_SYNC_LOST | STAT_SORTED_BY_ARRIVAL | STAT_UNLOCKED_FOR
TIME_ERROR_OVER_100_US = 0x0140  # two degrees of angle
# A stamp this near to a multiple of the frame interval was only rounded, as in 33, 67, 100 ms.
ROUNDING_S = 1e-3
# A FRACSEC that so often passes TIME_BASE counts in other units. Only SOC is then of use.
FEWEST_OVERRUNS, OVERRUN_SHARE = 4, 0.02
DEAD_PMU_HZ = 65.536  # what some concentrators send, with zero volts, for a PMU that is not there
# A float FREQ should be the frequency itself, but some devices send its deviation, in Hz or in mHz.
# A deviation in mHz can be any number. It is told by the voltage's angle, which turns at that rate.
ANGLE_AGREES_HZ = 0.02
MOST_VOTES = 25

# What is known of each PMU from its frames so far.
PMU_STATE = np.dtype(
    [
        ("accepted", "?"),  # the user wants its samples whatever its flags say
        ("deviates", "?"),  # its float FREQ is a deviation
        ("votes", "i2"),  # above zero: in mHz
        ("flagged", "i8"),  # frames lost to STAT
        ("angle", "f8"),
        ("angle_at_s", "f8"),
    ],
    align=True,
)


# One row for each frame of a snapshot. There are several where the frames of several streams lie end to end.
FRAME = np.dtype([("at", "i8"), ("time_base", "i8"), ("data_rate", "i8"), ("pmus", "i8")])


class Tables(NamedTuple):
    """All that the kernel needs. It changes only the last two."""

    frames: Table
    pmus: Table
    phasors: Table
    analogs: Table
    columns: Ints
    """The first column of each of `pmus`, `phasors` and `analogs` in turn."""
    owners: Ints
    """Each column's PMU."""
    states: Table
    overruns: Ints
    """For each of `frames`: how many have had a FRACSEC of over a second, and how many have come."""


class Decoded(NamedTuple):
    """What the kernel fills. Each has a row for each snapshot."""

    times: Floats
    announcing: Flags
    """These two have a column for each frame."""
    values: Floats
    unlocked: Flags
    """A column for each PMU."""

    @classmethod
    def room(cls, tables: Tables, count: int) -> "Decoded":
        frames = count, len(tables.frames)
        values, unlocked = (
            np.empty((count, len(tables.owners))),
            np.empty((count, len(tables.pmus)), np.bool_),
        )
        return cls(np.empty(frames), np.empty(frames, np.bool_), values, unlocked)


def decoding(tables: Tables, into: Decoded) -> Step:
    """Call it with the frames' bytes. It says whether any PMU is unlocked."""
    return step_of(_decode, *into, *tables)


class Decoder:
    """Reads the data frames of one configuration. Stations named in `taken` belong to other streams."""

    def __init__(
        self, config: Config, taken: Iterable[str] = (), accepts_flagged: Callable[[str], bool] | None = None
    ) -> None:
        self.config = config
        self.frame_bytes = config.frame_bytes
        self.stations = name_stations(config, taken)
        self.announcing: list[bool] = []
        """For each frame last decoded, whether one of its PMUs says that its configuration changes."""
        layout, columns = lay_out(config), name_channels(config, self.stations)
        self.channels = columns.channels
        self._rate_hz = config.rate_hz
        states = np.zeros(len(config.pmus), PMU_STATE)
        states["angle"] = np.nan
        states["accepted"] = [bool(accepts_flagged and accepts_flagged(station)) for station in self.stations]
        for field in ("scale", "offset"):
            layout.analogs[field] *= [power_scale(analog) for pmu in config.pmus for analog in pmu.analogs]
        self.tables = Tables(
            np.array([(0, config.time_base, config.data_rate, len(config.pmus))], FRAME),
            layout.pmus,
            layout.phasors,
            layout.analogs,
            np.array(columns.frequencies + columns.phasors + columns.analogs),
            np.array(columns.owners),
            states,
            np.zeros((1, 2), np.int64),
        )

    @property
    def frames(self) -> int:
        """How many it has decoded."""
        return int(self.tables.overruns[0, 1])

    @property
    def flagged(self) -> dict[str, int]:
        """By station, the frames that were lost because STAT called them invalid."""
        counts = self.tables.states["flagged"]
        return {self.stations[at]: int(counts[at]) for at in np.flatnonzero(counts)}

    @property
    def deviating(self) -> list[str]:
        """The stations whose float FREQ is read as a deviation from the nominal frequency."""
        return [self.stations[at] for at in np.flatnonzero(self.tables.states["deviates"])]

    def decode(self, frames: Sequence[bytes], channels: tuple[str, ...] = ()) -> Block:
        """Frames as the splitter gives them: their checksums are not checked again.

        The block has the names `channels`, if there are any.
        """
        data, count = b"".join(frames), len(frames)
        if len(data) != count * self.frame_bytes:
            raise FrameError(f"the configuration calls for data frames of {self.frame_bytes} bytes")
        found = Decoded.room(self.tables, count)
        any_unlocked = decoding(self.tables, found)(data)
        self.announcing = found.announcing[:, 0].tolist()
        flags = found.unlocked[:, self.tables.owners] if any_unlocked else None
        return Block(channels or self.channels, found.times.ravel(), found.values, self._rate_hz, flags)


_FILLED = f8[:, ::1], b1[:, ::1], f8[:, ::1], b1[:, ::1]
_LAYOUT = (from_dtype(kind)[::1] for kind in (FRAME, PMU, PHASOR, ANALOG))


@kernel(
    (*_FILLED, *_LAYOUT, i8[::1], i8[::1], from_dtype(PMU_STATE)[::1], i8[:, ::1], typeof(b"")), brief=True
)
def _decode(
    times: Floats,
    announcing: Flags,
    values: Floats,
    unlocked: Flags,
    frames: Table,
    pmus: Table,
    phasors: Table,
    analogs: Table,
    columns: Ints,
    owners: Ints,
    states: Table,
    overruns: Ints,
    data: bytes,
) -> bool:
    has_signal = np.empty(len(pmus), np.bool_)
    is_absent = np.empty(len(pmus), np.bool_)
    volts, angles = np.empty(len(pmus)), np.empty(len(pmus))  # of each PMU's voltage that is plainly largest
    any_unlocked = False
    for index in range(len(values)):
        row = values[index]
        start = index * (len(data) // len(times))
        for number in range(len(frames)):
            times[index, number] = _stamp(data, start, frames[number], overruns, number)
            announcing[index, number] = False
        for number in range(len(pmus)):
            has_signal[number], volts[number], angles[number] = False, 0, math.nan
        for number in range(len(phasors)):
            phasor = phasors[number]
            column, owner = columns[len(pmus) + number], phasor["pmu"]
            row[column], row[column + 1] = _phasor(data, start, phasor)
            has_signal[owner] |= row[column] > 0
            if not phasor["is_current"] and row[column] > 3 * volts[owner]:
                volts[owner], angles[owner] = row[column], row[column + 1]
        for number in range(len(analogs)):
            analog = analogs[number]
            sent = _number(data, start + analog["at"], analog["is_float"])
            row[columns[len(pmus) + len(phasors) + number]] = sent * analog["scale"] + analog["offset"]
        frame, frame_ends, any_absent = -1, 0, False
        for number in range(len(pmus)):
            while number == frame_ends:
                frame += 1
                frame_ends += frames[frame]["pmus"]
            pmu, time_quality = pmus[number], data[start + frames[frame]["at"] + FRACSEC_AT]
            stat, state = _unsigned(data, start + pmu["stat_at"]), states[number]
            hz, rocof = _frequency(data, start, pmu)
            is_dead = not has_signal[number] and (hz == 0 or abs(hz - DEAD_PMU_HZ) < 1e-4)
            is_flagged = stat & STAT_INVALID != 0 and not state["accepted"]
            state["flagged"] += is_flagged and not is_dead
            is_absent[number] = is_dead or is_flagged
            if pmu["is_float"] and not is_absent[number] and not math.isnan(hz):
                hz = _from_float(hz, pmu["nominal_hz"], angles[number], times[index, frame], state)
            row[columns[number]], row[columns[number] + 1] = hz, rocof
            is_adrift = _is_unlocked(stat, time_quality) and not state["accepted"]
            unlocked[index, number] = is_adrift and not is_absent[number]
            any_unlocked |= unlocked[index, number]
            announcing[index, frame] |= stat & STAT_CONFIG_CHANGE != 0
            any_absent |= is_absent[number]
        for column in range(len(owners) if any_absent else 0):
            if is_absent[owners[column]]:
                row[column] = math.nan
    return any_unlocked


@part
def _from_float(sent: float, nominal_hz: float, angle: float, time: float, state: np.void) -> float:
    """The frequency that a float FREQ stands for. Zero is a hole, unless the PMU sends deviations."""
    is_small, is_grid = abs(sent) <= LARGEST_DEVIATION_HZ, GRID_HZ[0] < sent < GRID_HZ[1]
    is_first, step_s = math.isnan(state["angle"]), time - state["angle_at_s"]
    if 0 < step_s < 1 and not (is_grid and state["votes"] <= 0):
        turning_hz = ((angle - state["angle"] + 180) % 360 - 180) / 360 / step_s
        in_mhz = abs(sent / 1000 - turning_hz)
        in_hz = abs(sent - (0 if is_small else nominal_hz) - turning_hz)
        if in_mhz < ANGLE_AGREES_HZ and in_hz > in_mhz + ANGLE_AGREES_HZ:
            state["votes"] = min(state["votes"] + 1, MOST_VOTES)
        elif in_mhz > in_hz + ANGLE_AGREES_HZ:
            state["votes"] = max(state["votes"] - 1, -MOST_VOTES)
    state["angle"], state["angle_at_s"] = angle, time
    if sent != 0:
        state["deviates"] = is_small or state["votes"] > 0
    if state["deviates"]:
        return nominal_hz + (sent / 1000 if state["votes"] > 0 else sent)
    is_undecided = is_first and not is_grid and not math.isnan(angle)
    return math.nan if sent == 0 or is_undecided else sent


@part
def _unsigned(data: bytes, at: int) -> int:
    return int(data[at]) << 8 | int(data[at + 1])


@part
def _unsigned_32(data: bytes, at: int) -> int:
    return _unsigned(data, at) << 16 | _unsigned(data, at + 2)


@part
def _number(data: bytes, at: int, is_float: bool) -> float:
    if is_float:
        value = np.float64(np.uint32(_unsigned_32(data, at)).view(np.float32))
        return value if math.isfinite(value) else math.nan
    whole = np.int16(_unsigned(data, at))
    return math.nan if whole == MISSING_INTEGER else float(whole)


@part
def _stamp(data: bytes, start: int, frame: np.void, overruns: Ints, number: int) -> float:
    second, data_rate = float(_unsigned_32(data, start + frame["at"] + SOC_AT)), frame["data_rate"]
    fraction = (_unsigned_32(data, start + frame["at"] + FRACSEC_AT) & LOW_24_BITS) / frame["time_base"]
    overruns[number, 0] += fraction > 1 + ROUNDING_S
    overruns[number, 1] += 1
    if overruns[number, 0] > FEWEST_OVERRUNS + OVERRUN_SHARE * overruns[number, 1]:
        return second
    if data_rate > 0:
        slot = np.rint(fraction * data_rate)
        if abs(fraction - slot / data_rate) < ROUNDING_S:
            # One division, so that it is the very number that the time's decimal form is read as.
            return (second * data_rate + slot) / data_rate
    return second + fraction


@part
def _is_unlocked(stat: int, time_quality: int) -> bool:
    if stat & STAT_UNLOCKED or time_quality & CLOCK_QUALITY > CLOCK_WITHIN_100_US:
        return True
    return stat & STAT_TIME_ERROR >= TIME_ERROR_OVER_100_US


@part
def _frequency(data: bytes, start: int, pmu: np.void) -> tuple[float, float]:
    at = start + pmu["at"]
    if pmu["is_float"]:
        return _number(data, at, True), _number(data, at + 4, True)
    hz = (pmu["nominal_hz"] * STEPS_PER_HZ + _number(data, at, False)) / STEPS_PER_HZ
    return hz, _number(data, at + 2, False) / STEPS_PER_HZ_PER_S


@part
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


def warm_up() -> None:
    """Compiles or loads the kernels of this package, so that the first frame does not wait for them."""
    load(checksum.__name__)
    load(__name__)
