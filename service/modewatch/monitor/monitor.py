"""The engine of one zone: samples in, messages out, on the data's own time."""

import copy
import math
import zlib
from bisect import bisect_left
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from modewatch import kernels
from modewatch.advice.lessons import Lessons
from modewatch.alarms.wording import moment
from modewatch.conditioning.intake import UniformBlock
from modewatch.estimators import methods
from modewatch.model.block import Block
from modewatch.model.messages import Alarm, Incident, Message, Notice, Phasors
from modewatch.model.settings.zone import ZoneSettings
from modewatch.model.spectrum import SpectrumColumn
from modewatch.modes.activity import pinned
from modewatch.monitor import recovery
from modewatch.monitor.analysis import FIT_S, UPDATE_S, Findings
from modewatch.monitor.phasors import Guidance, invalid
from modewatch.monitor.saved import archive
from modewatch.monitor.second_opinions import SecondOpinion
from modewatch.monitor.state import MonitorState

RESTART_S = 60.0  # a restart that loses more than this has left the grid unwatched, and is a `data_loss`

Step = tuple[list[Message], Future[Findings | None] | None]
"""The messages so far, and the slow work whose result the next step needs. None after the last step."""


class Monitor:
    """Watches one zone. The messages are the same however the samples are cut into blocks.

    >>> monitor = Monitor()
    >>> noise = np.random.default_rng(0).normal(50, 0.001, (30, 2))
    >>> monitor.feed(Block(("A.freq", "B.freq"), np.arange(30) / 10, noise))[0].state
    'warming_up'
    >>> monitor.silence(6)[0].kind
    'data_loss'
    """

    def __init__(
        self,
        settings: ZoneSettings | None = None,
        *,
        zone: str = "default",
        phasors: bool = True,
        executor: Executor | None = None,
    ) -> None:
        """With an `executor` of threads, the slow work runs there and does not delay the phasors."""
        self._settings, self._zone = settings or ZoneSettings(), zone
        self._phasors, self._executor = phasors, executor
        methods.check_name(self._settings.ringdown_method, methods.RINGDOWN)
        self._opinions = [SecondOpinion(name, waits=not executor) for name in self._settings.own_estimators]
        # Zones tick at different fractions of the second, and take turns at the slow work.
        lot = zlib.crc32(zone.encode()) ^ zlib.crc32(b"default")
        self._turn, self._phase_s = lot % FIT_S, lot // FIT_S % 50 / 50
        self._saving: Future[bytes] | None = None
        self._future: Future[Findings | None] | None = None
        self._last_seen: float | None = None
        self._state = MonitorState()
        self._state.phasors.pinned.follow(pinned(self._settings.modes))

    @property
    def time(self) -> float | None:
        """Of the last snapshot."""
        return self._state.time

    @property
    def alarms(self) -> list[Alarm]:
        """The last transition of each alarm in force."""
        return self._state.alarms.alarms

    @property
    def incidents(self) -> list[Incident]:
        """The last change of each open incident."""
        return list(self._state.incidents.open.values())

    @property
    def counts(self) -> dict[str, int]:
        """The samples that were not used, by cause."""
        return self._state.intake.counts

    @property
    def spectrum(self) -> SpectrumColumn | None:
        """The latest column of the zone's spectrogram."""
        return self._state.spectrum

    @property
    def lessons(self) -> Lessons:
        """What the levers are learned from, for `survey`. It is no part of the public interface."""
        self._collect()
        return self._state.analysis.adviser.lessons

    def feed(self, block: Block) -> list[Message]:
        return [message for messages, _ in self.steps(block) for message in messages]

    def steps(self, block: Block) -> Iterator[Step]:
        """Like `feed`, for a caller that must not wait. Call nothing else before the last step is taken."""
        state, messages = self._state, list[Message]()
        if block.silent_sources:
            state.data_loss.miss(block.silent_sources)
        for run in state.intake.push(block):
            if state.second and (run.break_s is not None or not _alike(run, state.second[-1])):
                messages = yield from self._tick_when_free(messages)
            if run.break_s is not None:
                messages += self._broken(run.break_s, float(run.times[0]))
                state.due = math.ceil(run.times[0] - self._phase_s)
            start, self._last_seen = 0, None
            while start < len(run.times):
                end = bisect_left(run.times, state.due + self._phase_s - 1e-6, start) + 1
                piece = _rows(run, start, end)
                state.second.append(piece)
                state.time = round(piece.times.item(-1), 6)
                messages += self._phasor_messages(piece)
                state.data_loss.miss(block.silent_sources)  # again, however long the block is
                if end <= len(run.times):
                    messages = yield from self._tick_when_free(messages)
                    state.due = math.floor(state.time - self._phase_s + 1e-6) + 1
                start = end
        yield messages, None

    def silence(self, seconds: float, clock_s: float = 0.0) -> list[Message]:
        """Nothing has come for so long in all. `clock_s` stamps the messages if nothing ever has."""
        state = self._state
        if seconds < self._settings.data_loss_s:
            return []
        state.data_loss.silence(sum(len(run.times) for run in state.second))
        stopped = max((time for time in (state.time, self._last_seen) if time is not None), default=None)
        if stopped is None:
            return self._report(clock_s, began=clock_s - seconds)
        return self._report(stopped + self._settings.data_loss_s, began=stopped)

    def resume(self, alarms: Iterable[Alarm] = (), last_seen: float | None = None) -> None:
        """After a restart, before the first samples: what the last run knew beyond its saved state.

        `alarms` that it published stay in force until the data confirms them or has long not. `last_seen`
        is the time of its last sample. A short gap after that gives a notice in place of `data_loss`.
        """
        state = self._state
        state.alarms.inherit(alarms, self._settings.window_s)
        self._last_seen = state.time if last_seen is None else last_seen

    def finish(self) -> list[Message]:
        """At the end of a recording: what the last few seconds have to say."""
        state = self._state
        state.intake.finish()
        messages = self._tick() if state.second else []
        if state.time is None:
            return messages
        messages += self._apply(state.time)
        self._submit(None, update=True, fit=True)
        return messages + self._apply(state.time) + self._report(state.time, began=state.time, ended=True)

    def save(self) -> bytes:
        """All that it knows, for `restore`."""
        self._collect()
        return archive.dump(self._state)

    def save_later(self) -> Future[bytes]:
        """Like `save`, of this very moment, but the executor does most of the work."""
        if self._executor is None:
            done = Future[bytes]()
            done.set_result(self.save())
            return done
        state, working, earlier = self._state, self._future, self._saving
        # These never change, and their thousands of names would take long to copy.
        shared: list[object] = [
            *state.second,
            state.intake.channels,
            state.intake.named,
            state.data_loss.channels,
        ]
        shared += [state.data_loss.stations, *state.phasors.pinned.constants()]
        shared += [part for activity in state.phasors.tracked.values() for part in activity.constants()]
        frozen = copy.deepcopy(state, {id(part): part for part in [state.analysis, *shared]})

        def dump() -> bytes:
            wait([earlier] if earlier else [])
            if working:
                frozen.take(working.result())
            return archive.dump(frozen)

        self._saving = self._executor.submit(dump)
        return self._saving

    @classmethod
    def restore(
        cls,
        state: bytes,
        settings: ZoneSettings | None = None,
        *,
        zone: str = "default",
        phasors: bool = True,
        executor: Executor | None = None,
    ) -> Self:
        """Goes on exactly where the saved one was. Raises InputError if the state is damaged."""
        monitor = cls(settings, zone=zone, phasors=phasors, executor=executor)
        monitor._state = archive.load(state)
        monitor._state.phasors.pinned.renew_if_changed(pinned(monitor._settings.modes))
        return monitor

    def _phasor_messages(self, run: UniformBlock) -> list[Phasors]:
        state = self._state
        if not self._phasors:
            state.phasors.skip(run)
            return []
        is_split = bool(state.islanding.splits)
        return [
            Phasors(zone=self._zone, time=time, sequence=sequence, phasors=invalid(own) if is_split else own)
            for time, sequence, own in state.phasors.rows(run, self._settings.phasor_window_s)
        ]

    def _guidance(self) -> Guidance:
        """For a service, which makes the phasors elsewhere."""
        tracked = self._state.phasors.tracked.items()
        return Guidance({band: own.followed for band, own in tracked}, bool(self._state.islanding.splits))

    def _sequence(self) -> int:
        return self._state.phasors.sequence

    def _broken(self, break_s: float, time: float) -> list[Message]:
        """The samples go on at `time` after a gap. One that a restart made is no fault of the sources."""
        stopped, last_seen = self._state.time, self._last_seen
        if stopped is None:
            return []
        was_blind = self._state.data_loss.blind_s > 0
        if last_seen is None or was_blind or time - max(last_seen, stopped) > RESTART_S:
            return self.silence(break_s)
        text = (
            f"The monitor was restarted, and did not see the grid from {moment(stopped)} to {moment(time)}."
        )
        notice = Notice(
            zone=self._zone, time=round(time, 6), kind="monitor_restarted", frequency_hz=None, text=text
        )
        return [notice] if break_s else []

    def _tick_when_free(self, messages: list[Message]) -> Generator[Step, None, list[Message]]:
        if self._future:
            yield messages, self._future
            messages = []
        messages += self._tick()
        return messages

    def _tick(self) -> list[Message]:
        """Once a second. The slow work's result is applied one tick after it was started."""
        state, settings = self._state, self._settings
        assert state.time is not None
        block, state.second = _joined(state.second), []
        messages = self._apply(state.time)
        state.data_loss.update(block, settings.data_loss_s, state.starved)
        state.islanding.update(block)
        seen_s = 0.0 if state.data_loss.blind or state.data_loss.failed else len(block.times) / block.rate_hz
        messages += self._report(state.time, state.time - settings.data_loss_s, seen_s)
        # The stamps choose the turns, so that two monitors of one stream fall into step.
        turn, state.ticks = state.due + self._turn, state.ticks + 1
        update = turn % UPDATE_S == 0 or state.ticks >= UPDATE_S
        fit = update and (turn % FIT_S == 0 or state.updates >= FIT_S // UPDATE_S)
        state.ticks, state.updates = state.ticks * (not update), (state.updates + update) * (not fit)
        self._submit(state.islanding.without_islands(block), update, fit)
        return messages

    def _submit(self, block: UniformBlock | None, update: bool, fit: bool) -> None:
        state = self._state
        time, is_split = state.time or 0.0, bool(state.islanding.splits)
        turn = partial(state.analysis.work, block, self._zone, self._settings, update, fit, time, is_split)
        work = partial(recovery.attempt, turn, self._zone, len(state.failures))
        if self._executor:
            self._future, self._saving = self._executor.submit(_after, self._saving, work), None
        else:
            state.take(work())

    def _collect(self) -> None:
        if self._future:
            future, self._future = self._future, None
            self._state.take(future.result())

    def _apply(self, time: float) -> list[Message]:
        self._collect()
        state = self._state
        state.failures = [at for at in state.failures if 0 <= time - at < self._settings.window_s]
        if state.failed:
            recovery.recover(state, time, self._settings.window_s)
        findings, state.findings, state.failed = state.findings, None, False
        if findings is None:
            return []
        state.estimating, state.starved = findings.estimating, findings.starved
        if findings.conditions is not None:
            state.conditions, state.data_loss.failed = findings.conditions, False
        state.spectrum = findings.spectrum or state.spectrum
        for band, templates in (findings.templates or {}).items():
            state.phasors.tracked[band].follow(templates)
        messages: list[Message] = [message.model_copy(update={"time": time}) for message in findings.messages]
        for opinion in self._opinions:
            messages = list(opinion.added_to(messages))
            if findings.window:
                opinion.ask(*findings.window, time)
        return messages

    def _report(self, time: float, began: float, seen_s: float = 0.0, ended: bool = False) -> list[Message]:
        """`began` is when the samples stopped, if they have."""
        state = self._state
        conditions = state.data_loss.conditions(began) + state.islanding.conditions() + state.conditions
        transitions = state.alarms.update(conditions, self._zone, time, seen_s)
        return [
            *transitions,
            *state.incidents.update(
                state.alarms.current, transitions, time, state.data_loss.missing, self._settings
            ),
            *state.data_loss.status(self._zone, time, state.intake.rate_hz, state.estimating, ended),
        ]


def _after(saving: Future[bytes] | None, work: Callable[[], Findings | None]) -> Findings | None:
    if saving:  # it reads what the work will change
        wait([saving])
    return work()


def _alike(run: UniformBlock, other: UniformBlock) -> bool:
    return run.rate_hz == other.rate_hz and (run.channels is other.channels or run.channels == other.channels)


def _rows(run: UniformBlock, start: int, end: int) -> UniformBlock:
    if start == 0 and end >= len(run.times):
        return run
    unlocked = None if run.unlocked is None else run.unlocked[start:end]
    break_s = None if start else run.break_s
    arrays = (run.times[start:end], run.values[start:end], run.blanked[start:end])
    return UniformBlock(run.channels, run.rate_hz, *arrays, unlocked, break_s)


def _joined(runs: list[UniformBlock]) -> UniformBlock:
    if len(runs) == 1:
        return runs[0]
    unlocked = None
    if any(run.unlocked is not None for run in runs):
        unlocked = np.concatenate(
            [np.zeros(r.values.shape, bool) if r.unlocked is None else r.unlocked for r in runs]
        )
    times, values = np.concatenate([run.times for run in runs]), np.concatenate([run.values for run in runs])
    blanked = np.concatenate([run.blanked for run in runs])
    return replace(runs[0], times=times, values=values, blanked=blanked, unlocked=unlocked)


def warm_up() -> None:
    """Compiles every kernel that is imported, or loads it from the cache."""
    kernels.load()
