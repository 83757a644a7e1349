"""Columns that mark rows as bad, and what they take out."""

import re
from typing import NamedTuple

import numpy as np

from modewatch.model.block import Flags, Floats
from modewatch.naming.point_tags import read_point_tag
from modewatch.naming.traits import middle
from modewatch.naming.words import without, words

# What a column's name may say that it tells of its rows.
_SENSES = {
    "bad": r"bad|invalid|err(?:ors?)?|missing|corrupt(?:ed)?|suspect|questionable|stale|rejected",
    "good": r"good|ok|valid(?:ity)?|present|available|healthy",
    "unlocked": r"unlock(?:ed)?|unsync(?:ed|hronized)?",
    "locked": r"lock(?:ed)?|sync(?:ed|hronized)?",
    "quality": r"quality|qual",
    "status": r"stat|status|flags?",
}
_SENSE = re.compile("|".join(f"(?P<{sense}>{pattern})" for sense, pattern in _SENSES.items()))
_FILLERS = {"is", "has", "data", "row", "frame", "sample", "word", "code", "bit", "gps", "clock", "pmu"}
_STAT_BAD, _STAT_UNLOCKED = 0xC000, 0x2000  # of C37.118's STAT word
_OPC_GOOD = 192  # OPC's qualities are under it for what is bad or uncertain
WILD_STEPS = 30.0  # of a channel's usual step from one row to the next


class Mark(NamedTuple):
    """What a column says of its rows."""

    sense: str
    """A key of _SENSES, or empty for a flag whose name is not understood."""
    owner: str
    """How the names start that it is about. Empty for all."""
    usual: float = 0
    """Its value in most of the file's first rows."""


def mark_in(name: str) -> Mark | None:
    """
    >>> mark_in("OSLO_DataValid"), mark_in("Status word")
    (Mark(sense='good', owner='OSLO', usual=0), Mark(sense='status', owner='', usual=0))
    """
    if (tag := read_point_tag(name)) and tag.quantity == "status":
        return Mark("status", tag.device)
    own = words(name)
    said = [match and match.lastgroup for match in map(_SENSE.fullmatch, own)]
    first = len(own)
    while first and (said[first - 1] or own[first - 1] in (*_FILLERS, "not")):
        if own[first - 1] == "pmu" and first > 1:  # the end of a station's name
            break
        first -= 1
    sense = next((key for key in _SENSES if key in said[first:]), None)
    if sense and "not" in own[first:]:
        sense = {"good": "bad", "locked": "unlocked"}.get(sense, sense)
    return Mark(sense, without(name, first, len(own))) if sense else None


class MarkedRows(NamedTuple):
    """Of some rows."""

    bad: Flags
    unlocked: Flags
    unusual: Flags
    """Marked in a way that does not say whether they are bad."""


def as_used(mark: Mark, codes: Floats) -> Mark:
    """With what its first cells show. C37.118's bits called "valid" and "sync" are zero when all is well."""
    usual = middle(codes[np.isfinite(codes)])
    opposite = {"good": "bad", "locked": "unlocked"}.get(mark.sense, mark.sense)
    return Mark(opposite if usual == 0 else mark.sense, mark.owner, usual)


def is_about(mark: Mark, name: str) -> bool:
    return words(name)[: len(words(mark.owner))] == words(mark.owner)


def marked_rows(codes: Floats, mark: Mark) -> MarkedRows:
    """`codes` has the column's numbers, and NaN where a cell has none."""
    known, sense, none = np.isfinite(codes), mark.sense, np.zeros(len(codes), bool)
    if sense in ("good", "bad", "locked", "unlocked"):
        marked = known & ((codes == 0) == (sense in ("good", "locked")))
        return MarkedRows(marked, none, none) if sense in ("good", "bad") else MarkedRows(none, marked, none)
    if sense and (mark.usual == _OPC_GOOD or _OPC_GOOD in codes) and not np.any(codes > 255):
        return MarkedRows(codes < _OPC_GOOD, none, none)
    unusual = known & (codes != mark.usual)
    if not sense:
        return MarkedRows(none, none, unusual)
    bits = np.where(np.abs(codes) < 2**32, codes, 0).astype(np.int64)
    bad, unlocked = bits & _STAT_BAD > 0, bits & _STAT_UNLOCKED > 0
    if sense == "quality":  # a code of its own, where it is no STAT word
        bad |= unusual & (codes < 256) & ((codes < mark.usual) | (mark.usual == 0))
    return MarkedRows(bad, unlocked, unusual & ~bad & ~unlocked)


def are_spoilt(values: Floats, rows: Flags, sense: str) -> bool:
    """Whether most channels stand still in these rows, as they do not in the others.

    Under a name for quality or status it is enough that they jump at the rows' edges. Any other flag may
    mark a fault, where they jump too.
    """
    steps = np.abs(np.diff(values, axis=0))
    inside, edges, outside = rows[1:], rows[1:] != rows[:-1], ~rows[1:] & ~rows[:-1]
    votes = []
    for column, own in zip(values.T, steps.T, strict=True):
        usual = middle(own[outside & np.isfinite(own)])
        if usual > 0:
            is_still = np.mean(~(own[inside] > 0) | (column[1:][inside] == 0)) > 0.9
            votes.append(is_still or (bool(sense) and middle(own[edges]) > WILD_STEPS * usual))
    return 2 * sum(votes) > len(votes)
