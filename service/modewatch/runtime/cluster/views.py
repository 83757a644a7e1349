"""What members tell each other every second, so that each one's page and metrics show the whole cluster."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from nats.aio.msg import Msg
from pydantic import BaseModel, ConfigDict, ValidationError

from modewatch.model.health import SourceHealth
from modewatch.model.messages import Alarm, Incident, Message, Modes, Notice, Phasors, Ringdown, Status
from modewatch.model.service_status import ServiceStatus, ZoneView
from modewatch.model.shortening import shortened
from modewatch.model.spectrum import SpectrumColumn
from modewatch.runtime.cluster.store import TROUBLE, Store
from modewatch.storage.history import Change

EVERY_S = 1.0
UNHEARD_S = 5.0  # then an ingress counts as down
GONE_S = 3600.0  # and then it leaves the page
RELAYED = 10  # phasor messages that may wait for the server
ENDINGS = 100  # cleared alarms and incidents in one piece of news
PLAIN = (
    "status",
    "phasors",
    "alarms",
    "incidents",
    "incidents_raised",
    "lag_s",
    "snapshots",
    "busy_s",
    "failures",
    "data_faults",
    "ringdowns",
    "actions",
)


class ZoneNews(BaseModel):
    """How a zone stands. Fields with a default may be missing from the news of an earlier release."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    version: Literal[1] = 1
    zone: str
    position: int
    """In the zone's stream. A former owner's news is behind its successor's."""
    status: Status | None
    phasors: Phasors | None
    ringdown: Ringdown | None
    alarms: dict[str, Alarm]
    silent_s: float | None
    lag_s: float
    snapshots: int
    busy_s: float
    failures: int
    data_faults: dict[str, int]
    raised: dict[str, int]
    ringdowns: int
    incidents: dict[str, Incident] = {}
    incidents_raised: int = 0
    actions: int = 0
    notices: list[Notice] = []
    notices_given: dict[str, int] = {}
    ended: list[Change] = []
    """The alarms and incidents that were cleared since the last news."""
    modes: Modes | None = None
    """Like the spectrum, only when it is new."""
    spectrum: tuple[float, list[float], list[float]] | None = None


class IngressNews(BaseModel):
    """How an ingress's sources are doing."""

    version: Literal[1] = 1
    instance: str
    sources: list[SourceHealth]
    data_faults: dict[str, dict[str, int]]
    """By zone, what its aligner left out."""


class ZoneTeller:
    """The owner's side. With `relays`, every phasor goes to the members too, for their further outputs."""

    def __init__(self, store: Store, zone: str, view: ZoneView, *, relays: bool) -> None:
        self._store, self._zone, self._view, self._relays = store, zone, view, relays
        self._modes: Modes | None = None
        self._column: SpectrumColumn | None = None
        self._ended: deque[Change] = deque(maxlen=ENDINGS)
        self._phasors: deque[Phasors] = deque(maxlen=RELAYED)
        self._has_phasors = asyncio.Event()
        self.has_news = False

    def note(self, message: Message, *, is_live: bool) -> None:
        """A message that the view has taken. It is not live while the owner catches up."""
        if not isinstance(message, Phasors):
            self.has_news = True
            if isinstance(message, Change) and message.state == "cleared":
                self._ended.append(message)
        elif self._relays and is_live:
            self._phasors.append(message)
            self._has_phasors.set()

    async def relay_phasors(self) -> None:
        while True:
            await self._has_phasors.wait()
            self._has_phasors.clear()
            while self._phasors:
                await tell(self._store, "phasors", self._zone, self._phasors.popleft())

    async def tell(self, position: int) -> None:
        view, room_bytes = self._view, self._store.client.max_payload / 3
        fields = {name: getattr(view, name) for name in (*PLAIN, "silent_s", "raised", "notices_given")}
        ringdown = view.ringdown and shortened(view.ringdown, room_bytes)
        lists = {"notices": list(view.notices), "ended": list(self._ended)}
        news = ZoneNews(zone=self._zone, position=position, ringdown=ringdown, **fields, **lists)
        self._ended.clear()
        self.has_news = False
        if view.modes is not self._modes:
            self._modes = view.modes
            news.modes = view.modes and shortened(view.modes, room_bytes)
        if view.spectra and view.spectra[-1] is not self._column:
            self._column = column = view.spectra[-1]
            news.spectrum = column.time, column.frequency_hz.tolist(), column.power_db.round(2).tolist()
        await tell(self._store, "zones", self._zone, news)


