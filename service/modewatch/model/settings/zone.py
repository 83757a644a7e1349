"""How one zone is analysed."""

from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from modewatch.model.settings.advice import LearnedMode, MovableFlow, ProcedureSetting
from modewatch.model.settings.base import Section
from modewatch.model.settings.shape import ShapeSetting

Band = Literal["governor", "inter_area", "local", "fast"]
StationKind = Literal["machine", "inverter", "hvdc", "load"]


class NamedMode(Section):
    """A mode that the operator knows. With a shape it is pinned: its phasor flows from the start."""

    name: str = Field(min_length=1, max_length=64)
    """Shown in alarms, and the id of a pinned mode's phasor."""
    frequency_hz: float = Field(ge=0.05, le=5)
    """Where the mode is expected."""
    tolerance_hz: float = Field(0.05, gt=0)
    """How far from there a tracked mode still takes the name."""
    warning_pct: float | None = None
    """Replaces the zone's warning level for this mode."""
    critical_pct: float | None = None
    """Replaces the zone's critical level for this mode."""
    shape: dict[str, ShapeSetting] = {}
    """Each channel's part in a pinned mode, as messages give it: all frequencies or all voltage angles."""
    damping_pct: float = Field(0.0, ge=-20, le=50)
    """The decay that a pinned mode's phasor fit assumes."""
    reference: str | None = None
    """The channel that a pinned mode's phasor refers to. By default the shape's largest."""

    @model_validator(mode="after")
    def _shape_is_usable(self) -> Self:
        if self.shape and not any(part.magnitude for part in self.shape.values()):
            raise ValueError("every magnitude of the shape is zero")
        if self.reference and not (self.reference in self.shape and self.shape[self.reference].magnitude):
            raise ValueError(f"the reference {self.reference!r} must have a magnitude in the shape")
        return self


class AmplitudeLimit(Section):
    """A level for `high_amplitude` in engineering units, in place of the zone's own."""

    channels: list[str] = Field(min_length=1)
    """Names or globs."""
    band: Band
    """Here `governor` is under 0.15 Hz, `inter_area` 0.15 to 1, `local` 1 to 5 and `fast` above 5."""
    warning_rms: float = Field(gt=0)
    """In the channel's own unit."""
    critical_rms: float | None = Field(None, gt=0)
    """In the channel's own unit. Without it the alarm stays a warning unless the swing grows."""


class SizeLevels(Section):
    """The peak sizes at which a swing matters, warns and is critical."""

    least: float = Field(gt=0)
    """A smaller swing is only listed. In frequency or voltage, it must also show at a second station."""
    warning: float = Field(gt=0)
    """A sustained swing this large raises `high_amplitude`, however slowly it came."""
    critical: float = Field(gt=0)
    """From here its alarms are critical."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.least <= self.warning <= self.critical:
            raise ValueError("least, warning and critical must rise in that order")
        return self


class ZoneSettings(Section):
    """A set of channels that are analysed together."""

    channels: list[str] = ["*"]
    """Names or globs of the zone's channels."""
    estimators: list[Literal["dmd", "rrls", "short_dmd"]] = Field(["dmd", "rrls"], min_length=1)
    """`dmd` or `rrls` can run alone. With either, `short_dmd` gives the figures of a large swing's mode."""
    own_estimators: list[str] = Field([], max_length=4)
    """Installed estimators of your own, by name. Each adds to a mode's `estimates`, and decides no alarm."""
    governor_band: bool = True
    """Whether swings from 0.02 to 0.045 Hz are watched."""
    fast_band: bool = True
    """Whether modes and swings from 2 Hz to half the rate are watched."""
    station_kinds: dict[str, StationKind] = {}
    """What a station is, by its name, so that an alarm's advice fits it."""
    window_s: float = Field(600, ge=120, le=3600)
    """The data that published modes rest on. Longer is more exact and slower to follow."""
    warning_pct: float = Field(5, gt=0, le=20)
    """`low_damping` warns when a mode is surely under this damping."""
    critical_pct: float = Field(3, ge=0, le=20)
    """It turns critical under this."""
    hold_s: float = Field(10, ge=0)
    """How long low damping must be seen before it is raised."""
    clear_s: float = Field(60, ge=0)
    """How long an oscillation's cause must be gone before its alarm is cleared."""
    data_loss_s: float = Field(5, ge=1)
    """How long a station may give nothing before `data_loss` is raised."""
    amplitude_ratio: float = Field(3.5, ge=2)
    """`high_amplitude` warns when a swing that matters is this many times its earlier size."""
    size_mhz: SizeLevels = SizeLevels(least=2, warning=8, critical=25)
    """Levels for a swing in frequency, or in the rate at which an angle turns."""
    size_mw: SizeLevels = SizeLevels(least=2, warning=100, critical=250)
    """Levels for a swing in active or reactive power."""
    size_voltage_pct: SizeLevels = SizeLevels(least=0.2, warning=1, critical=3)
    """Levels for a swing in voltage, in per cent of that voltage."""
    power_unit: Literal["MW", "kW", "W"] | None = None
    """Of `p` and `q`. By default MW, or W in a zone whose largest is over 100,000."""
    voltage_unit: Literal["V", "kV"] | None = None
    """The unit of `vm`, which is needed to work out a power from a current. By default values over 2,000
    are taken for V, and lower ones for kV if several stations have them."""
    amplitude_limits: list[AmplitudeLimit] = []
    """Levels for single channels, in place of all those above."""
    ringdown_method: str = "varpro"
    """Any ringdown method of `modewatch.estimate`."""
    phasor_window_s: float | None = Field(None, gt=0, le=10)
    """The data that each phasor is fitted to. By default 0.6 s."""
    modes: list[NamedMode] = []
    """Named and pinned modes."""
    movable_flows: list[MovableFlow] = []
    """The powers that an alarm may ask an operator to move. By default any."""
    learned_modes: list[LearnedMode] = []
    """Levers to start with, as `survey` writes them."""
    procedures: list[ProcedureSetting] = []
    """The utility's own instructions, which are shown with an incident."""

    @field_validator("size_mhz", "size_mw", "size_voltage_pct", mode="before")
    @classmethod
    def _other_levels_stay(cls, levels: object, info: ValidationInfo) -> object:
        usual = cls.model_fields[str(info.field_name)].default
        return usual.model_dump() | levels if isinstance(levels, dict) else levels

    @model_validator(mode="after")
    def _levels_are_in_order(self) -> Self:
        levels = {"the zone": (self.critical_pct, self.warning_pct)}
        levels |= {f"mode {mode.name!r}": self.levels_pct(mode) for mode in self.modes}
        for owner, (critical, warning) in levels.items():
            if critical > warning:
                raise ValueError(f"critical_pct of {owner} ({critical}) is above its warning_pct ({warning})")
        if self.estimators == ["short_dmd"]:
            raise ValueError("short_dmd follows large swings only; add dmd or rrls to the estimators")
        if len({mode.name for mode in self.modes}) < len(self.modes):
            raise ValueError("two modes have the same name")
        for procedure in self.procedures:
            if procedure.mode and procedure.mode not in [mode.name for mode in self.modes]:
                raise ValueError(f"a procedure is for mode {procedure.mode!r}, but no mode has that name")
        return self

    def levels_pct(self, mode: NamedMode | None) -> tuple[float, float]:
        """The critical and the warning level that hold for a mode."""
        critical = self.critical_pct if mode is None or mode.critical_pct is None else mode.critical_pct
        warning = self.warning_pct if mode is None or mode.warning_pct is None else mode.warning_pct
        return critical, warning
