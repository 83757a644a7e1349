"""Tells stamps that are too coarse or bunched from those of a stream that only loses frames."""

from collections import Counter
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from modewatch.alignment.rate import USUAL_RATES_HZ, nearest_usual_hz
from modewatch.model.block import Block, Floats
from modewatch.model.limits import MAX_RATE_HZ

FEWEST_SECONDS = 3  # whole ones with the same number of rows
MAJORITY = 0.7  # of the seconds
ROUNDED_S, HARMLESS_S = 0.01, 0.002  # stamps in hundredths of a second are off by less than the first
SHORT_SHARE = 0.15  # of the steps are under half an interval, where stamps are too coarse
SQUEEZED = 0.97  # of an interval is the usual step at most, where a second's stamps are drawn together


@dataclass(frozen=True)
class Bunching:
    """How a stream's stamps are off."""

    JUDGED_S: ClassVar[float] = FEWEST_SECONDS + 2

    rate_hz: float
    spread_s: float
    """The most that a stamp lies before its row's true time."""


def find_bunching(recent: Block, stated_hz: float | None, known: Bunching | None) -> Bunching | None:
    """From some seconds of a stream. What is `known` stays while too many rows are lost to tell."""
    times, steps = recent.times, np.diff(recent.times)
    if len(steps) < 8 or np.mean(steps < 0) > 0.02:
        return None
    seconds = np.floor(times + 1e-4)
    whole = Counter(seconds[(seconds > seconds[0]) & (seconds < seconds[-1])].tolist())
    rate_hz = _rows_a_second(list(whole.values()), stated_hz, known)
    if not 2 <= rate_hz <= MAX_RATE_HZ:
        return known if known and (_is_bunched(steps * known.rate_hz) or known.spread_s < ROUNDED_S) else None
    full = [times[seconds == second] for second, count in whole.items() if count >= rate_hz]
    exact = [stamps for stamps in full if len(stamps) == rate_hz]
    full = exact if 2 * len(exact) > len(full) else full  # a rare surplus is a doubled frame
    spread_s = max(float(np.ptp(np.arange(len(stamps)) / rate_hz - stamps)) for stamps in full)
    in_hundredths = np.all(np.abs(times / ROUNDED_S - np.rint(times / ROUNDED_S)) < 0.001)
    if in_hundredths and HARMLESS_S < spread_s < ROUNDED_S and rate_hz in USUAL_RATES_HZ:
        return Bunching(float(rate_hz), spread_s)
    if not _is_bunched(steps * rate_hz) or (rate_hz != stated_hz and _has_other_cause(recent, rate_hz)):
        return None
    return Bunching(float(rate_hz), spread_s) if spread_s * rate_hz > 0.45 else None


def _rows_a_second(counts: list[int], stated_hz: float | None, known: Bunching | None) -> int:
    """The rate that these seconds' counts of rows leave no doubt of, or else 0."""
    if stated_hz in counts:
        return round(stated_hz or 0)
    if len(counts) < FEWEST_SECONDS:
        return 0
    commonest, agreeing = Counter(counts).most_common(1)[0]
    if agreeing == len(counts):
        return commonest
    if known:
        return round(known.rate_hz) if known.rate_hz in counts else 0
    if agreeing >= max(FEWEST_SECONDS, MAJORITY * len(counts)):
        return commonest
    # Rows near a second's edge may fall on either side of it, but then the next second makes up for them.
    usual = round(nearest_usual_hz(float(np.mean(counts))))
    ahead = np.cumsum([0, *np.subtract(counts, usual)])
    return usual if min(counts) < usual < max(counts) and np.ptp(ahead) <= max(counts) - usual else 0


def _is_bunched(intervals: Floats) -> bool:
    return bool(np.mean(intervals < 0.5) >= SHORT_SHARE or np.median(intervals) < SQUEEZED)


def _has_other_cause(recent: Block, rate_hz: int) -> bool:
    """Whether frames are lost in a rhythm, or sent twice, or the rows are of several PMUs in turn."""
    steps = np.diff(recent.times)
    if not np.any(shared := steps == 0):
        shortest_s = steps[np.abs(steps / np.quantile(steps, 0.1, method="lower") - 1) < 0.25].mean()
        is_a_rate = np.any(np.abs(USUAL_RATES_HZ[USUAL_RATES_HZ <= 120] * shortest_s - 1) < 0.01)
        return bool(is_a_rate or rate_hz not in USUAL_RATES_HZ)
    if np.mean(shared) < SHORT_SHARE:
        return False
    values = np.nan_to_num(recent.values)
    moves = np.abs(np.diff(values, axis=0))
    if not moves[shared].any() and moves[~shared].any():
        return True
    # In one series, the next row is nearer than the one a whole stamp later.
    turn = round(len(steps) / np.sum(~shared))
    later = np.abs(values[turn:] - values[:-turn]).mean(axis=0)
    return bool(turn > 1 and np.any(moves.mean(axis=0) > 2 * later))
