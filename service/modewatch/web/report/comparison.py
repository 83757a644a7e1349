"""The tables of `modewatch estimate`, for the terminal and for its report."""

from modewatch.estimators.comparing import Comparison
from modewatch.estimators.poles import Poles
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


def _orders(poles: Poles) -> str:
    if poles.order is not None:
        return str(poles.order)
    return f"{min(poles.over_orders)} to {max(poles.over_orders)}" if poles.over_orders else ""
