"""Inside an analysis process: one `Monitor` for each of its zones, and their requests taken in turn."""

import gc
import logging
import mmap
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from modewatch import kernels
from modewatch.conditioning.bands import BandName
from modewatch.estimators import clustering
from modewatch.model.errors import InputError
from modewatch.model.spectrum import SpectrumColumn
from modewatch.modes.activity import ModeTemplate
from modewatch.monitor.monitor import Monitor
from modewatch.monitor.phasors import Guidance
from modewatch.runtime import phasor_path
from modewatch.runtime.analysis import wire
from modewatch.runtime.analysis.wire import Reply
from modewatch.storage.background import give_way
from modewatch.storage.state import SavedZone

log = logging.getLogger(__name__)

Result = TypeVar("Result")


def serve(link: socket.socket, memory: mmap.mmap | None, *, is_awaited: bool = False) -> None:
    """Until the link is closed."""
    kernels.load(but=phasor_path.KERNELS)  # which the service is compiling meanwhile, on a first start
    kernels.load("modewatch.conditioning")
    gc.freeze()  # or each full collection walks all that the libraries have loaded
    gc.enable()
    importing = threading.Thread(target=_load_clustering, name="import")  # which only the first fit needs
    importing.start()
    if not is_awaited:
        importing.join()
    give_way()
    with link.makefile("rb") as packets, ThreadPoolExecutor(1, "state") as writer, suppress(ConnectionError):
        host = _Host(link, memory, writer)
        host.send(Reply())
        while len(lengths := packets.read(wire.LENGTHS.size)) == wire.LENGTHS.size:
            text, attached = map(packets.read, wire.LENGTHS.unpack(lengths))
            host.answer(*wire.REQUEST.validate_json(text), attached)


def _load_clustering() -> None:
    clustering.warm_up()
    gc.freeze()


class _AtOnce(Executor):
    """A monitor that has an executor knows that it is live, and does not wait for a user's own estimator."""

    def submit(self, work: Callable[..., Result], /, *arguments: Any, **named: Any) -> Future[Result]:
        done = Future[Result]()
        done.set_result(work(*arguments, **named))
        return done


class _Engine:
    """A zone's monitor, and what the service has been told of it."""

    def __init__(self, zone: str, monitor: Monitor) -> None:
        self.zone, self.monitor = zone, monitor
        self.channels: tuple[str, ...] = ()
        self.templates: dict[BandName, list[ModeTemplate]] = {}
        self._is_split = False
        self._spectrum: SpectrumColumn | None = None

    def with_news(self, reply: Reply) -> Reply:
        now, spectrum = self.monitor._guidance(), self.monitor.spectrum
        changed = {band: own for band, own in now.templates.items() if own is not self.templates.get(band)}
        if changed or now.is_split != self._is_split:
            reply.guidance = wire.flattened(Guidance(changed, now.is_split))
        if spectrum is not self._spectrum and spectrum is not None:
            reply.spectrum = wire.flattened(spectrum)
        self.templates, self._is_split, self._spectrum = now.templates, now.is_split, spectrum
        reply.counts = self.monitor.counts
        return reply


class _Host:
    def __init__(self, link: socket.socket, memory: mmap.mmap | None, writer: ThreadPoolExecutor) -> None:
        """States are written on a thread of their own, so that a slow disk delays no alarm."""
        self._link, self._memory, self._writer = link, memory, writer
        self._engines: dict[int, _Engine] = {}
        self._sending = threading.Lock()

    def send(self, reply: Reply, *attached: bytes) -> None:
        with self._sending:
            for part in (wire.packet(reply, sum(map(len, attached))), *attached):
                self._link.sendall(part)

    def answer(self, slot: int, request: wire.Request, attached: bytes) -> None:
        if isinstance(request, wire.Save):
            self._save(slot, request)
            return
        try:
            reply = self._work(slot, request, attached)
        except Exception:
            engine = self._engines.pop(slot, None)
            log.exception(
                "The engine of zone %r failed.", engine.zone if engine else getattr(request, "zone", "")
            )
            reply = Reply(has_failed=True)
        reply.slot = slot
        self.send(reply)

    def _work(self, slot: int, request: wire.Request, attached: bytes) -> Reply:
        if isinstance(request, wire.Open):
            self._engines[slot], reply = _opened(request, attached)
            return reply
        if isinstance(request, wire.Close):
            self._engines.pop(slot, None)
            return Reply()
        engine, reply = self._engines[slot], Reply()
        monitor = engine.monitor
        match request:
            case wire.Feed():
                block = wire.take_samples(
                    attached or wire.slot_of(self._memory, slot), request, engine.channels
                )
                engine.channels = block.channels
                try:
                    reply.messages = monitor.feed(block)
                except InputError as error:
                    reply.problem = str(error)
            case wire.Silence():
                reply.messages = monitor.silence(request.seconds, request.host_time)
            case wire.Resume():
                monitor.resume(request.alarms, request.last_seen)
                reply.followed, engine.templates = [*monitor.alarms, *monitor.incidents], {}
            case wire.Retune():
                engine.monitor = Monitor.restore(
                    monitor.save(), request.settings, zone=engine.zone, phasors=False, executor=_AtOnce()
                )
        return engine.with_news(reply)

    def _save(self, slot: int, request: wire.Save) -> None:
        engine = self._engines[slot]
        try:
            state = SavedZone(engine.monitor.save(), request.status)
        except Exception as error:
            log.exception("Zone %r cannot save its state.", engine.zone)
            self.send(Reply(slot=slot, problem=repr(error)))
            return
        self.send(Reply(slot=slot, time=engine.monitor.time), *(() if request.path else state.parts()))
        if request.path:
            self._writer.submit(self._write, slot, request.path, state)

    def _write(self, slot: int, path: Path, state: SavedZone) -> None:
        reply = Reply(slot=slot, written=len(state.engine))
        try:
            state.write(path)
        except OSError as error:
            reply.problem = str(error)
        self.send(reply)


def _opened(request: wire.Open, attached: bytes) -> tuple[_Engine, Reply]:
    zone, settings, reply = request.zone, request.settings, Reply()
    monitor = Monitor(settings, zone=zone, phasors=False, executor=_AtOnce())
    try:
        state = SavedZone.unpack(attached) if attached else request.path and SavedZone.read(request.path)
        if state:
            monitor = Monitor.restore(state.engine, settings, zone=zone, phasors=False, executor=_AtOnce())
            reply = Reply(is_warm=True, status=state.status, time=monitor.time, sequence=monitor._sequence())
    except Exception as error:
        reply.problem = str(error)
    return _Engine(zone, monitor), reply
