"""One zone of the running service: its engine, with a clock, a watchdog and a way back from failure."""

import logging
import math
import random
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Protocol

from modewatch.egress.published_alarms import PublishedAlarms
from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.model.evidence import EvidenceCollector, IncidentEvidence
from modewatch.model.messages import Action, Alarm, Incident, Message, Phasors, Status
from modewatch.model.output_health import OutputHealth
from modewatch.model.service_status import ZoneView
from modewatch.model.settings import Settings
from modewatch.monitor.analysis import Findings
from modewatch.monitor.monitor import Monitor
from modewatch.operators.desk import IncidentDesk
from modewatch.runtime.backlog import BEHIND_S, Arrival, Backlog, falling_behind
from modewatch.runtime.freshness import STALE_S, aged
from modewatch.storage.history import Change
from modewatch.storage.state import Pending, SavedZone

log = logging.getLogger(__name__)

TICK_S = 0.1
SILENCE_S = 1.0  # the engine hears of a silence once it is this long
TELL_EVERY_S = 300.0  # that the zone is falling behind
STUCK_S = 30.0  # an engine that takes none of the samples that wait for this long is blind
LONGEST_REST_S = 300.0
FORGIVEN_S = 600.0  # an engine that has run this long since a failure starts with a clean record


class StateStore(Protocol):
    @property
    def is_busy(self) -> bool:
        """Zones then wait their turn, so that their states never pile up in memory."""

    @property
    def least_every_s(self) -> float:
        """Routine saves of large states come no more often than this, whatever the settings say."""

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
    keep: Callable[[IncidentEvidence], None]
    """Takes what is only for history."""
    outputs: Callable[[], Sequence[OutputHealth]] = tuple


