"""The last half hour of each zone's two charts, as the JSON that pages get, and on disk for a restart."""

import asyncio
import gzip
import json
import logging
import time
import zlib
from collections import deque
from collections.abc import Callable, Reversible
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from modewatch.model.service_status import RECENT_UPDATES, ServiceStatus, TrendPoint, ZoneView
from modewatch.model.spectrum import SpectrumColumn
from modewatch.storage.background import give_way
from modewatch.storage.files import file_name, surviving_disk_errors

log = logging.getLogger(__name__)

VERSION = 1
SPAN_S = 1800
SPECTRUM_ROWS = 160
LOWEST_HZ = 0.02
FOLLOW_EVERY_S = 1.0
SAVE_EVERY_S = 30.0


class Series:
    """Points in order of time, each encoded once however many pages ask for it."""

    def __init__(self, encode: Callable[[Any], dict[str, Any]]) -> None:
        self.points: deque[tuple[float, bytes]] = deque(maxlen=RECENT_UPDATES)
        self._encode = encode
        self._taken: object = None

    def follow(self, source: Reversible[Any]) -> bool:
        """Takes what has been appended to the source. False if nothing has."""
        fresh = list(takewhile(lambda item: item is not self._taken, reversed(source)))
        for self._taken in reversed(fresh):
            self.add(self._encode(self._taken))
        return bool(fresh)

    def add(self, point: dict[str, Any]) -> None:
        while self.points and self.points[-1][0] >= point["time"]:  # the data's clock was set back
            self.points.pop()
        self.points.append((point["time"], to_json(point, inf_nan_mode="null")))

    def after(self, known: float | None) -> bytes:
        """What a page lacks that has the points up to `known`: all, if it has none or has another past."""
        more = list(takewhile(lambda point: known is None or point[0] > known, reversed(self.points)))
        goes_on = len(more) < len(self.points) and self.points[-len(more) - 1][0] == known
        chosen = reversed(more) if goes_on else self.points
        return b'{"from_start":%s,"more":[%s]}' % (
            to_json(not goes_on),
            b",".join(text for _, text in chosen),
        )


class ZoneCharts:
    """The damping of the zone's modes, and its spectrogram."""

    def __init__(self) -> None:
        self.series = {"trend": Series(_trend_point), "spectrum": Series(_spectrum_point)}
        self.is_saved = True

    def follow(self, view: ZoneView) -> None:
        if self.series["trend"].follow(view.trend) | self.series["spectrum"].follow(view.spectra):
            self.is_saved = False


class Charts:
    """Of every zone. A file that cannot be read costs only the charts' past."""

    def __init__(self, service: ServiceStatus, folder: Path) -> None:
        self._service, self._folder = service, folder / "charts"
        self._zones: dict[str, ZoneCharts] = {name: self._load(name) for name in service.zones}
        self._thread = ThreadPoolExecutor(1, "charts", give_way)

    def of(self, zone: str) -> ZoneCharts:
        """Up to date."""
        charts = self._zones.get(zone) or self._zones.setdefault(zone, ZoneCharts())
        charts.follow(self._service.zones[zone])
        return charts

    async def run(self) -> None:
        saved_s = time.monotonic()
        while True:
            await asyncio.sleep(FOLLOW_EVERY_S)
            for zone in list(self._service.zones):
                if zone in self._service.zones:  # a reload may have taken it meanwhile
                    self.of(zone)
                await asyncio.sleep(0)
            if time.monotonic() - saved_s >= SAVE_EVERY_S:
                saved_s = time.monotonic()
                await self.save()

    async def save(self) -> None:
        self._zones = {zone: self.of(zone) for zone in self._service.zones}
        for zone, charts in list(self._zones.items()):
            if not charts.is_saved:
                charts.is_saved = True
                parts = [
                    b'"%s":%s' % (name.encode(), series.after(None)) for name, series in charts.series.items()
                ]
                content = b'{"version":%d,%s}' % (VERSION, b",".join(parts))
                with surviving_disk_errors(self._service, "charts"):
                    await asyncio.wrap_future(self._thread.submit(self._write, zone, content))

    def _path(self, zone: str) -> Path:
        return self._folder / f"{file_name(zone)}.json.gz"

    def _write(self, zone: str, content: bytes) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        draft = self._path(zone).with_suffix(".part")
        draft.write_bytes(gzip.compress(content, 1))
        draft.replace(self._path(zone))

    def _load(self, zone: str) -> ZoneCharts:
        charts = ZoneCharts()
        try:
            stored = json.loads(gzip.decompress(self._path(zone).read_bytes()))
            if stored["version"] != VERSION:
                raise ValueError(f"it has format {stored['version']}")
            for name, series in charts.series.items():
                for point in stored[name]["more"]:
                    series.add(point)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, EOFError, zlib.error, ValueError, LookupError, TypeError) as error:
            log.warning(
                "The charts of zone %r start empty, as %s is of no use: %s", zone, self._path(zone), error
            )
            return ZoneCharts()
        return charts


def _trend_point(update: tuple[float, list[TrendPoint]]) -> dict[str, Any]:
    return {"time": update[0], "damping_pct": {p.id: (p.damping_pct, *p.damping_ci_pct) for p in update[1]}}


def _spectrum_point(column: SpectrumColumn) -> dict[str, Any]:
    """Each row has the highest power between its edges, so that a narrow peak is never lost between rows."""
    top_hz = float(column.frequency_hz[-1])
    edges_hz = np.geomspace(LOWEST_HZ, top_hz, SPECTRUM_ROWS + 1)
    rows = np.interp(np.sqrt(edges_hz[:-1] * edges_hz[1:]), column.frequency_hz, column.power_db)
    inside = (column.frequency_hz >= edges_hz[0]) & (column.frequency_hz < edges_hz[-1])
    np.fmax.at(rows, np.digitize(column.frequency_hz[inside], edges_hz) - 1, column.power_db[inside])
    return {"time": float(column.time), "range_hz": (LOWEST_HZ, top_hz), "power_db": rows.round(1).tolist()}
