"""One zone of the running service: its engine, with a clock, a watchdog and a way back from failure."""

import logging
import random
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Protocol

from modewatch.egress.published_alarms import PublishedAlarms
from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.model.messages import Alarm, Message, Phasors, Status
from modewatch.model.service_status import ZoneView
from modewatch.model.settings import Settings
from modewatch.monitor.monitor import Monitor
from modewatch.runtime.freshness import STALE_S, aged
from modewatch.storage.state import Pending, SavedZone

log = logging.getLogger(__name__)

TICK_S = 0.1
SILENCE_S = 1.0  # the engine hears of a silence once it is this long
LONGEST_REST_S = 300.0
FORGIVEN_S = 600.0  # an engine that has run this long since a failure starts with a clean record


class StateStore(Protocol):
    @property
    def is_busy(self) -> bool:
        """Zones then wait their turn, so that their states never pile up in memory."""

    def load(self, zone: str) -> SavedZone | None: ...
    def save(self, zone: str, state: Pending) -> None: ...


class Ages(Protocol):
    """Tells how old a snapshot is. See `Freshness`."""

    def arrive(self, newest: float, now_s: float, host_time: float) -> None: ...
    def age_s(self, time: float, now_s: float) -> float: ...


@dataclass(frozen=True)
class Surroundings:
    """What the zones of a process share."""

    settings: Settings
    instance: str
    executor: Executor
    states: StateStore
    emit: Callable[[str, Block | None, list[Message]], None]
    """Takes a zone's name, the samples that it was fed if any, and what it says."""


class Zone:
    """No method raises, whatever the engine does."""

    def __init__(
        self, name: str, view: ZoneView, around: Surroundings, ages: Ages, said: Iterable[Alarm]
    ) -> None:
        """Starts from the saved state, if any. `said` is the last published transition of each alarm."""
        self.name = name
        self._view, self._around = view, around
        self.published = PublishedAlarms(said)
        self._ages = ages
        self._heard_s = time.monotonic()
        # Zones save at different times, so that together they never hold up the loop.
        self._save_due_s = self._heard_s + around.settings.storage.state_every_s * random.uniform(0.5, 1)
        self._failures, self._failed_s, self._rest_until_s = 0, 0.0, 0.0
        self._refusal = ""
        self._status: Status | None = None
        self._offered: Phasors | None = None  # the newest phasors, until they are called stale
        view.alarms = {alarm.id: alarm for alarm in self.published.in_force}
        self._start(warm=True)

    def feed(self, block: Block) -> None:
        now_s = time.monotonic()
        if now_s < self._rest_until_s:
            return
        try:
            messages = self._monitor.feed(block)
        except InputError as error:
            self._refuse(str(error))
            return
        except Exception:
            self._recover()
            return
        view, newest = self._view, self._monitor.time
        self._heard_s = view.fed_at = now_s
        view.snapshots += len(block)
        if newest is not None:
            self._ages.arrive(newest, now_s, time.time())
            view.lag_s = self._ages.age_s(newest, now_s)
        self._say(block, messages)
        view.busy_s += time.monotonic() - now_s

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._heard_s

    def hear_silence(self, seconds: float, host_time: float) -> None:
        try:
            messages = self._monitor.silence(seconds, host_time)
        except Exception:
            self._recover()
            return
        if messages:
            self._say(None, messages)

    def tick(self) -> None:
        """Call it every TICK_S."""
        if self._offered and self.silent_s > STALE_S:
            self._say(None, [self._offered])
            self._offered = None
        try:
            self._view.data_faults.update(self._monitor.counts)
            column, spectra = self._monitor.spectrum, self._view.spectra
        except Exception:
            self._recover()
            return
        if column is not None and not (spectra and spectra[-1].time == column.time):
            spectra.append(column)
        if time.monotonic() >= self._save_due_s and not self._around.states.is_busy:
            self.save()

    def save(self) -> None:
        self._save_due_s = time.monotonic() + self._around.settings.storage.state_every_s
        try:
            engine, status = self._monitor.save_later(), self._status
        except Exception:
            log.exception("Zone %r cannot save its state.", self.name)
            return

        def state() -> SavedZone | None:
            if error := engine.exception():
                log.error("Zone %r cannot save its state.", self.name, exc_info=error)
                return None
            return SavedZone(engine.result(), status)

        self._around.states.save(self.name, state)

    def save_soon(self) -> None:
        self._save_due_s = 0.0

    def let_go(self) -> None:
        """Tell controllers to, as no more phasors will come."""
        if self._offered:
            age_s = self._ages.age_s(self._offered.time, time.monotonic())
            self._around.emit(self.name, None, [aged(self._offered, age_s, stale=True)])

    def retract(self, found: Alarm) -> None:
        """End an alarm that the broker retains though it is not in force."""
        self._around.emit(self.name, None, [self.published.retract(found)])

    def _say(self, block: Block | None, messages: list[Message]) -> None:
        now_s = time.monotonic()
        for index, message in enumerate(messages):
            if isinstance(message, Phasors):
                self._offered = message
                age_s = self._ages.age_s(message.time, now_s)
                messages[index] = aged(message, age_s, stale=block is None or age_s > STALE_S)
            elif isinstance(message, Status):
                messages[index] = self._status = message.model_copy(
                    update={"instance": self._around.instance}
                )
            elif isinstance(message, Alarm):
                messages[index] = self.published.enter(message)
                self.save_soon()
        self._around.emit(self.name, block, messages)

    def _start(self, *, warm: bool) -> None:
        around, settings = self._around, self._around.settings.zones[self.name]
        self._monitor = Monitor(settings, zone=self.name, executor=around.executor)
        self._status = None
        try:
            if warm and (state := around.states.load(self.name)):
                self._monitor = Monitor.restore(
                    state.engine, settings, zone=self.name, executor=around.executor
                )
                self._status = state.status and state.status.model_copy(update={"instance": around.instance})
                log.info("Zone %r goes on from its saved state.", self.name)
        except Exception as error:
            log.warning("Zone %r starts cold, as its saved state cannot be used: %s", self.name, error)
        self._view.status = self._view.modes = None
        status = [self._status] if self._status else []
        around.emit(self.name, None, [*self.published.reconcile(self._monitor.alarms), *status])

    def _refuse(self, cause: str) -> None:
        """The watchdog then reports the zone as blind."""
        if cause != self._refusal:
            log.error("Zone %r refuses its samples: %s", self.name, cause)
        self._refusal = cause

    def _recover(self) -> None:
        """Go back to the saved state, then try without it, and rest ever longer between tries."""
        now_s = time.monotonic()
        self._failures = 1 + (self._failures if now_s - self._failed_s < FORGIVEN_S else 0)
        self._failed_s = now_s
        self._view.failures += 1
        rest_s = min(LONGEST_REST_S, 2.0 ** min(self._failures, 10) - 2)
        self._rest_until_s = now_s + rest_s
        log.exception("Zone %r failed, and takes samples again in %.0f s.", self.name, rest_s)
        self._start(warm=self._failures != 2)
        self.save_soon()
