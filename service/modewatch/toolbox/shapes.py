"""Mode shapes by name, as measurements and planning models give them."""

from collections.abc import Mapping, Sequence

import numpy as np

from modewatch.model.block import Complexes
from modewatch.model.channels import Channel, mode_channels
from modewatch.modes.estimates import agreement

Shape = Mapping[str, complex]


def by_name(channels: Sequence[str], shape: Complexes) -> dict[str, complex]:
    """Without the channels that were left out."""
    return {name: part for name, part in zip(channels, shape.tolist(), strict=True) if part}


def on_channels(shape: Shape, channels: Sequence[str]) -> dict[str, complex]:
    """A station's name stands for the channel that its modes come from: its frequency, or else its angle."""
    stations = {Channel.parse(channels[at]).station: channels[at] for at in mode_channels(channels)[::-1]}
    named = {stations.get(name, name): part for name, part in shape.items()}
    return {name: named[name] for name in channels if name in named}


def shape_agreement(first: Shape, second: Shape) -> float | None:
    """The modal assurance criterion over the names that both have. None with fewer than two."""
    shared = [name for name in first if name in second]
    if len(shared) < 2:
        return None
    return float(
        agreement(*(np.array([[own[name] for name in shared]], complex) for own in (first, second)))[0, 0]
    )


def aligned(shape: Shape, to: Shape) -> dict[str, complex]:
    """Scaled and turned to lie as near the other as it can. A shape has no size or angle of its own."""
    shared = [name for name in shape if name in to]
    own, other = ([whole[name] for name in shared] for whole in (shape, to))
    factor = complex(np.vdot(own, other)) / (sum(abs(part) ** 2 for part in own) or 1)
    return {name: complex(factor * part) for name, part in shape.items()}
