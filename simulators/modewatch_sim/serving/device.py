"""A concentrator without its sockets: blocks become C37.118 frames, and commands get their answers."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from modewatch.c37118.config import Analog, Config, Format, Phasor, Pmu
from modewatch.c37118.config_frames import pack_config
from modewatch.c37118.encoder import Encoder
from modewatch.c37118.frames import (
    LARGEST_BYTES,
    Command,
    Frame,
    FrameError,
    Kind,
    pack_header,
    parse_command,
)
from modewatch.c37118.layout import STAT_SYNC_LOST
from modewatch.model.block import Block, Floats
from modewatch.model.channels import Channel
from modewatch.model.errors import InputError

PHASE_VOLTS = 230e3 / math.sqrt(3)  # of one per unit
AMPERES = 1e6 / (3 * PHASE_VOLTS)  # of one MVA at that voltage
_VOLTS_A_STEP, _AMPERES_A_STEP = 5.0, 0.25  # fills most of a signed 16-bit integer
_STAT_ABSENT = 0x8000

FORMATS = {
    f"{numbers}-{form}": Format(form == "polar", *[numbers == "float"] * 3)
    for numbers in ("float", "integer")
    for form in ("polar", "rectangular")
}


class Device:
    """Each station is one PMU, with the same quantities as the others."""

    def __init__(
        self,
        channels: Sequence[str],
        rate_hz: float,
        nominal_hz: float,
        *,
        id_code: int = 1,
        format: Format = FORMATS["float-polar"],
    ) -> None:
        if rate_hz != round(rate_hz) or nominal_hz not in (50, 60):
            raise InputError("C37.118 takes a whole number of frames a second, and a grid of 50 or 60 Hz")
        self._columns: dict[str, list[int]] = {}
        for index, name in enumerate(channels):
            self._columns.setdefault(Channel.parse(name).quantity, []).append(index)
        stations = dict.fromkeys(Channel.parse(name).station for name in channels)
        volts, amperes = (1.0, 1.0) if format.float_phasors else (_VOLTS_A_STEP, _AMPERES_A_STEP)
        phasors = [Phasor("V", scale=volts)] * self._has("vm", "va")
        phasors += [Phasor("I", is_current=True, scale=amperes)] * self._has("im", "ia")
        analogs = tuple(Analog(power.upper()) for power in "pq" if self._has(power))
        pmus = tuple(
            Pmu(station, number, tuple(phasors), analogs, format=format, nominal_hz=round(nominal_hz))
            for number, station in enumerate(stations, 1)
        )
        self.config = Config(id_code, pmus, round(rate_hz))
        if self.config.frame_bytes > LARGEST_BYTES:
            raise InputError(f"{len(pmus)} stations do not fit in one C37.118 frame: simulate fewer")
        self._encoder = Encoder(self.config)
        self._last_hz: Floats | None = None

    def describe(self, kind: Kind = Kind.CFG2) -> list[bytes]:
        """The configuration. One too large for the older frames goes as CFG-3, which can span several."""
        try:
            return pack_config(self.config, kind)
        except FrameError:
            return pack_config(self.config, Kind.CFG3)

    def commands(self, frames: Iterable[bytes]) -> Iterator[Command]:
        """Those among the frames that are meant for this device. As in the field, the rest get silence."""
        for data in frames:
            with suppress(FrameError):
                if (frame := Frame.parse(data)).id_code == self.config.id_code:
                    yield parse_command(frame)

    def answer(self, command: Command) -> list[bytes]:
        if command is Command.SEND_HEADER:
            return [pack_header(self.config.id_code, "Simulated by modewatch")]
        kinds = {Command.SEND_CFG1: Kind.CFG1, Command.SEND_CFG2: Kind.CFG2, Command.SEND_CFG3: Kind.CFG3}
        return self.describe(kinds[command]) if command in kinds else []

    def frames(self, block: Block) -> list[bytes]:
        """One data frame a snapshot."""
        shape = (len(block), len(self.config.pmus))

        def part(quantity: str, otherwise: float = math.nan) -> Floats:
            columns = self._columns.get(quantity)
            return block.values[:, columns] if columns else np.full(shape, otherwise)

        phasors = [
            unit * part(size, 1.0) * np.exp(1j * np.radians(part(angle, 0.0)))
            for size, angle, unit in (("vm", "va", PHASE_VOLTS), ("im", "ia", AMPERES))
            if self._has(size, angle)
        ]
        stat = _STAT_ABSENT * np.isnan(block.values).reshape(*shape, -1).all(axis=2)
        if block.unlocked is not None:
            stat |= STAT_SYNC_LOST * block.unlocked.reshape(*shape, -1).any(axis=2)
        return self._encoder.encode(
            block.times % 2**32,
            part("freq"),
            _by_station(phasors),
            rocof=self._rocof(part("freq")),
            analogs=_by_station([part(power) for power in "pq" if self._has(power)]),
            stat=stat,
        )

    def _has(self, *quantities: str) -> bool:
        return any(quantity in self._columns for quantity in quantities)

    def _rocof(self, frequency_hz: Floats) -> Floats:
        before = frequency_hz[:1] if self._last_hz is None else self._last_hz
        self._last_hz = frequency_hz[-1:]
        return np.diff(frequency_hz, axis=0, prepend=before) * self.config.data_rate


def _by_station(parts: Sequence[NDArray[np.inexact]]) -> NDArray[np.inexact] | float:
    return np.stack(parts, axis=2).reshape(len(parts[0]), -1) if parts else 0.0
