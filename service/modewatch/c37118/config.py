"""What a configuration frame says: which PMUs a stream carries, and in which number formats."""

from dataclasses import dataclass
from enum import IntEnum

from modewatch.c37118.frames import SMALLEST_BYTES, VERSION_2011


class Component(IntEnum):
    """A phasor's phase or sequence, as CFG-3 numbers them."""

    ZERO = 0
    POSITIVE = 1
    NEGATIVE = 2
    PHASE_A = 4
    PHASE_B = 5
    PHASE_C = 6


@dataclass(frozen=True)
class Phasor:
    """One phasor channel of a PMU."""

    name: str
    is_current: bool = False
    scale: float = 1.0
    """Volts or amperes for each unit sent. CFG-1 and CFG-2 hold it for integers only, in steps of 1e-5."""
    offset_rad: float = 0.0
    """Taken off the angle sent. CFG-3 only."""
    component: Component | None = None
    """CFG-3 only."""


@dataclass(frozen=True)
class Analog:
    """One analog channel of a PMU."""

    name: str
    scale: float = 1.0
    """CFG-1 and CFG-2 hold it for integers only, as a whole number."""
    offset: float = 0.0
    """Added after scaling. CFG-3 only."""


@dataclass(frozen=True)
class Digital:
    """One word of 16 status bits."""

    names: tuple[str, ...] = ("",) * 16
    normal: int = 0
    valid: int = 0xFFFF


@dataclass(frozen=True)
class Format:
    """The four bits of FORMAT, lowest first."""

    polar: bool = True
    float_phasors: bool = True
    float_analogs: bool = True
    float_frequency: bool = True

    @classmethod
    def from_bits(cls, bits: int) -> "Format":
        return cls(bool(bits & 1), bool(bits & 2), bool(bits & 4), bool(bits & 8))

    @property
    def bits(self) -> int:
        return self.polar | self.float_phasors << 1 | self.float_analogs << 2 | self.float_frequency << 3


@dataclass(frozen=True)
class Pmu:
    """One PMU's entry in a configuration."""

    station: str
    id_code: int
    phasors: tuple[Phasor, ...] = ()
    analogs: tuple[Analog, ...] = ()
    digitals: tuple[Digital, ...] = ()
    format: Format = Format()
    nominal_hz: int = 50
    change_count: int = 0
    coordinates: tuple[float, float] | None = None
    """Latitude and longitude in degrees. CFG-3 only."""

    @property
    def data_bytes(self) -> int:
        """Its share of a data frame: STAT, phasors, FREQ and DFREQ, analog values, digital words."""
        return (
            2
            + 2 * len(self.phasors) * number_bytes(self.format.float_phasors)
            + 2 * number_bytes(self.format.float_frequency)
            + len(self.analogs) * number_bytes(self.format.float_analogs)
            + 2 * len(self.digitals)
        )


@dataclass(frozen=True)
class Config:
    """The configuration of one stream."""

    id_code: int
    pmus: tuple[Pmu, ...]
    data_rate: int
    """Frames a second or, if negative, seconds a frame."""
    time_base: int = 1_000_000
    version: int = VERSION_2011

    @property
    def rate_hz(self) -> float | None:
        if self.data_rate == 0:
            return None
        return float(self.data_rate) if self.data_rate > 0 else -1 / self.data_rate

    @property
    def frame_bytes(self) -> int:
        """The size of each data frame."""
        return SMALLEST_BYTES + sum(pmu.data_bytes for pmu in self.pmus)


def number_bytes(is_float: bool) -> int:
    return 4 if is_float else 2
