"""Saves each incident's raw samples, from a window before its onset until after its end."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from math import inf

from modewatch.model.block import Block
from modewatch.model.messages import Incident, Message
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.service import StorageSettings
from modewatch.model.settings.zone import ZoneSettings
from modewatch.storage.background import give_way
from modewatch.storage.files import surviving_disk_errors
from modewatch.storage.recent_samples import RecentSamples
from modewatch.storage.sample_files import IncidentFile

MEMORY_BYTES = 256e6  # for all zones together; past it, files start later than asked
WAITING_BYTES = 4 * MEMORY_BYTES  # of views, mostly of that same memory; past it, a slow disk leaves holes
RAISED_WITHIN_S = 300.0  # of its onset: the slowest alarm, on a small weak mode, waits about this long
PIECE_S = 10.0  # of data, written at a time
SILENT_S = 5.0  # after so long without samples, the rest of a piece is no longer waited for
LOSS_S = 120.0  # before and after a loss of data. A PMU that is dead for weeks must not fill the disk


@dataclass
class _Saving:
    """One incident's samples, on their way to its file."""

    file: IncidentFile
    start: float
    end: float
    taken_rows: int = 0
    taken_time: float = -inf
    is_done: bool = False


@dataclass
class _ZoneSamples:
    recent: RecentSamples
    savings: dict[str, _Saving] = field(default_factory=dict)
    fed_s: float = 0.0


class SampleFiles:
    """A file is begun as its incident is raised, and grows for as long as that lasts."""

    def __init__(
        self, settings: StorageSettings, service: ServiceStatus, zones: Mapping[str, ZoneSettings]
    ) -> None:
        self._settings, self._service, self._zone_settings = settings, service, zones
        self._zones: dict[str, _ZoneSamples] = {}
        self._waiting: dict[IncidentFile, list[Block]] = {}
        self._thread = ThreadPoolExecutor(1, "samples", give_way)
        self.follow_zones()

    def follow_zones(self) -> None:
        """Call it when the service's zones have changed."""
        names = list(self._service.zones) if self._settings.samples_limit_mb else []
        for name in self._zones.keys() - set(names):
            self._take_rest(self._zones.pop(name))
        for name in names:
            limits = self._before_s(name) + RAISED_WITHIN_S, MEMORY_BYTES / len(names)
            self._zones.setdefault(name, _ZoneSamples(RecentSamples(*limits))).recent.limit(*limits)

    def add(
        self,
        zone: str,
        block: Block | None,
        messages: Iterable[Message],
        open: Mapping[str, Incident],
    ) -> None:
        """A zone's new samples, the messages that they led to, and the incidents that are now open."""
        if (own := self._zones.get(zone)) is None:
            return
        if block:
            own.recent.add(block)
            own.fed_s = time.monotonic()
        for incident in (*messages, *open.values()):
            if isinstance(incident, Incident) and not incident.test:
                self._follow(own, incident)
        if not (block and own.savings):
            return
        now = float(block.times[-1])
        for id, saving in list(own.savings.items()):
            if id not in open:  # also if it has ended while another worker had the zone
                saving.end = min(saving.end, now + self._settings.samples_after_s)
            # It ends with the second stamp past its end, since one can be wild.
            is_over = min(now, saving.taken_time) >= saving.end
            if now >= saving.end or abs(now - saving.taken_time) >= PIECE_S:
                self._take(own, saving)
                saving.taken_time = now
            saving.is_done |= is_over
            if saving.is_done and id not in open:
                del own.savings[id]

    async def run(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            await self.flush(SILENT_S)

    async def flush(self, silent_s: float = 0.0) -> None:
        """Write what waits, and all that there is of zones that have been silent for so long."""
        for own in self._zones.values():
            if time.monotonic() - own.fed_s >= silent_s:
                self._take_rest(own)
        writes = [self._thread.submit(file.append, blocks) for file, blocks in self._waiting.items()]
        self._waiting = {}
        # The thread keeps the order of the writes, so an empty one waits for those of an earlier call.
        await asyncio.shield(asyncio.wrap_future(self._thread.submit(lambda: None)))
        for write in writes:
            with surviving_disk_errors(self._service, "samples"):
                write.result()
            self._service.dropped["samples"] += "samples" in self._service.storage_errors

    def _before_s(self, zone: str) -> float:
        """A replay needs a whole window to know what was usual, as the service did."""
        asked_s = self._settings.samples_before_s
        return self._zone_settings[zone].window_s if asked_s is None else asked_s

    def _follow(self, own: _ZoneSamples, incident: Incident) -> None:
        if (saving := own.savings.get(incident.id)) is None:
            before_s, end = self._before_s(incident.zone), inf
            if incident.kind == "data_loss":
                before_s, end = min(before_s, LOSS_S), incident.time + LOSS_S
            file = IncidentFile(self._settings, incident.zone, incident.id)
            saving = own.savings[incident.id] = _Saving(file, incident.since - before_s, end)
            self._take(own, saving)
        if incident.state == "cleared":
            saving.end = min(saving.end, incident.time + self._settings.samples_after_s)

    def _take_rest(self, own: _ZoneSamples) -> None:
        for saving in own.savings.values():
            self._take(own, saving)

    def _take(self, own: _ZoneSamples, saving: _Saving) -> None:
        if saving.is_done or saving.file.is_full:
            return
        blocks = own.recent.between(saving.start, saving.end, skip=saving.taken_rows)
        saving.taken_rows = own.recent.count
        if (
            sum(block.values.nbytes for waiting in self._waiting.values() for block in waiting)
            > WAITING_BYTES
        ):
            self._service.dropped["samples"] += bool(blocks)
        elif blocks:
            self._waiting.setdefault(saving.file, []).extend(blocks)
