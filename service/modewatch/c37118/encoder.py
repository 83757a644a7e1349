"""Arrays of measurements to data frames."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from modewatch.c37118.config import Config
from modewatch.c37118.frames import CHECKSUM_BYTES, Frame, Kind, seal
from modewatch.c37118.layout import (
    MISSING_INTEGER,
    STEPS_PER_HZ,
    STEPS_PER_HZ_PER_S,
    STEPS_PER_RAD,
    lay_out,
)
from modewatch.model.block import Flags, Floats, Ints

STAMP_AT = np.array([6, 10])  # SOC and FRACSEC


class Encoder:
    """Writes any number of snapshots at once, in the formats of one configuration."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._layout = lay_out(config)
        blank = Frame(Kind.DATA, config.id_code, bytes(sum(pmu.data_bytes for pmu in config.pmus)))
        self._blank = np.frombuffer(blank._replace(version=config.version).pack()[:-CHECKSUM_BYTES], np.uint8)

    def encode(
        self,
        times: ArrayLike,
        frequency_hz: ArrayLike,
        phasors: ArrayLike = 0,
        *,
        rocof: ArrayLike = 0,
        analogs: ArrayLike = 0,
        digitals: ArrayLike = 0,
        stat: ArrayLike = 0,
        time_quality: ArrayLike = 0,
    ) -> list[bytes]:
        """One frame for each of `times`. NaN, or a value that an integer cannot hold, is sent as missing.

        Each argument is broadcast to a row a snapshot. `frequency_hz`, `rocof` and `stat` have one column
        a PMU. `phasors` (complex, in V or A), `analogs` and `digitals` have those of all PMUs side by side.
        `time_quality`, the top byte of FRACSEC, has one value a snapshot.
        """
        stamps = np.atleast_1d(np.asarray(times, float))
        frames = np.tile(self._blank, (len(stamps), 1))
        pmus, values = self._layout.pmus, self._layout.analogs
        _put(frames, STAMP_AT, self._stamps(stamps, np.asarray(time_quality)), ">u4")
        _put(frames, pmus["stat_at"], stat, ">u2")
        _put(frames, self._layout.digitals_at, digitals, ">u2")
        self._put_phasors(frames, np.asarray(phasors, complex))
        self._put_frequencies(frames, np.asarray(frequency_hz, float), np.asarray(rocof, float))
        _put_numbers(frames, values["at"], values["is_float"], (analogs - values["offset"]) / values["scale"])
        return [seal(frame.tobytes()) for frame in frames]

    def _stamps(self, times: Floats, quality: Ints) -> Ints:
        whole = np.floor(times)
        ticks = np.rint((times - whole) * self.config.time_base).astype(np.int64)
        carry, ticks = np.divmod(ticks, self.config.time_base)
        return np.column_stack([whole.astype(np.int64) + carry, quality << 24 | ticks])

    def _put_frequencies(self, frames: NDArray[np.uint8], frequency_hz: Floats, rocof: Floats) -> None:
        pmus = self._layout.pmus
        at, is_float = pmus["at"], pmus["is_float"]
        deviation = (frequency_hz - pmus["nominal_hz"]) * STEPS_PER_HZ
        _put_numbers(frames, at, is_float, np.where(is_float, frequency_hz, deviation))
        _put_numbers(
            frames, _after(at, is_float), is_float, rocof * np.where(is_float, 1, STEPS_PER_HZ_PER_S)
        )

    def _put_phasors(self, frames: NDArray[np.uint8], phasors: NDArray[np.complex128]) -> None:
        table = self._layout.phasors
        at, is_float, is_polar = table["at"], table["is_float"], table["is_polar"]
        sent = phasors * (np.exp(1j * table["offset_rad"]) / table["scale"])
        first = np.where(is_polar, np.abs(sent), sent.real)
        second = np.where(is_polar, np.angle(sent) * np.where(is_float, 1, STEPS_PER_RAD), sent.imag)
        # An integer magnitude is unsigned, so that only its angle can say that the phasor is missing.
        unsigned = is_polar & ~is_float
        magnitude = np.rint(first)
        second = np.where(unsigned & (magnitude > 0xFFFF), np.nan, second)
        first = np.where(unsigned & (magnitude > 0x7FFF) & (magnitude <= 0xFFFF), magnitude - 0x10000, first)
        _put_numbers(frames, at, is_float, first)
        _put_numbers(frames, _after(at, is_float), is_float, second)


def _after(at: Ints, is_float: Flags) -> Ints:
    return at + np.where(is_float, 4, 2)


def _put_numbers(frames: NDArray[np.uint8], at: Ints, is_float: Flags, values: Floats) -> None:
    _put(frames, at[is_float], values[..., is_float], ">f4")
    if not is_float.all():
        whole = np.rint(values[..., ~is_float])
        _put(frames, at[~is_float], np.where(np.abs(whole) <= 0x7FFF, whole, MISSING_INTEGER), ">i2")


def _put(frames: NDArray[np.uint8], at: Ints, values: ArrayLike, dtype: str) -> None:
    if len(at):
        numbers = np.empty((len(frames), len(at)), dtype)
        numbers[:] = values
        frames[:, (at[:, None] + np.arange(numbers.itemsize)).ravel()] = numbers.view(np.uint8)
