"""The discrete wavelet transform of a series that is taken to repeat, with Beylkin's wavelet."""

import math

import numpy as np

from modewatch.model.block import Floats, Ints

BEYLKIN = (
    *(0.099305765374, 0.424215360813, 0.699825214057, 0.449718251149, -0.110927598348, -0.264497231446),
    *(0.026900308804, 0.155538731877, -0.017520746267, -0.088543630623, 0.019679866044, 0.042916387274),
    *(-0.017460408696, -0.014365807969, 0.010040411845, 0.001484234782, -0.002736031626, 0.000640485329),
)
_LOW_PASS = np.array(BEYLKIN) * math.sqrt(2) / sum(BEYLKIN)
_HIGH_PASS = _LOW_PASS[::-1] * (-1) ** np.arange(len(BEYLKIN))


def decomposed(series: Floats) -> list[Floats]:
    """The smooth rest, then each level's details from coarse to fine, as deep as the filter fits."""
    details: list[Floats] = []
    for _ in range(int(math.log2(max(len(series) / (len(BEYLKIN) - 1), 1)))):
        even = np.pad(series, (0, len(series) % 2), "edge")
        windows = even[_places(len(even))]
        series, details = windows @ _LOW_PASS, [windows @ _HIGH_PASS, *details]
    return [series, *details]


def recomposed(levels: list[Floats]) -> Floats:
    """A series of odd length comes back one sample longer."""
    series = levels[0]
    for details in levels[1:]:
        parts = np.outer(series[: len(details)], _LOW_PASS) + np.outer(details, _HIGH_PASS)
        series = np.bincount(_places(2 * len(details)).ravel(), parts.ravel()).astype(float)
    return series


def _places(length: int) -> Ints:
    """The samples under the filter, for each coefficient."""
    return (np.arange(0, length, 2)[:, None] + np.arange(len(BEYLKIN)) + 1 - len(BEYLKIN) // 2) % length
