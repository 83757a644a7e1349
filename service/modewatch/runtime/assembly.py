"""What the single service and a cluster's member share: parts that start and stop in order."""

import asyncio
import logging
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any

from modewatch.egress.metrics import registry
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.runtime.addresses import is_loopback, listening_address
from modewatch.web import server
from modewatch.web.actions import Submit

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Assembly:
    """Each part registers its own end on `stack` as it starts, so they stop in the opposite order."""

    group: asyncio.TaskGroup
    stack: AsyncExitStack

    def background(self, work: Coroutine[Any, Any, None]) -> None:
        self.stack.push_async_callback(cancel, self.group.create_task(work))

    async def serve_http(
        self, settings: Settings, service: ServiceStatus, token: str | None, submit: Submit
    ) -> str:
        host, port = listening_address(settings.http, "the page")
        if not (token or is_loopback(host)):
            log.warning("Anyone who reaches %s can read the page. Set http.token_file.", settings.http.listen)
        serving = server.serve(
            service, registry(service), settings, submit, host=host, port=port, token=token
        )
        return await self.stack.enter_async_context(serving)


@asynccontextmanager
async def assembled() -> AsyncIterator[Assembly]:
    """A part that fails stops all the others, and its error is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group, AsyncExitStack() as stack:
            yield Assembly(group, stack)
    except ExceptionGroup as errors:
        if len(errors.exceptions) > 1:
            raise
        raise errors.exceptions[0] from errors.exceptions[0].__cause__


async def cancel(task: asyncio.Task[None]) -> None:
    """Returns only once the task has ended, even if the caller is cancelled meanwhile."""
    interruption = None
    while not task.done():  # again, as Python 3.11's wait_for can swallow a cancellation
        task.cancel()
        try:
            await asyncio.wait([task], timeout=0.5)
        except asyncio.CancelledError as error:
            interruption = error
    if interruption:
        raise interruption
