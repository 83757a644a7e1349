"""Which configured sources give nothing, and which zones lack them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from modewatch.ingress.source import Source
from modewatch.model.channels import matching
from modewatch.model.settings.zone import ZoneSettings

LONGEST_STEP_S = 2.0  # a longer one is a stall of this process, and no fault of a source


class SilentSources:
    """Silence counts only while another source gives samples. When none does, the zones are blind anyway."""

    def __init__(self, suspicious: Collection[str] = ()) -> None:
        """`suspicious` zones start with a `data_loss` in force, which must not clear before all are heard."""
        self._suspicious = set(suspicious)
        self._sources: Sequence[Source] = ()
        self._zones: Mapping[str, ZoneSettings] = {}
        self._silent_s: dict[Source, float] = {}
        self._heard: set[Source] = set()  # since the last step
        self._fed: dict[Source, set[str]] = {}
        self._outdated: set[Source] = set()  # of those, the ones that have not been heard since a reload
        self._matched: dict[str, set[str]] = defaultdict(set)  # by zone, the patterns that have a channel
        self.by_zone: dict[str, tuple[str, ...]] = {}
        """Their URLs."""

    def configure(self, sources: Sequence[Source], zones: Mapping[str, ZoneSettings]) -> None:
        if self._sources:
            self._suspicious.clear()
        self._sources, self._zones = sources, zones
        self._silent_s = {source: self._silent_s.get(source, 0.0) for source in sources}
        self._fed = {source: fed for source, fed in self._fed.items() if source in self._silent_s}
        self._outdated = set(self._fed)
        self._update()

    def note_channels(self, source: Source, by_zone: Mapping[str, Sequence[str]]) -> None:
        """The channels that a source has brought to each zone."""
        is_first = source not in self._fed
        if is_first or source in self._outdated:
            self._fed[source] = set()
            self._outdated.discard(source)
        self._fed[source].update(by_zone)
        for zone, channels in by_zone.items():
            unmatched = set(self._zones[zone].channels) - self._matched[zone]
            self._matched[zone].update(pattern for pattern in unmatched if matching(channels, [pattern]))
        if is_first and self._suspicious:
            self._update()

    def hear(self, source: Source) -> None:
        self._heard.add(source)
        if self._silent_s.get(source):
            self._silent_s[source] = 0.0
            self._update()

    def step(self, seconds: float) -> None:
        """So much time has passed."""
        if self._heard:
            for source in self._silent_s.keys() - self._heard:
                self._silent_s[source] += min(seconds, LONGEST_STEP_S)
        self._heard.clear()
        self._update()

    def _update(self) -> None:
        urls: dict[str, list[str]] = defaultdict(list)
        wanting = self._wanting()
        for source, silent_s in self._silent_s.items():
            for zone in self._fed.get(source, wanting) & self._zones.keys():
                is_awaited = source not in self._fed and zone in self._suspicious
                if is_awaited or silent_s >= self._zones[zone].data_loss_s:
                    urls[zone].append(source.health.url)
        self.by_zone = {zone: tuple(own) for zone, own in urls.items()}

    def _wanting(self) -> set[str]:
        """The zones to which a source that was never heard may belong. Failing any, it may be a standby."""
        zones = self._zones.items()
        return {name for name, zone in zones if _has_room(zone.channels, self._matched[name])} or {
            *self._zones
        }


def _has_room(patterns: Iterable[str], matched: set[str]) -> bool:
    return any(pattern not in matched or pattern.startswith("*") for pattern in patterns)
