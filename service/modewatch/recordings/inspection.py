"""What `inspect` learns of one stream: its channels' quality, and the power at each terminal."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from modewatch.model.block import Block, Floats
from modewatch.model.channels import Channel
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.powers import LEAST_KILOVOLTS, LEAST_VOLTS
from modewatch.naming.table import ChannelTable
from modewatch.recordings.quality import StreamQuality
from modewatch.recordings.rows import widen

MOSTLY = 0.5  # of the samples


class TerminalPower(NamedTuple):
    """A current with its voltage, or a measured power."""

    key: str
    """As a correction would call it."""
    name: str
    voltage: str | None
    power: float
    """The mean, out of the station. NaN if there is none."""
    unit: str
    why_not: str
    """Why there is no power."""


class Inspection:
    """Takes blocks of the same channels as the source gives them."""

    def __init__(
        self,
        first: Block,
        corrections: CorrectionList,
        *,
        is_judged: bool = False,
        voltages: Mapping[str, str] | None = None,
    ) -> None:
        self.named = ChannelTable(first.channels, corrections, for_monitor=False)
        self.paired = ChannelTable(
            first.channels, corrections, for_monitor=True, is_judged=is_judged, voltages=voltages
        )
        self.named.look(first.values)
        self.paired.look(first.values)
        self.quality = StreamQuality(self.named.channels)
        # By name: the sum of its power, that of its voltage, and how many snapshots they are of.
        self._sums: dict[str, Floats] = defaultdict(lambda: np.zeros(3))
        self._voltages: dict[str, str] = {}

    def add(self, block: Block) -> None:
        self.quality.add(widen(self.named.apply(block), self.quality.channels))
        for paired in self.paired.follow(block):
            self._add_powers(paired)

    def powers(self) -> list[TerminalPower]:
        rows = []
        for key, name, voltage, why_not in self.paired.currents:
            power, volts = self._means(name)
            scale = 3e-6 if volts > LEAST_VOLTS else 3e-3 if volts > LEAST_KILOVOLTS else 1
            if voltage and np.isnan(power):
                why_not = "it or its voltage has no samples"
            used = self._voltages.get(name, voltage)
            rows.append(TerminalPower(key, name, used, scale * power, "pu" if scale == 1 else "MW", why_not))
        keys = {new: old for old, new in self.paired.renamed.items()}
        for name in self.paired.channels:
            if Channel.parse(name).quantity == "p":
                power = self._means(name)[0]
                why_not = "it has no samples" if np.isnan(power) else ""
                rows.append(TerminalPower(keys.get(name, name), name, None, power, "MW", why_not))
        return rows

    def _means(self, name: str) -> tuple[float, float]:
        power, volts, count = self._sums[name]
        return (power / count, volts / count) if count else (np.nan, np.nan)

    def _add_powers(self, block: Block) -> None:
        """A current gets the voltage that the monitor takes: its own, or its station's first live one."""
        values = dict(zip(map(Channel.parse, block.channels), block.values.T, strict=True))
        live: dict[str, Channel] = {}
        for channel in sorted(values, key=lambda channel: channel.terminal != ""):
            if channel.quantity == "va" and np.isfinite(values[channel]).any():
                live.setdefault(channel.station, channel)
        for channel, own in values.items():
            angle = channel._replace(quantity="va")
            angle = angle if angle in values else live.get(channel.station, angle)
            volts, amperes = values.get(angle._replace(quantity="vm")), channel._replace(quantity="im")
            if channel.quantity == "p":
                self._count(channel.name, own, np.zeros(len(own)))
            elif channel.quantity == "ia" and volts is not None and angle in values and amperes in values:
                power = volts * values[amperes] * np.cos(np.radians(values[angle] - own))
                self._count(amperes.name, power, volts)
                if angle.terminal != channel.terminal:
                    self._voltages[amperes.name] = angle._replace(quantity="vm").name

    def _count(self, name: str, power: Floats, volts: Floats) -> None:
        known = np.isfinite(power)
        self._sums[name] += power[known].sum(), volts[known].sum(), known.sum()


def why_no_source(names: list[str], powers: list[TerminalPower], unlocked: float) -> str:
    """Why the station with these live channels could not be named as an oscillation's source, if so."""
    if not names:
        return "it has no samples"
    if not powers:
        has_current = any(Channel.parse(name).quantity == "im" for name in names)
        return (
            "its currents have no angles, or carry no power" if has_current else "it has no current or power"
        )
    if all(power.why_not for power in powers):
        return powers[0].why_not
    if not any(Channel.parse(name).quantity in ("va", "freq") for name in names):
        return "it has neither a voltage angle nor a frequency"
    return "its clock is not locked" if unlocked > MOSTLY else ""
