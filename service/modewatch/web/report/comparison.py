"""The tables of `modewatch estimate`, for the terminal and for its report."""

import numpy as np

from modewatch.estimators.poles import Poles
from modewatch.toolbox.comparing import Comparison
from modewatch.web.report.table import Table
from modewatch.web.report.wording import channel_size, period


def methods_table(comparison: Comparison) -> Table:
    rows = [
        (
            found.method,
            period(stretch.start_s, stretch.start_s + stretch.duration_s),
            _orders(found.poles),
            "" if found.snr_db is None else f"{found.snr_db:.0f} dB",
            len(found),
        )
        for stretch, found, _ in comparison.opinions
    ]
    return Table(["method", "stretch", "order", "fit", "modes"], rows)


def modes_table(comparison: Comparison) -> Table:
    rows = [
        (
            "" if place else number,
            found.method,
            f"{mode.frequency_hz:.3f} Hz",
            mode.damping_text,
            channel_size(mode.amplitude, found.largest_in(mode)),
        )
        for number, group in enumerate(comparison.side_by_side(), start=1)
        for place, (found, mode) in enumerate(group)
    ]
    return Table(["mode", "method", "frequency", "damping (95 % interval)", "amplitude"], rows)


def residues_table(comparison: Comparison) -> Table:
    """In each mode's largest channel, for each input. It has no rows without a known input."""
    rows = [
        (
            f"{mode.frequency_hz:.3f} Hz",
            found.largest_in(mode),
            number,
            f"{abs(part):.3g}",
            f"{np.angle(part, deg=True):z.0f}°",
        )
        for _, found, _ in comparison.opinions
        for mode in found
        if mode.residue is not None
        for number, part in enumerate(np.ravel(mode.residue[np.abs(mode.shape).argmax()]), start=1)
    ]
    return Table(["mode", "channel", "input", "residue (1/s)", "angle"], rows)


def _orders(poles: Poles) -> str:
    if poles.order is not None:
        return str(poles.order)
    return f"{min(poles.over_orders)} to {max(poles.over_orders)}" if poles.over_orders else ""
