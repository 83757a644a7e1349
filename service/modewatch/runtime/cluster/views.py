"""What members tell each other every second, so that each one's page and metrics show the whole cluster."""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from nats.aio.msg import Msg
from pydantic import BaseModel, ConfigDict, ValidationError

from modewatch.model.health import SourceHealth
from modewatch.model.messages import Alarm, Modes, Phasors, Ringdown, Status
from modewatch.model.service_status import ServiceStatus, ZoneView
from modewatch.model.spectrum import SpectrumColumn
from modewatch.runtime.cluster.store import TROUBLE, Store

EVERY_S = 1.0
UNHEARD_S = 5.0  # then an ingress counts as down
GONE_S = 3600.0  # and then it leaves the page
PLAIN = (
    "status",
    "phasors",
    "ringdown",
    "alarms",
    "lag_s",
    "snapshots",
    "busy_s",
    "failures",
    "data_faults",
    "ringdowns",
)


class ZoneNews(BaseModel):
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
    modes: Modes | None = None
    """Like the spectrum, only when it is new."""
    spectrum: tuple[float, list[float], list[float]] | None = None


class IngressNews(BaseModel):
    version: Literal[1] = 1
    instance: str
    sources: list[SourceHealth]
    data_faults: dict[str, dict[str, int]]
    """By zone, what its aligner left out."""


class ZoneTeller:
    def __init__(self, store: Store, zone: str, view: ZoneView) -> None:
        self._store, self._zone, self._view = store, zone, view
        self._modes: Modes | None = None
        self._column: SpectrumColumn | None = None

    async def tell(self, position: int) -> None:
        view = self._view
        fields = {name: getattr(view, name) for name in (*PLAIN, "silent_s", "raised")}
        news = ZoneNews(zone=self._zone, position=position, **fields)
        if view.modes is not self._modes:
            news.modes = self._modes = view.modes
        if view.spectra and view.spectra[-1] is not self._column:
            self._column = column = view.spectra[-1]
            news.spectrum = column.time, column.frequency_hz.tolist(), column.power_db.round(2).tolist()
        await tell(self._store, "zones", self._zone, news)


async def tell(store: Store, kind: str, about: str, news: BaseModel) -> None:
    if store.client.is_connected:  # or old news would pile up
        with suppress(*TROUBLE):
            await store.client.publish(store.subject(kind, about), news.model_dump_json().encode())


class Mirror:
    """Keeps a member's service up to date."""

    def __init__(self, store: Store, service: ServiceStatus) -> None:
        self._store, self._service = store, service
        self._positions = dict.fromkeys(service.zones, 0)
        self._ingresses: dict[str, tuple[float, IngressNews]] = {}

    async def run(self) -> None:
        await self._store.client.subscribe(self._store.subject("zones"), cb=self._on_zone)
        await self._store.client.subscribe(self._store.subject("ingress"), cb=self._on_ingress)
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
        for name in PLAIN:
            setattr(view, name, getattr(news, name))
        view.raised.clear()
        view.raised.update(news.raised)
        if news.silent_s is not None:
            view.fed_at = time.monotonic() - news.silent_s
        if news.modes and not (view.modes and view.modes.time == news.modes.time):
            view.post(news.modes)
        if news.spectrum and not (view.spectra and view.spectra[-1].time == news.spectrum[0]):
            stamp, frequency_hz, power_db = news.spectrum
            view.spectra.append(SpectrumColumn(stamp, np.array(frequency_hz), np.array(power_db)))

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
                view.data_faults[cause] = max(one.get(cause, 0) for one in counts)
            # The last word of an owner that has died must not stand as a phasor to steer by.
            if view.phasors and (view.silent_s or 0) > UNHEARD_S:
                view.phasors = None
