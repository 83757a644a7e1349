"""Undoes what historians do to samples: lines drawn through an angle's wrap, and compression."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from modewatch.alignment.rate import nearest_usual_hz
from modewatch.model.block import Block, Flags, Floats, Ints, join
from modewatch.model.channels import ANGLES, Channel
from modewatch.naming.traits import middle, short_way
from modewatch.recordings.reader import FAULT, Piece

LONGEST_LINE = 120  # samples through one wrap
STEEPER = 4.0  # than the angle's own steps before and after, is such a line

# A compressed tag lacks this share of its samples at least, in so many separate holes of several lengths.
LEAST_SHARE, FEWEST_HOLES = 0.1, 10
LEAST_BEND = 0.25  # of the median bend, which nine tenths exceed. For noise it is 0.19, and for a sine 0.22
LONGEST_JOIN_S = 60.0
SILENT_S = 5.0  # a station that stored nothing at all for longer was away
JOINED_CELLS = 2_000_000  # at a time


def with_wraps_mended(pieces: Iterable[Piece], notes: dict[str, str]) -> Iterator[Piece]:
    """A historian fills in along a straight line, and from +180° to -180° that goes the long way round."""
    held: Block | None = None
    count = 0
    for block, done in pieces:
        angles = _angles(block)
        block = block if held is None else join([held, block])
        if count := count + sum(_mend(block.values[:, at]) for at in _with_lines(block.values, angles)):
            notes[FAULT + "wraps"] = f"{count:,} angles lay on a line drawn through a wrap, and were mended"
        # A line may go on into the next piece.
        kept = LONGEST_LINE + 2 if angles and done < 1 else 0
        end = max(len(block) - kept, 0)
        held = block.rows(slice(end, None)) if kept else None
        if end:
            yield Piece(block.rows(slice(end)), done)
    if held is not None:
        yield Piece(held, 1.0)


def _angles(block: Block) -> list[int]:
    return [at for at, name in enumerate(block.channels) if Channel.parse(name).quantity in ANGLES]


def _with_lines(values: Floats, angles: list[int]) -> list[int]:
    """Those with a step that is neither small nor a wrap."""
    steps = np.abs(np.diff(values[:, angles], axis=0))
    is_large = (steps > 360 / (LONGEST_LINE + 1)) & (steps < 355)
    return [angles[at] for at in np.flatnonzero(is_large.any(axis=0))]


def _mend(degrees: Floats) -> int:
    """In place: each run of steep steps one way, from one end of the range to the other."""
    steps = np.diff(degrees)
    usual = middle(np.abs(short_way(steps[np.isfinite(steps)])))
    ways = np.sign(np.nan_to_num(steps)) * (np.abs(steps) > max(STEEPER * usual, 360 / (LONGEST_LINE + 2)))
    edges = np.flatnonzero(np.diff(ways, prepend=0, append=0))
    starts, ends = edges[:-1], edges[1:]
    is_line = (ends - starts > 1) & (ways[starts] != 0) & (np.abs(degrees[ends] - degrees[starts]) > 270)
    is_line &= ends < len(steps)  # or it may not have ended yet
    count = 0
    for start, end in zip(starts[is_line].tolist(), ends[is_line].tolist(), strict=True):
        inner = steps[start + 1 : end - 1]  # the first and the last step may be parts of one
        if len(inner) and np.ptp(inner) > 0.1 * abs(inner[0]):
            continue
        low = -180 if min(degrees[start], degrees[end]) < -90 else 0
        line = degrees[start] + np.linspace(0, short_way(degrees[end] - degrees[start]), end - start + 1)
        degrees[start + 1 : end] = (line[1:-1] - low) % 360 + low
        count += end - start - 1
    return count


def compressed_columns(block: Block) -> list[int]:
    """Those that a historian has stored only when they had changed enough.

    A lost frame takes all of a station's channels at once, and a slower channel has its holes in a rhythm.
    Compression leaves each channel holes of its own. For a channel that is alone at its station,
    only its samples can tell.
    """
    stored, steps = np.isfinite(block.values), np.diff(block.times)
    stations = _stations(block.channels)
    if len(steps) < FEWEST_HOLES or np.any(steps <= 0) or (stored.all() and min(map(len, stations)) > 1):
        return []
    slots = np.concatenate([[0], np.cumsum(np.rint(steps * _finest_rate_hz(steps)))]).astype(np.int64)
    found = []
    for own in stations:
        is_alone, rows = len(own) == 1, stored[:, own].any(axis=1)
        for at in own:
            places = slots[stored[:, at]] if is_alone else np.flatnonzero(stored[rows, at])
            holes = np.diff(places).clip(min=1) - 1
            if holes.sum() < LEAST_SHARE * len(places) or np.count_nonzero(holes) < FEWEST_HOLES:
                continue
            is_uneven = _is_uneven(holes) and _is_uneven(np.diff(slots[stored[:, at]]))
            if is_uneven and (not is_alone or _are_all_bends(places, block.values[stored[:, at], at])):
                found.append(at)
    # Where most are compressed, so is a steady one that has been stored only now and then.
    if found and 2 * len(found) >= np.count_nonzero(stored.sum(axis=0) >= FEWEST_HOLES):
        return list(range(len(block.channels)))
    return found


def _are_all_bends(places: Ints, values: Floats) -> bool:
    """Compression keeps no sample that lies on the line between its neighbours. Lost frames leave many."""
    spans = np.diff(places).clip(min=1)
    bends = np.abs(np.diff(np.diff(values) / spans)) * spans[1:] * spans[:-1] / (spans[1:] + spans[:-1])
    luck = 0.5 / np.sqrt(len(bends))
    return bool(np.quantile(bends, 0.1) > (LEAST_BEND + luck) * np.median(bends))


def _finest_rate_hz(steps: Floats) -> float:
    rate_hz = 1 / float(steps[steps < 1.5 * np.quantile(steps, 0.02)].mean())
    usual_hz = nearest_usual_hz(rate_hz)
    return usual_hz if abs(usual_hz / rate_hz - 1) < 0.02 else rate_hz


def _is_uneven(holes: Ints) -> bool:
    """No two neighbouring lengths make up nearly all, as they do for a channel with a rate of its own."""
    counts = np.bincount(np.minimum(holes, 1000), minlength=2)
    return bool((counts[1:] + counts[:-1]).max() < 0.97 * len(holes))


def _stations(channels: tuple[str, ...]) -> list[list[int]]:
    stations = defaultdict(list)
    for at, name in enumerate(channels):
        stations[Channel.parse(name).station].append(at)
    return list(stations.values())


def joined_up(pieces: Iterable[Piece], notes: dict[str, str]) -> Iterator[Piece]:
    """For the monitor: the lines between stored samples, which the historian keeps within its tolerance."""
    joiner: _Joiner | None = None
    is_first = True
    for block, done in pieces:
        if is_first and (columns := compressed_columns(block)):
            joiner = _Joiner(block, columns)
        is_first = False
        for part in joiner.push(block) if joiner else [block]:
            yield Piece(part, done)
    if joiner:
        yield from (Piece(part, 1.0) for part in joiner.flush())
        notes[FAULT + "compressed"] = (
            f"{joiner.count:,} samples were not measured: the historian's compression left them out, and "
            "they were joined up by straight lines. Swings within its tolerance are lost"
        )


class _Joiner:
    """Holds the rows that a later stored sample may still reach back to."""

    def __init__(self, first: Block, columns: list[int]) -> None:
        self.count = 0
        self._columns, self._angles = columns, set(_angles(first))
        self._station = {at: own for own in _stations(first.channels) for at in own}
        self._rate_hz = _finest_rate_hz(np.diff(first.times))
        self._held, self._given_s = first.rows(slice(0)), -np.inf

    def push(self, block: Block) -> Iterator[Block]:
        both = join([self._held, block])
        self._held = both.rows(np.unique(both.times, return_index=True)[1])
        return self._give(self._held.times[-1] - LONGEST_JOIN_S)

    def flush(self) -> Iterator[Block]:
        return self._give(self._held.times[-1])

    def _give(self, until_s: float) -> Iterator[Block]:
        held = self._held
        times = self._stamps(held.times)
        times = times[(times > self._given_s) & (times <= until_s)]
        rows = JOINED_CELLS // len(held.channels) + 1
        for start in range(0, len(times), rows):
            yield replace(
                held,
                times=times[start : start + rows],
                values=self._at(times[start : start + rows]),
                unlocked=None,
            )
        self._given_s = max(self._given_s, until_s)
        self._held = held.rows(held.times >= self._given_s - LONGEST_JOIN_S)

    def _stamps(self, times: Floats) -> Floats:
        """With the instants at which no tag at all was stored."""
        steps = np.diff(times)
        counts = np.where(steps <= SILENT_S, np.rint(steps * self._rate_hz), 1).clip(min=1).astype(np.int64)
        places = np.concatenate([[0], np.cumsum(counts)])
        return np.interp(np.arange(places[-1] + 1), places, times)

    def _at(self, times: Floats) -> Floats:
        held = self._held
        rows = np.searchsorted(held.times, times)
        values = np.where((held.times[rows] == times)[:, None], held.values[rows], np.nan)
        stored = np.isfinite(held.values)
        for at in self._columns:
            known_s, known = held.times[stored[:, at]], held.values[stored[:, at], at]
            heard_s = held.times[stored[:, self._station[at]].any(axis=1)]
            lacking = np.isnan(values[:, at]) & _within(times, known_s, LONGEST_JOIN_S)
            lacking &= _within(times, heard_s, SILENT_S)
            if lacking.any():
                line = np.interp(
                    times[lacking], known_s, _unwrapped(known_s, known) if at in self._angles else known
                )
                values[lacking, at] = short_way(line) if at in self._angles else line
                self.count += int(lacking.sum())
        return values


def _within(times: Floats, known_s: Floats, longest_s: float) -> Flags:
    """Whether each time lies between two known ones that are no further apart than this."""
    padded = np.concatenate([[-np.inf], known_s, [np.inf]])
    after = np.searchsorted(padded, times)
    return np.asarray((padded[after] == times) | (padded[after] - padded[after - 1] <= longest_s))


def _unwrapped(times: Floats, degrees: Floats) -> Floats:
    """A steady angle may turn by over half a circle between two stored samples. A wrap takes no time."""
    steps, spans_s = np.diff(degrees), np.diff(times)
    due = middle(short_way(steps) / spans_s) * spans_s
    return np.asarray(degrees[0] + np.concatenate([[0], np.cumsum(due + short_way(steps - due))]))
