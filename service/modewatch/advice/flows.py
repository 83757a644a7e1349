"""The zone's active powers without their swings: now, and as means over the last minutes."""

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.layout import carry
from modewatch.model.block import Floats

SLOTS = 40  # in one window of the estimates
WHOLE = 0.9  # of a window: with less of it measured, neither a flow's mean nor a damping is that window's


class Flows:
    """In MW, and NaN where a power is not measured or its unit is unknown."""

    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()
        self.signals: tuple[str, ...] = ()
        self.columns = np.zeros(0, np.int64)
        """The zone's signals, and the places of the flows among them."""
        self.slots = np.zeros((0, 0), np.float32)
        """The latest of each slot of time, the newest last."""
        self.slot_s = self.clock_s = 0.0

    def take(self, buffers: SignalBuffers, mw_per_unit: Floats, window_s: float) -> None:
        signals, slot_s = buffers.signals, window_s / SLOTS
        if signals.names != self.signals:
            self.signals, self.columns = signals.names, np.flatnonzero(signals.quantities == "p")
            names = tuple(signals.names[column] for column in self.columns)
            self.slots, self.names = carry(self.slots, self.names, names), names
        if slot_s != self.slot_s:
            self.slots, self.slot_s = np.full((SLOTS, len(self.names)), np.nan, np.float32), slot_s
        # A level less its high-pass is its low-pass, which follows a step within a minute.
        now = ((buffers.levels - buffers.full.last(1)[0]) * mw_per_unit)[self.columns]
        if passed := min(int(buffers.clock_s // slot_s - self.clock_s // slot_s), SLOTS):
            self.slots = np.concatenate([self.slots[passed:], np.full_like(self.slots[:passed], np.nan)])
        np.copyto(self.slots[-1], now, where=np.isfinite(now))
        self.clock_s = buffers.clock_s

    def present(self, channel: str) -> float:
        """A power that has just gone missing is taken as it last was, for a slot or two."""
        if channel not in self.names:
            return np.nan
        known = [mw for mw in self.slots[-3:, self.names.index(channel)].tolist() if not np.isnan(mw)]
        return known[-1] if known else np.nan

    def mean(self, channel: str, seconds: float) -> float:
        """Over what was measured of the last `seconds`."""
        if channel not in self.names:
            return np.nan
        values = self.slots[-max(round(seconds / self.slot_s), 1) :, self.names.index(channel)]
        known = values[np.isfinite(values)]
        return float(known.mean()) if len(known) else np.nan

    def over_window(self) -> Floats:
        counts = np.isfinite(self.slots).sum(axis=0)
        return np.nansum(self.slots, axis=0) / np.where(counts >= WHOLE * SLOTS, counts, np.nan)
