"""`islanding`: some of the zone's stations no longer share the others' frequency.

In one grid, no station's angle can run away from another's. So a part has split off when its frequency stays
on one side of the rest until its angle has slipped by more than any swing's, and is back when the slip ends.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from zlib import crc32

import numpy as np

from modewatch.alarms.active import Condition
from modewatch.alarms.wording import listed, moment
from modewatch.conditioning.intake import UniformBlock
from modewatch.kernels import kernel
from modewatch.model.block import Flags, Floats, Ints
from modewatch.model.channels import ANGLES, Channel

APART_HZ = 0.03  # PMUs of one grid read within 5 mHz by their standard, and a faulty one may be 20 off
FARTHEST_HZ = 8.0  # machines trip long before, so a channel this far from the rest is no frequency
APART_S = 3.5  # longer than half a cycle of the slowest modes between areas
SLIP_TURNS = 1 / 3  # machines that swing 120° apart lose step
REJOINED_S = 60  # with less slip than that: two grids' frequencies may cross, but do not stay together


@dataclass
class Split:
    """A part of the zone that runs apart from the rest."""

    stations: list[str]
    """The smaller part."""
    since: float
    gap_hz: float = 0.0
    """How far it runs above the rest, as last seen."""
    slips: list[float] = field(default_factory=lambda: [0.0])
    """Its angle against the rest at each of the last seconds, in turns."""

    def follow(self, gap_hz: float, seconds: float) -> None:
        self.gap_hz = gap_hz
        self.slips = [*self.slips[-REJOINED_S:], self.slips[-1] + gap_hz * seconds]

    @property
    def has_slipped(self) -> bool:
        return max(self.slips) - min(self.slips) > SLIP_TURNS


class Islanding:
    """Compares the stations' frequencies, second by second."""

    def __init__(self) -> None:
        self.splits: list[Split] = []
        self.suspect: Split | None = None

    def update(self, run: UniformBlock) -> None:
        stations, columns, _ = _layout(run.channels)
        if not self.splits and _are_together(np.ascontiguousarray(run.values), columns, run.rate_hz):
            self.suspect = None
            return
        read, angles = np.where(columns >= 0, run.values[:, columns], np.nan).transpose(1, 0, 2)
        read_hz, turning_hz = _sure_means(read), _sure_means(np.diff(angles, axis=0) * run.rate_hz / 360)
        by_angles = np.isfinite(turning_hz).sum() > np.isfinite(read_hz).sum()
        frequencies, witness = (turning_hz, read_hz) if by_angles else (read_hz, turning_hz)
        seconds, rest = len(run.times) / run.rate_hz, ~self._split_off(stations)
        for split in self.splits:
            gap_hz = _gap_hz(frequencies, np.isin(stations, split.stations), rest)
            if np.isfinite(gap_hz):  # a part that is out of sight stays split
                split.follow(gap_hz, seconds)
        self.splits = [
            split for split in self.splits if split.has_slipped and np.isin(split.stations, stations).any()
        ]

        part = _smaller_part(np.where(rest, frequencies, np.nan))
        gap_hz = _gap_hz(frequencies, part, rest & ~part)
        # A frequency that reads wrong is belied by its angle, and the other way round.
        if not part.any() or _gap_hz(witness, part, rest & ~part) / gap_hz < 0.5:
            self.suspect = None
            return
        names, suspect = stations[part].tolist(), self.suspect
        goes_on = suspect and suspect.gap_hz * gap_hz > 0 and set(names) & set(suspect.stations)
        if not suspect or not goes_on or run.break_s is not None:
            self.suspect = suspect = Split(names, since=float(run.times[0]))
        suspect.stations = names
        suspect.follow(gap_hz, seconds)
        if suspect.has_slipped and run.times[-1] - suspect.since >= APART_S:
            self.splits, self.suspect = [*self.splits, suspect], None

    def conditions(self) -> list[Condition]:
        return [_condition(split) for split in self.splits]

    def without_islands(self, run: UniformBlock) -> UniformBlock:
        """Without the frequencies and angles of what has split off, so that no mode is fitted across."""
        if not self.splits:
            return run
        stations, _, owners = _layout(run.channels)
        return replace(
            run, values=np.where(self._split_off(stations)[owners] & (owners >= 0), np.nan, run.values)
        )

    def _split_off(self, stations: np.ndarray) -> Flags:
        names = [name for split in self.splits for name in split.stations]
        return np.isin(stations, names) if names else np.zeros(len(stations), bool)


