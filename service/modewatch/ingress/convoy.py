"""Lanes whose frames keep in step: each snapshot is decoded in one call, once its last frame has come.

A frame then costs little more than its checksum, however many connections there are. At anything out of the
ordinary the convoy disbands. Its frames that wait go their own lanes' way, with the times at which they came,
so the zones get the very samples that they would have got without it.
"""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Protocol

import numpy as np

from modewatch.c37118.decoder import Decoded, Decoder, decoding
from modewatch.c37118.joint import joint_tables
from modewatch.ingress.lane import Lane, Seat
from modewatch.kernels import direct
from modewatch.model.block import Flags

MOST_WAITING = 256  # frames of one lane. One that is further ahead is catching up
REPORT_EVERY_S = 0.3  # well under the second in which a source must be heard

Waiting = deque[tuple[float, bytes]]


class JointDecoder:
    """Can serve one convoy after another, for as long as their decoders are the same."""

    def __init__(self, decoders: Sequence[Decoder]) -> None:
        tables = joint_tables(decoders)
        self.found, self.owners = Decoded.room(tables, 1), tables.owners
        self.decode = direct(decoding(tables, self.found), b"")
        ends = np.cumsum([len(decoder.channels) for decoder in decoders]).tolist()
        self.places = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        """Each decoder's columns."""


class Destination(Protocol):
    """Where a convoy's snapshots go."""

    def on_snapshot(self, stamp: float, unlocked: Flags | None) -> None:
        """Its values are in the joint decoder's array."""

    def on_report(self, stamp: float, at_s: float) -> bool:
        """Now and then: the last snapshot so far, and when it was complete. False asks for a pause."""

    def on_end(self) -> None:
        """The frames that had waited have gone on too."""


class Convoy:
    """Carries the snapshots after the latest that a lane has had, and before the stamp `until`.

    It waits `wait_s` for a snapshot's last frame. The lanes have one rate, and stamps at its multiples.
    """

    def __init__(
        self,
        lanes: Sequence[Lane],
        joint: JointDecoder,
        destination: Destination,
        until: float,
        wait_s: float,
    ) -> None:
        self._lanes, self._joint, self._destination = lanes, joint, destination
        self._until, self._wait_s = until, wait_s
        streams = [lane.stream for lane in lanes]
        assert streams[0].config and streams[0].config.rate_hz
        self._rate_hz, after = streams[0].config.rate_hz, max(stream.newest for stream in streams)
        self._slot = self._reported = round(after * self._rate_hz)
        self._announcing = bytes(bool(stream.announcing) for stream in streams)
        self._waiting = [Waiting() for _ in lanes]
        self._lacking, self._at_s = len(lanes), 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._last_values = joint.found.values.copy()
        for lane, waiting in zip(lanes, self._waiting, strict=True):
            lane.seat = Seat(after, partial(self._put, waiting), self.disband)

    def _put(self, waiting: Waiting, frame: bytes) -> None:
        now_s = time.monotonic()
        self._lacking -= not waiting
        waiting.append((now_s, frame))
        if not self._lacking:
            self._carry(now_s)
        elif len(waiting) > MOST_WAITING:
            self.disband()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(self._wait_s, self._on_timer)

    def _carry(self, now_s: float) -> None:
        joint, stamp = self._joint, (self._slot + 1) / self._rate_hz
        if stamp >= self._until:
            self.disband()
            return
        any_unlocked = joint.decode(b"".join([waiting[0][1] for waiting in self._waiting]))
        stamps, announcing, values, unlocked = joint.found
        if stamps.tolist() != [[stamp] * len(self._lanes)] or announcing.tobytes() != self._announcing:
            self.disband()
            return
        for waiting in self._waiting:
            waiting.popleft()
            self._lacking += not waiting
        self._slot, self._at_s = self._slot + 1, now_s
        self._destination.on_snapshot(stamp, unlocked[:, joint.owners] if any_unlocked else None)
        self._last_values[...] = values
        if self._slot - self._reported >= REPORT_EVERY_S * self._rate_hz and not self.report():
            self.disband()

    def report(self) -> bool:
        """Brings up to date all that the snapshots have gone past. False if the lanes should pause."""
        count, self._reported, stamp = self._slot - self._reported, self._slot, self._slot / self._rate_hz
        if count:
            values = self._last_values.copy()
            for lane, place in zip(self._lanes, self._joint.places, strict=True):
                lane.stream.skip_to(stamp, values[:, place])
                lane.health.snapshots += count
        return not count or self._destination.on_report(stamp, self._at_s)

    def _on_timer(self) -> None:
        """A timer that comes early is set again, which costs less than moving it at every snapshot."""
        self._timer = None
        if firsts := [waiting[0][0] for waiting in self._waiting if waiting]:
            left_s = min(firsts) + self._wait_s - time.monotonic()
            if left_s > 0:
                self._timer = asyncio.get_running_loop().call_later(max(left_s, 0.001), self._on_timer)
            else:
                self.disband()

    def disband(self) -> None:
        if self._lanes[0].seat is None:
            return
        for lane in self._lanes:
            lane.seat = None
        if self._timer:
            self._timer.cancel()
        self.report()
        own = zip(self._lanes, self._waiting, strict=True)
        frames = [(at_s, lane, frame) for lane, waiting in own for at_s, frame in waiting]
        refused: dict[Lane, list[bytes]] = {}
        for at_s, lane, frame in sorted(frames, key=itemgetter(0)):
            if lane in refused or not lane.pass_on(frame, at_s):
                refused.setdefault(lane, []).append(frame)
        for lane, unused in refused.items():
            lane.rest = b"".join([*unused, lane.rest])
            lane.close()
        self._destination.on_end()
