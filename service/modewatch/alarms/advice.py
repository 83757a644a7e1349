"""What to do, in words that fit the plant."""

from modewatch.model.messages import SustainedSwing
from modewatch.model.settings.zone import StationKind, ZoneSettings

MACHINES_UP_TO_HZ = 2.5  # no swing between machines is faster

CHECKS: dict[StationKind, str] = {
    "machine": "have the plant there check its controls",
    "inverter": "have the plant there check its inverters' and its plant controller's settings",
    "hvdc": "have the converter station there check its controls",
    "load": "ask the customer there to stop or smooth what cycles in its load",
}


def for_a_force(swing: SustainedSwing, settings: ZoneSettings) -> str:
    if swing.source_outside:
        return "ask the operator on that side to look for it"
    if not swing.source:
        return "look for a plant or load that has changed its operation"
    kind = settings.station_kinds.get(swing.source, "machine")
    has_governor = kind == "machine" and swing.frequency_hz <= MACHINES_UP_TO_HZ
    return CHECKS[kind] + (
        f", its {swing.likely_control} first" if swing.likely_control and has_governor else ""
    )


def for_a_weak_mode(frequency_hz: float, two_sides: bool, source: str | None, settings: ZoneSettings) -> str:
    """`two_sides` is whether some of the zone's stations swing against the others."""
    if frequency_hz > MACHINES_UP_TO_HZ or settings.station_kinds.get(source or "") in ("inverter", "hvdc"):
        return "have the converters' controls there checked, and lower their output or strengthen their grid"
    if not two_sides:
        return "reduce the transfer between these stations and the rest of the system"
    return "reduce the transfer between these stations"