def _condition(split: Split) -> Condition:
    part = listed(split.stations)
    side = "above" if split.gap_hz > 0 else "below"
    text = (
        f"The zone has been split since {moment(split.since)}, with {part} "
        f"{1000 * abs(split.gap_hz):.0f} mHz {side} the rest, and modes there are not watched; "
        "check the ties between the parts, and balance each."
    )
    ending = f"The zone has had one frequency again for {REJOINED_S} s, or no longer includes {part}."
    key = f"islanding-{crc32(' '.join(split.stations).encode()):08x}"
    return Condition(key, "islanding", "critical", split.since, text, ending)


@lru_cache(maxsize=64)
def _layout(names: tuple[str, ...]) -> tuple[np.ndarray, Ints, Ints]:
    """The stations; the columns of their frequencies and voltage angles, or -1; and for each channel that
    shows frequency or angle its station's number, or else -1."""
    channels = [Channel.parse(name) for name in names]
    stations, owners = np.unique([channel.station for channel in channels], return_inverse=True)
    columns = np.full((2, len(stations)), -1)
    for column, channel in reversed(list(enumerate(channels))):
        if channel.quantity in ("freq", "va"):
            columns[int(channel.quantity == "va"), owners[column]] = column
    turning = [channel.quantity in ("freq", "rocof", *ANGLES) for channel in channels]
    return stations, columns, np.where(turning, owners, -1)


@kernel("f8[:, ::1], i8[:, ::1], f8", brief=True)
def _are_together(values: Floats, columns: Ints, rate_hz: float) -> bool:
    """As they nearly always are, by frequencies and by angles. False where a sample is missing."""
    for by_angles in range(2):
        lowest_hz, highest_hz = np.inf, -np.inf
        for column in columns[by_angles]:
            if column < 0:
                continue
            hz = 0.0
            if by_angles:
                hz = (values[-1, column] - values[0, column]) / max(len(values) - 1, 1) * rate_hz / 360
            for row in range(0 if by_angles else len(values)):
                hz += values[row, column] / len(values)
            lowest_hz, highest_hz = min(lowest_hz, hz), max(highest_hz, hz)
            if np.isnan(hz) or highest_hz - lowest_hz >= APART_HZ:
                return False
    return True


def _sure_means(frequencies: Floats) -> Floats:
    """Each station's. NaN for one that is stuck, is absurd, or whose noise could part it from the rest."""
    roughness = _mean(np.abs(np.diff(frequencies, 2, axis=0)))
    sure = (roughness > 0) & (roughness < APART_HZ * np.sqrt(len(frequencies)))
    means = _mean(frequencies)
    usual_hz = np.sort(means[sure])[(sure.sum() - 1) // 2] if sure.any() else np.nan
    return np.where(sure & (np.abs(means - usual_hz) < FARTHEST_HZ), means, np.nan)


def _mean(values: Floats) -> Floats:
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(axis=0) / np.where(known.any(axis=0), known.sum(axis=0), np.nan)


def _smaller_part(frequencies: Floats) -> Flags:
    """The fewer of the stations on either side of the widest gap, if that is wide enough."""
    known = np.sort(frequencies[np.isfinite(frequencies)])
    gaps = np.diff(known)
    if not gaps.max(initial=0) > APART_HZ:
        return np.zeros(len(frequencies), bool)
    above, below = frequencies > known[gaps.argmax()], frequencies <= known[gaps.argmax()]
    return below if below.sum() < above.sum() else above


def _gap_hz(frequencies: Floats, part: Flags, rest: Flags) -> float:
    """How far the part runs above the rest. NaN if either is out of sight."""
    own, others = (frequencies[side & np.isfinite(frequencies)] for side in (part, rest))
    return float(np.median(own) - np.median(others)) if len(own) and len(others) else np.nan
