"""Makes a message fit a limit of size. What grows with a zone is its shapes and rankings."""

import heapq
from typing import Any, TypeVar

from pydantic import BaseModel
from pydantic_core import to_json

Model = TypeVar("Model", bound=BaseModel)

PARTS = ("modes", "forced", "oscillations")
RANKINGS = ("ranking", "terminals")
FEWEST = 2  # entries that still tell who swings against whom


def shortened(message: Model, limit_bytes: float) -> Model:
    """With only the largest entries of each shape and ranking, as many as fit. It may still be too large."""
    short, keep = message, _longest(message)
    while keep > FEWEST and (size := len(to_json(short))) > limit_bytes:
        keep = max(FEWEST, min(keep - 1, int(0.95 * keep * limit_bytes / size)))
        short = _cut(message, keep)
    return short


def _longest(part: BaseModel) -> int:
    inner = [_longest(entry) for name in PARTS for entry in getattr(part, name, ())]
    return max(*inner, *(len(getattr(part, name, ())) for name in ("shape", *RANKINGS)))


def _cut(part: Model, keep: int) -> Model:
    fields = dict(part)
    changes: dict[str, Any] = {
        name: [_cut(entry, keep) for entry in fields[name]] for name in PARTS if name in fields
    }
    if shape := fields.get("shape"):
        largest = set(heapq.nlargest(keep, shape, key=lambda channel: shape[channel].magnitude))
        changes["shape"] = {channel: value for channel, value in shape.items() if channel in largest}
    for name in RANKINGS:
        if shares := fields.get(name):  # the first is the likeliest source, however small its share
            others = heapq.nlargest(keep - 1, range(1, len(shares)), key=lambda at: abs(shares[at].energy))
            changes[name] = [shares[at] for at in (0, *sorted(others))]
    if "shortened_to" in fields:
        changes["shortened_to"] = keep
    return part.model_copy(update=changes)