async def tell(store: Store, kind: str, about: str, news: BaseModel) -> None:
    if store.client.is_connected:  # or old news would pile up
        with suppress(*TROUBLE):
            await store.client.publish(store.subject(kind, about), news.model_dump_json().encode())


def _new_in(news: ZoneNews, view: ZoneView) -> list[Message]:
    """The messages that lead from the view to the news."""
    standing: list[Change] = [*news.alarms.values(), *news.incidents.values()]
    latest = [(news.modes, view.modes), (news.ringdown, view.ringdown), (news.status, view.status)]
    return [
        *news.ended,
        *(change for change in standing if change != view.standing(change.type).get(change.id)),
        *(notice for notice in news.notices if notice not in view.notices),
        *(new for new, old in latest if new and new != old),
    ]


class Mirror:
    """Keeps a member's status up to date, and gives its further outputs the messages of every zone."""

    def __init__(
        self, store: Store, service: ServiceStatus, post: Callable[[Message], None] | None = None
    ) -> None:
        self._store, self._service, self._post = store, service, post
        self._positions = dict.fromkeys(service.zones, 0)
        self._ingresses: dict[str, tuple[float, IngressNews]] = {}

    async def run(self) -> None:
        await self._store.client.subscribe(self._store.subject("zones"), cb=self._on_zone)
        await self._store.client.subscribe(self._store.subject("ingress"), cb=self._on_ingress)
        if self._post:
            await self._store.client.subscribe(self._store.subject("phasors"), cb=self._on_phasors)
        while True:
            await asyncio.sleep(EVERY_S)
            self._show_ingresses()

    async def _on_zone(self, message: Msg) -> None:
        try:
            news = ZoneNews.model_validate_json(message.data)
        except ValidationError as error:
            self._store.complain("Another member cannot be understood", ValueError(error.title))
            return
        if news.zone not in self._positions or news.position < self._positions[news.zone]:
            return
        self._positions[news.zone], view = news.position, self._service.zones[news.zone]
        news.data_faults = view.data_faults | news.data_faults
        messages = _new_in(news, view) if self._post else []
        if self._post and view.phasors and news.phasors:  # the relay's are newer
            news.phasors = max(view.phasors, news.phasors, key=lambda phasors: phasors.sequence)
        for name in (*PLAIN, "ringdown"):
            setattr(view, name, getattr(news, name))
        view.notices.clear()
        view.notices.extend(news.notices)
        view.notices_given = Counter(news.notices_given)
        view.raised.clear()
        view.raised.update(news.raised)
        if news.silent_s is not None:
            view.fed_at = time.monotonic() - news.silent_s
        if news.modes and not (view.modes and view.modes.time == news.modes.time):
            view.post(news.modes)
        if news.spectrum and not (view.spectra and view.spectra[-1].time == news.spectrum[0]):
            stamp, frequency_hz, power_db = news.spectrum
            view.spectra.append(SpectrumColumn(stamp, np.array(frequency_hz), np.array(power_db)))
        for new in messages:
            assert self._post
            self._post(new)

    async def _on_phasors(self, message: Msg) -> None:
        with suppress(ValidationError):
            phasors = Phasors.model_validate_json(message.data)
            if self._post and phasors.zone in self._service.zones:
                self._service.post(phasors)
                self._post(phasors)

    async def _on_ingress(self, message: Msg) -> None:
        with suppress(ValidationError):
            news = IngressNews.model_validate_json(message.data)
            self._ingresses[news.instance] = time.monotonic(), news

    def _show_ingresses(self) -> None:
        now_s, sources = time.monotonic(), []
        self._ingresses = {name: last for name, last in self._ingresses.items() if now_s - last[0] < GONE_S}
        for name, (heard_s, news) in sorted(self._ingresses.items()):
            for health in news.sources:
                sources.append(replace(health, url=f"{health.url} at {name}"))
                if now_s - heard_s > UNHEARD_S:
                    sources[-1].state, sources[-1].detail = "down", "this ingress is not heard. Check it"
        self._service.sources = sources
        for zone, view in self._service.zones.items():
            counts = [news.data_faults.get(zone, {}) for _, news in self._ingresses.values()]
            for cause in set().union(*counts):
                view.data_faults[cause] = max(count.get(cause, 0) for count in counts)
            # The last word of an owner that has died must not stand as a phasor to steer by.
            if view.phasors and (view.silent_s or 0) > UNHEARD_S:
                view.phasors = None
