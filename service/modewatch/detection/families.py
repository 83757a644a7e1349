"""Which of several new lines is the fundamental of the others."""

import numpy as np

from modewatch.detection.line import Line
from modewatch.detection.peaks import LONG_S

FAMILY = 3  # so many new lines at once are likely the harmonics of one
FAMILY_S = 45.0  # how long their fundamental is waited for: the lowest shows last
FAMILY_DB = 15.0  # how much fainter than a harmonic its fundamental may be


def head_of(line: Line, kin: list[Line], age_s: float) -> Line | None:
    """The line that stands for a forced one, among those that came with it. None while that is unsure."""
    family = len(kin) >= FAMILY
    if family and age_s < FAMILY_S:
        return None
    for lower in sorted(kin, key=lambda own: own.frequency_hz):
        multiples = [own for own in kin if lower.harmonic(own.frequency_hz, LONG_S, np.inf, rich=family)]
        if line not in multiples or lower.contrast_db < line.contrast_db - FAMILY_DB:
            continue
        # Its own verdict is not needed, and the harmonics mislead it.
        if len(multiples) >= FAMILY and 2 * len(multiples) >= len(kin):
            return lower
        if lower.kind != "natural" and age_s < 2 * FAMILY_S:
            return None
    return line
