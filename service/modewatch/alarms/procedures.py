"""Which of the site's own procedures go with an incident."""

from collections.abc import Iterable, Sequence

from modewatch.model.channels import Channel, matching
from modewatch.model.messages import Alarm, Procedure
from modewatch.model.settings.zone import ZoneSettings


def procedures(
    alarms: Sequence[Alarm], stations_lost: Iterable[str], settings: ZoneSettings
) -> list[Procedure]:
    """Those that fit any of its alarms, in the configuration's order."""
    return [
        Procedure(text=own.text, link=own.link)
        for own in settings.procedures
        if any(
            own.kind in (None, alarm.kind)
            and own.mode in (None, _mode_name(alarm, settings))
            and (own.station is None or matching(_stations(alarm, stations_lost), [own.station]))
            for alarm in alarms
        )
    ]


def _mode_name(alarm: Alarm, settings: ZoneSettings) -> str | None:
    """A force is no mode, whatever its frequency, and calls for another remedy."""
    if alarm.frequency_hz is None or alarm.kind == "forced_oscillation":
        return None
    apart = [(abs(alarm.frequency_hz - mode.frequency_hz), mode) for mode in settings.modes]
    return min(((hz, mode.name) for hz, mode in apart if hz <= mode.tolerance_hz), default=(0, None))[1]


def _stations(alarm: Alarm, stations_lost: Iterable[str]) -> list[str]:
    if alarm.kind == "data_loss":
        return list(stations_lost)
    channels = filter(None, [alarm.channel, *(move.channel for move in alarm.relief)])
    return [*filter(None, [alarm.source]), *(Channel.parse(channel).station for channel in channels)]
