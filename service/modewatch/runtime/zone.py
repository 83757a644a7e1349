"""One zone of the service: its phasors at once, its analysis elsewhere, and a way back from failure."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from modewatch.egress.published_alarms import PublishedAlarms
from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.model.evidence import EvidenceCollector, IncidentEvidence
from modewatch.model.messages import Action, Alarm, Incident, Message, Phasors, Status
from modewatch.model.output_health import OutputHealth
from modewatch.model.service_status import ZoneView
from modewatch.model.settings import Settings
from modewatch.model.settings.zone import ZoneSettings
from modewatch.operators.desk import IncidentDesk
from modewatch.runtime.analysis import wire
from modewatch.runtime.analysis.backlog import BEHIND_S, Errand, Journal, falling_behind
from modewatch.runtime.analysis.link import GATHER_S, AnalysisLink
from modewatch.runtime.analysis.pool import AnalysisPool
from modewatch.runtime.analysis.saving import Saving, StateStore
from modewatch.runtime.freshness import STALE_S
from modewatch.runtime.phasor_feed import Ages, PhasorFeed
from modewatch.storage.history import Change

log = logging.getLogger(__name__)

TICK_S = 0.1
SILENCE_S = 1.0  # the engine hears of a silence once it is this long
TELL_EVERY_S = 300.0  # that the zone is falling behind
LONGEST_REST_S = 300.0
FORGIVEN_S = 600.0  # an engine that has run this long since a failure starts with a clean record


@dataclass(frozen=True)
class Surroundings:
    """What the zones of a process share."""

    settings: Settings
    instance: str
    pool: AnalysisPool
    states: StateStore
    emit: Callable[[str, Block | None, list[Message]], None]
    """Takes a zone's name, the samples that were analysed if any, and all that it says but phasors."""
    emit_phasors: Callable[[list[Phasors]], None]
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
        self._heard_s = self._queued_s = time.monotonic()  # when samples last came, and last went to analysis
        self._failures, self._failed_s, self._rest_until_s = 0, 0.0, 0.0
        self._refusal = ""
        self._status: Status | None = None
        self._retained: list[Change] = []  # to be retracted, once the time is known
        self._tell_again_s = 0.0
        self._phasors = PhasorFeed(name, self._settings, view, ages, around.emit_phasors)
        self._link = AnalysisLink(around.pool.place(), self)
        self._saving = Saving(name, self._link, around.states, around.settings.storage, lambda: self._status)
        self.is_open = asyncio.Event()
        """Set while there is an engine."""
        in_force = self.published.in_force
        self._evidence.add(in_force)
        view.alarms = {last.id: last for last in in_force if isinstance(last, Alarm)}
        view.incidents = {last.id: last for last in in_force if not isinstance(last, Alarm)}
        self._resumed: list[Change] | None = []
        """What the engine started with, until the first samples or a silence tell the time."""
        self._start(warm=True)

    @property
    def _settings(self) -> ZoneSettings:
        return self._around.settings.zones[self.name]

    def offer(self, block: Block, is_lent: bool = False) -> None:
        """Makes its phasors at once. The samples then wait for the analysis. See `PhasorPath.feed_lent`."""
        view, now_s = self._view, time.monotonic()
        if not len(block.times):
            return
        try:
            self._phasors.offer(block, is_lent, now_s)
        except InputError as error:
            self._refuse(str(error))
            return
        self._heard_s = view.fed_at = self._around.pool.lull.frame_s = now_s
        view.received += len(block.times)
        if now_s >= self._rest_until_s:
            self._queued_s = now_s
            (self._link.gather if is_lent else self._link.offer)(block, now_s)
        view.busy_s += time.monotonic() - now_s

    @property
    def is_ahead(self) -> bool:
        """Whether its sources should pause."""
        return self._link.backlog.is_ahead

    async def drained(self) -> None:
        """Until all that was offered before this call is analysed."""
        await self._link.drained()

    async def room(self) -> None:
        """For a source that can wait: nothing that it offers after this is dropped."""
        if self._link.backlog.is_half_full:
            await self.drained()

    @property
    def silent_s(self) -> float:
        """Since the analysis was last given samples. While some wait, their source may have been paused."""
        return 0.0 if self._link.waited_s else time.monotonic() - self._queued_s

    @property
    def has_taken_up(self) -> bool:
        """Whether what was published before has been brought into line with the engine."""
        return self._resumed is None

    def hear_silence(self, seconds: float, host_time: float) -> None:
        def heard(reply: wire.Reply, _: bytes) -> None:
            if self._resumed is not None:
                time = reply.messages[0].time if reply.messages else self._view.last_seen or host_time
                self._take_up(time, reply.messages, has_samples=False)
            if reply.messages:
                self._say(None, reply.messages)

        if seconds >= self._settings.data_loss_s and not self._link.backlog.ends_with_silence:
            silence = partial(wire.Silence, seconds=seconds, host_time=host_time)
            self._link.ask(Errand(silence, heard, is_silence=True))

    def on_analysed(self, block: Block, reply: wire.Reply) -> None:
        began_s = time.monotonic()
        if self._link.waited_s > SILENCE_S:  # a source that was paused needs time to go on
            self._queued_s = began_s
        if reply.problem:
            self._refuse(reply.problem)
        self._view.snapshots += len(block)
        self._take_news(reply)
        if self._resumed is not None:
            self._take_up(float(block.times[0]), reply.messages, has_samples=True)
        if self.published.watched_since == math.inf:
            self.published.watched_since = float(block.times[0])
        self._say(block, reply.messages)
        self._view.busy_s += time.monotonic() - began_s

    def _take_news(self, reply: wire.Reply) -> None:
        self._view.data_faults.update(reply.counts)
        if reply.guidance:
            self._phasors.follow(reply.guidance)
        if reply.spectrum:
            column, spectra = wire.rebuilt(reply.spectrum), self._view.spectra
            if not (spectra and spectra[-1].time == column.time):
                spectra.append(column)

    def on_written(self, reply: wire.Reply) -> None:
        self._saving.on_written(reply)

    def tick(self) -> None:
        """Call it every TICK_S."""
        self.follow_desk()
        if time.monotonic() - self._heard_s > STALE_S:
            self.let_go()
        if self._view.status and self._view.status.output_peers != self._output_peers():
            self._say(None, [self._view.status])
        self._tell_if_behind()
        if self.is_open.is_set():
            self._saving.begin_if_due()

    def _tell_if_behind(self) -> None:
        self._view.lag_s = self._phasors.age_s + max(self._link.waited_s - GATHER_S, 0.0)
        if self._link.backlog.dropped:
            self._view.data_faults["behind"] = self._link.backlog.dropped
        if self._link.waited_s >= BEHIND_S and time.monotonic() >= self._tell_again_s:
            self._tell_again_s = time.monotonic() + TELL_EVERY_S
            notice = falling_behind(self.name, self._view.last_seen or time.time())
            log.warning("%s", notice.text)
            self._say(None, [notice])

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

    async def save(self) -> None:
        """Of all that was offered before this call."""
        await self._saving.now()

    def save_soon(self) -> None:
        self._saving.soon()

    def take_new_settings(self) -> None:
        """The engine goes on from where it is, with what the surroundings now say of this zone."""

        def retuned(reply: wire.Reply, _: bytes) -> None:
            self._link.journal.give_up()  # it would be repeated under other settings
            self.save_soon()

        self._phasors.configure(self._settings)
        self._link.journal.give_up()
        self._link.ask(Errand(partial(wire.Retune, settings=self._settings), retuned))

    def let_go(self) -> None:
        self._phasors.let_go()

    def close(self) -> None:
        """Frees its engine, unsaved."""
        self._saving.abandon()
        self._link.close()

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
        resume = partial(wire.Resume, alarms=[found], last_seen=self._view.last_seen)
        self._link.ask(Errand(resume, self._on_resumed), first=True)
        if self._resumed is not None:
            self._resumed.append(found)
        return True

    def present(self) -> float:
        """The time on the data's clock, as far as it is known."""
        last_seen = self._view.last_seen
        return time.time() if last_seen is None else last_seen + time.monotonic() - self._heard_s

    def _say(self, block: Block | None, messages: list[Message]) -> None:
        for index, message in enumerate(messages):
            if isinstance(message, Status):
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
        states = self._around.states
        path, packed = (states.path(self.name), states.packed(self.name)) if warm else (None, b"")
        request = partial(wire.Open, zone=self.name, settings=self._settings, path=path)
        self.is_open.clear()
        self._link.ask(Errand(request, self._on_opened, packed), first=True)

    def _on_opened(self, reply: wire.Reply, _: bytes) -> None:
        link, view = self._link, self._view
        if reply.problem:
            log.warning(
                "Zone %r starts cold, as its saved state cannot be used: %s", self.name, reply.problem
            )
        elif reply.is_warm:
            log.info("Zone %r goes on from its saved state.", self.name)
        resume, since = partial(wire.Resume, alarms=[*view.alarms.values()]), link.journal.since(reply.time)
        if since is not None and self.has_taken_up:  # the engine will be just where it was
            link.repeat(since)
            link.ask(Errand(partial(resume, last_seen=None), self._on_resumed), first=True)
            return
        link.journal = Journal(reply.time, due_s=self._saving.every_s)
        self._status, self._resumed = reply.status, []
        view.status = view.modes = None
        self._phasors.path.resume(reply.sequence, reply.time)
        link.ask(Errand(partial(resume, last_seen=view.last_seen), self._on_resumed), first=True)
        if self._status and self._status.state == "blind":
            self._say(None, [self._status])

    def _on_resumed(self, reply: wire.Reply, _: bytes) -> None:
        if self._resumed is not None:
            self._resumed = list(reply.followed)
        self._take_news(reply)
        self.is_open.set()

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

    def on_stuck(self) -> None:
        """The engine cannot say that the zone is blind, so one without any past does."""
        from modewatch.monitor.monitor import Monitor  # slow, and seldom needed in this process

        view, seconds = self._view, self._settings.data_loss_s
        stand_in = Monitor(ZoneSettings(data_loss_s=seconds), zone=self.name)
        stand_in.resume(view.alarms.values(), self.present() - max(self._link.waited_s, seconds))
        self._link.journal.give_up()
        self._say(None, stand_in.silence(math.inf))

    def on_loss(self, *, has_raised: bool, is_suspect: bool) -> None:
        """Go back to the saved state, then try without it, and rest ever longer between tries.

        A zone that only shared the dead process is not to blame, and always goes back to its state.
        """
        now_s, failures = time.monotonic(), 0
        self._view.failures += 1
        self._saving.abandon()
        if is_suspect:
            failures = self._failures = 1 + (self._failures if now_s - self._failed_s < FORGIVEN_S else 0)
            self._failed_s = now_s
        if has_raised or failures > 1:  # the samples may be the cause
            self._link.journal.give_up()
            self._link.backlog.drop_samples()
            rest_s = min(LONGEST_REST_S, 2.0 ** min(failures, 10) - 2)
            self._rest_until_s = now_s + rest_s
            log.error("Zone %r failed, and is analysed again in %.0f s.", self.name, rest_s)
            if has_raised and rest_s and not self.is_open.is_set():  # not even a new engine can be made
                self._link.rest(rest_s)
                self.on_stuck()
        self._start(warm=failures != 2)
        self.save_soon()
