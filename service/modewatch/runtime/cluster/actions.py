"""Takes an operator's action from the member that serves the page to the worker that owns the zone."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from pydantic import ValidationError

from modewatch.model.errors import InputError
from modewatch.model.messages import Action
from modewatch.runtime.cluster.store import REQUEST_S, RETRY_S, TROUBLE, Store

PATIENCE_S = 15.0  # longer than a failover takes


class ActionSender:
    """The page's side."""

    def __init__(self) -> None:
        self.store: Store | None = None
        """None until the member has joined the cluster."""

    async def submit(self, action: Action) -> None:
        """It asks until the owner has stored the action. The owner ignores a repeat."""
        deadline_s = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline_s:
            if store := self.store:
                with suppress(*TROUBLE):
                    subject, data = store.subject("actions", action.zone), action.model_dump_json().encode()
                    await store.client.request(subject, data, timeout=2 * REQUEST_S)
                    return
            await asyncio.sleep(RETRY_S)
        raise InputError(
            f"no worker has confirmed it for zone {action.zone!r}. Check the cluster, and try again"
        )


async def take_actions(store: Store, zone: str, act: Callable[[Action], Awaitable[bool]]) -> None:
    """The owner's side. It answers only once `act` says that the action is stored."""
    requests = await store.client.subscribe(store.subject("actions", zone))
    try:
        async for request in requests.messages:
            with suppress(ValidationError, *TROUBLE):
                if await act(Action.model_validate_json(request.data)):
                    await request.respond(b"")
    finally:
        with suppress(*TROUBLE):
            await requests.unsubscribe()
