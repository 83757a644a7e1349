"""History with a reserve, so that the next run knows what this one has sent, or knows that it does not."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from modewatch.model.messages import Action
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.service import StorageSettings
from modewatch.storage.history import Change, Stored
from modewatch.storage.history_writer import HistoryWriter
from modewatch.storage.reserve import Reserve


class ReservedHistory(HistoryWriter):
    """A transition or an action that history refuses, or is slow to take, goes to the reserve meanwhile."""

    def __init__(self, settings: StorageSettings, service: ServiceStatus, *, in_doubt: bool = False) -> None:
        super().__init__(settings, service)
        self._reserve = Reserve(settings.folder)
        self.in_doubt = in_doubt or not self._reserve.was_complete
        """Whether an earlier run may have sent transitions that are not stored."""
        self._reserved: dict[int, Stored] = {}  # what the reserve has, by identity
        self._is_complete: bool | None = None  # as the reserve's file says
        self._reserving = asyncio.Lock()
        self._reserve_thread = ThreadPoolExecutor(1, "reserve")

    @property
    def unwritten(self) -> int:
        return max(0, super().unwritten - sum(id(event) in self._reserved for event in self._events))

    @property
    def actions(self) -> list[Action]:
        """Those that history does not have yet."""
        return [event for event in self._events if isinstance(event, Action)]

    def recall(self) -> tuple[list[Change], list[Change]]:
        """With what the reserve holds, which is also queued for history."""
        last, unsent = super().recall()
        self.in_doubt, self._has_forgotten = self.in_doubt or self._has_forgotten, False
        if not self._reserve.set_aside(complete=not self.in_doubt):
            self.in_doubt |= bool(last)  # the run before may not have been able to leave its mark either
        newest = {(change.zone, change.type, change.id): change for change in last}
        for message in self._reserve.found:
            self.put(message)
            self._reserved[id(message)] = message
            if isinstance(message, Change):
                known = newest.get(key := (message.zone, message.type, message.id))
                if known is None or known.sequence < message.sequence:
                    newest[key] = message
                    unsent.append(message)
        return list(newest.values()), unsent

    def end_doubt(self) -> None:
        """All that is in force has been put again, under numbers that no earlier run can have used."""
        self.in_doubt = False
        self._news.set()

    async def store(self, action: Action) -> bool:
        """Past the queue. If it gives False, the action is nowhere and will never be stored."""
        await self.flush()
        async with self._lock:
            if not self._failing and await self.write([action]):
                return True
            async with self._reserving:
                if not await asyncio.wrap_future(self._reserve_thread.submit(self._reserve.add, [action])):
                    return False
                self._reserved[id(action)] = action
                self.put(action)
                return True

    async def settled(self, timeout_s: float) -> None:
        await super().settled(timeout_s)
        if self._events:
            with suppress(TimeoutError):
                await asyncio.wait_for(asyncio.shield(self._update_reserve()), timeout_s)

    async def flush(self) -> None:
        await super().flush()
        if self._failing or not self._events:
            await self._update_reserve()

    async def _update_reserve(self) -> None:
        async with self._reserving:
            run = partial(asyncio.get_running_loop().run_in_executor, self._reserve_thread)
            waiting = [event for event in self._events if isinstance(event, Change | Action)]
            if self._reserved and not waiting:
                self._reserved.clear()
                await run(self._reserve.clear)
            new = [event for event in waiting if id(event) not in self._reserved]
            taken = await run(self._reserve.add, new) if new else 0
            self._reserved |= {id(event): event for event in new[:taken]}
            complete = taken == len(new) and not (self.in_doubt or self._has_forgotten)
            if complete != self._is_complete:
                is_noted = await run(partial(self._reserve.set_aside, complete=complete))
                self._is_complete = complete if is_noted else None
