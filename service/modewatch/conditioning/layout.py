"""Keeps per-channel state with its channel when channels come and go."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def carry(values: NDArray[Any], old: Sequence[str], new: Sequence[str], fill: Any = np.nan) -> NDArray[Any]:
    """Rearranges the last axis from the old channels to the new.

    >>> carry(np.array([1.0, 2.0]), ["a", "b"], ["b", "c"])
    array([ 2., nan])
    """
    if old is new or old == new:
        return values
    places = {name: index for index, name in enumerate(old)}
    kept = [index for index, name in enumerate(new) if name in places]
    result = np.full((*values.shape[:-1], len(new)), fill, values.dtype)
    result[..., kept] = values[..., [places[new[index]] for index in kept]]
    return result