class Zone:
    """No method raises, whatever the engine does."""

    def __init__(
        self,
        name: str,
        view: ZoneView,
        around: Surroundings,
        ages: Ages,
        said: Iterable[Change],
        actions: Iterable[Action] = (),
        unused_sequence: int = 0,
    ) -> None:
        """Starts from the saved state, if any. See `PublishedAlarms` for `said` and `unused_sequence`."""
        self.name = name
        self._view, self._around = view, around
        self.published = PublishedAlarms(said, unused_sequence)
        self._desk, self._evidence = IncidentDesk(actions, self.published.in_force), EvidenceCollector()
        self._ages = ages
        self._heard_s = time.monotonic()
        # Zones save at different times, so that together they never hold up the loop.
        self._save_due_s = self._heard_s + around.settings.storage.state_every_s * random.uniform(0.5, 1)
        self._failures, self._failed_s, self._rest_until_s = 0, 0.0, 0.0
        self._refusal = ""
        self._status: Status | None = None
        self._offered: Phasors | None = None  # the newest phasors, until they are called stale
        self._retained: list[Change] = []  # to be retracted, once the time is known
        self.backlog = Backlog(self._step, self._save_if_due)
        self._tell_again_s = 0.0
        in_force = self.published.in_force
        self._evidence.add(in_force)
        view.alarms = {last.id: last for last in in_force if isinstance(last, Alarm)}
        view.incidents = {last.id: last for last in in_force if not isinstance(last, Alarm)}
        self._start(warm=True)

    def offer(self, block: Block) -> None:
        """Never waits. While the slow work is late the samples do, and `backlog` holds them."""
        if (now_s := time.monotonic()) >= self._rest_until_s and len(block.times):
            self.backlog.add(block, now_s)

    def feed(self, block: Block) -> None:
        """Like `offer`, but nothing is ever dropped. It waits unless the backlog is idle."""
        self.backlog.work_off()
        self.offer(block)

    def _step(self, arrival: Arrival, is_new: bool) -> Future[Findings | None] | None:
        view, now_s, block = self._view, time.monotonic(), arrival.block
        if is_new:
            self._steps = self._monitor.steps(block)
        try:
            messages, late = next(self._steps)
        except InputError as error:
            self._refuse(str(error))
            return None
        except Exception:
            self._recover()
            return None
        self._heard_s = view.fed_at = now_s
        view.snapshots += 0 if late else len(block.times)
        if (newest := self._monitor.time) is not None:
            view.last_seen = newest
            self._ages.arrive(newest, arrival.at_s, time.time() - (now_s - arrival.at_s))
            view.lag_s = self._ages.age_s(newest, now_s)
        if self._resumed is not None:
            self._take_up(float(block.times[0]), messages, has_samples=True)
        if self.published.watched_since == math.inf:
            self.published.watched_since = float(block.times[0])
        self._say(block if is_new else block.rows(slice(0)), messages)
        view.busy_s += time.monotonic() - now_s
        return late

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._heard_s

    @property
    def has_taken_up(self) -> bool:
        """Whether what was published before has been brought into line with the engine."""
        return self._resumed is None

    def hear_silence(self, seconds: float, host_time: float) -> None:
        if self.backlog.waited_s is not None and seconds < STUCK_S:  # samples have come, and wait
            return
        try:
            messages = self._monitor.silence(seconds, host_time)
        except Exception:
            self._recover()
            return
        if self._resumed is not None and seconds >= self._around.settings.zones[self.name].data_loss_s:
            self._take_up(
                messages[0].time if messages else self._view.last_seen or host_time,
                messages,
                has_samples=False,
            )
        if messages:
            self._say(None, messages)

    def tick(self) -> None:
        """Call it every TICK_S."""
        self.follow_desk()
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
        if self._view.status and self._view.status.output_peers != self._output_peers():
            self._say(None, [self._view.status])
        self._tell_if_behind()
        self._save_if_due()

    def _tell_if_behind(self) -> None:
        if self.backlog.dropped:
            self._view.data_faults["behind"] = self.backlog.dropped
        if (self.backlog.waited_s or 0) >= BEHIND_S and time.monotonic() >= self._tell_again_s:
            self._tell_again_s = time.monotonic() + TELL_EVERY_S
            notice = falling_behind(self.name, self._view.last_seen or time.time())
            log.warning("%s", notice.text)
            self._say(None, [notice])

    def _save_if_due(self) -> None:
        is_due = time.monotonic() >= self._save_due_s
        if is_due and self.backlog.waited_s is None and not self._around.states.is_busy:
            self._save()

    def act(self, action: Action) -> None:
        """Publishes an operator's action, and what it does to its incident."""
        self.follow_desk()  # a recall that is due goes before the action that may answer it
        if self._desk.take(action):
            self._around.emit(self.name, None, [action])
            self.follow_desk()

    def overtake(self, said: Iterable[Change]) -> None:
        """A former owner's last word on each incident, which an action may have taken past its checkpoint."""
        ours = {last.id: last for last in self.published.said if isinstance(last, Incident)}
        for theirs in said:
            own = ours.get(theirs.id) if theirs.type == "incident" and theirs.state != "cleared" else None
            if own and own.sequence <= theirs.sequence and own != theirs:
                self._say(None, [own.model_copy(update={"sequence": theirs.sequence + 1})])

    def save(self) -> None:
        """Of all that was offered, even if that means waiting."""
        self.backlog.work_off()
        self._save()

    def _save(self) -> None:
        every_s = max(self._around.settings.storage.state_every_s, self._around.states.least_every_s)
        self._save_due_s = time.monotonic() + every_s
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

    def take_new_settings(self) -> None:
        """The engine goes on from where it is, with what the surroundings now say of this zone."""
        shown = self._view.status, self._view.modes
        self.save()
        self._start(warm=True)
        self._view.status, self._view.modes = shown

    def let_go(self) -> None:
        """Tell controllers to, as no more phasors will come."""
        if self._offered:
            age_s = self._ages.age_s(self._offered.time, time.monotonic())
            self._around.emit(self.name, None, [aged(self._offered, age_s, stale=True)])

    def retract(self, found: Change) -> None:
        """End an alarm or an incident that the broker retains though it is not in force.

        One that only a failing disk has made us forget is taken up again, as its cause may go on.
        """
        if self.published.recover(found) and self._inherit(found):
            self._say(None, [found])
        elif self._resumed is None:
            self._around.emit(self.name, None, [self.published.retract(found, self.present())])
        else:
            self._retained.append(found)

    def _inherit(self, found: Change) -> bool:
        if isinstance(found, Incident):
            return any(alarm.incident == found.id for alarm in self._view.alarms.values())
        self._monitor.resume([found], self._view.last_seen)
        if self._resumed is not None:
            self._resumed.append(found)
        return True

    def present(self) -> float:
        """The time on the data's clock, as far as it is known."""
        return time.time() if self._view.last_seen is None else self._view.last_seen + self.silent_s

    def _say(self, block: Block | None, messages: list[Message]) -> None:
        now_s = time.monotonic()
        for index, message in enumerate(messages):
            if isinstance(message, Phasors):
                self._offered = message
                age_s = self._ages.age_s(message.time, now_s)
                messages[index] = aged(message, age_s, stale=block is None or age_s > STALE_S)
            elif isinstance(message, Status):
                ours = {"instance": self._around.instance, "output_peers": self._output_peers()}
                messages[index] = self._status = message.model_copy(update=ours)
            elif isinstance(message, Change):
                messages[index] = self.published.enter(self._marked(message))
                self.save_soon()
        self._around.emit(self.name, block, messages)
        self._keep_evidence(messages)

    def _marked(self, change: Change) -> Change:
        return self._desk.marked(change, time.time()) if isinstance(change, Incident) else change

    def follow_desk(self) -> None:
        if news := self._desk.due(self._view.incidents, self.present(), time.time()):
            self._say(None, list(news))

    def _keep_evidence(self, messages: list[Message]) -> None:
        for evidence in self._evidence.add(messages):
            self._around.keep(evidence)

    def _output_peers(self) -> dict[str, int]:
        return {health.name: health.peers for health in self._around.outputs()}

    def _start(self, *, warm: bool) -> None:
        around, settings = self._around, self._around.settings.zones[self.name]
        self._monitor = Monitor(settings, zone=self.name, executor=around.executor)
        self._status = None
        try:
            if warm and (state := around.states.load(self.name)):
                self._monitor = Monitor.restore(
                    state.engine, settings, zone=self.name, executor=around.executor
                )
                self._status = state.status
                log.info("Zone %r goes on from its saved state.", self.name)
        except Exception as error:
            log.warning("Zone %r starts cold, as its saved state cannot be used: %s", self.name, error)
        self._view.status = self._view.modes = None
        self._monitor.resume(self._view.alarms.values(), self._view.last_seen)
        self._resumed: list[Change] | None = [*self._monitor.alarms, *self._monitor.incidents]
        """What the engine started with, until the first samples or a silence tell the time."""
        if self._status and self._status.state == "blind":
            self._say(None, [self._status])

    def _take_up(self, time: float, messages: list[Message], *, has_samples: bool) -> None:
        """Bring what was published into line with the engine, before its first `messages`.

        Not at the start itself: a transition needs the data's time, and only samples earn a saved `running`.
        """
        followed, self._resumed = self._resumed or [], None
        tests = filter(self._desk.is_testing, self._view.incidents.values())
        changes = self.published.reconcile([*map(self._marked, followed), *tests], time)
        standing = {(change.type, change.id) for change in [*self.published.in_force, *changes]}
        changes += [
            self.published.retract(found, time)
            for found in self._retained
            if (found.type, found.id) not in standing
        ]
        self._retained = []
        self._around.emit(self.name, None, list(changes))
        self._keep_evidence(list(changes))
        has_status = self._view.status or any(isinstance(message, Status) for message in messages)
        if has_samples and self._status and not has_status:
            messages.insert(0, self._status)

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
        self.backlog.clear()
        rest_s = min(LONGEST_REST_S, 2.0 ** min(self._failures, 10) - 2)
        self._rest_until_s = now_s + rest_s
        log.exception("Zone %r failed, and takes samples again in %.0f s.", self.name, rest_s)
        self._start(warm=self._failures != 2)
        self.save_soon()
