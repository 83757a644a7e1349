"""The outputs beside MQTT and history, under `run` and in every member of a cluster."""

import logging
from contextlib import AsyncExitStack
from importlib.util import find_spec

from modewatch.egress.c37118.server import C37118Server
from modewatch.egress.output import Output
from modewatch.model.errors import InputError
from modewatch.model.messages import Message
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings

log = logging.getLogger(__name__)


def configured_outputs(settings: Settings, service: ServiceStatus) -> list[Output]:
    """Those that have a table in the configuration. None of them opens a socket yet."""
    outputs: list[Output] = []
    if settings.c37118_output.listen:  # first, as a controller waits for its phasors
        outputs.append(C37118Server(settings, service))
    if settings.iec104.listen:
        if find_spec("hat") is None:
            raise InputError("iec104: its library is missing. Install modewatch with the extra [iec104].")
        from modewatch.egress.iec104.server import Iec104Server

        outputs.append(Iec104Server(settings, service))
    return outputs


class FurtherOutputs:
    """Hands each message to every output. One that fails costs the others, and the zones, nothing."""

    def __init__(self, settings: Settings, service: ServiceStatus) -> None:
        self._settings, self._service = settings, service
        self._outputs: list[Output] = []
        self._stack = AsyncExitStack()
        self._failed = service.outputs_failed

    def __bool__(self) -> bool:
        return bool(self._outputs)

    async def start(self, stack: AsyncExitStack) -> None:
        stack.push_async_callback(self._close)
        await self._open(self._settings)

    async def restart(self, settings: Settings) -> None:
        """Raises InputError if the new ones cannot start, and then goes on with those from before."""
        await self._close()
        try:
            await self._open(settings)
        except InputError:
            await self._close()
            await self._open(self._settings)
            raise

    async def _open(self, settings: Settings) -> None:
        outputs = configured_outputs(settings, self._service)
        for output in outputs:
            await self._stack.enter_async_context(output.running())
        self._settings, self._outputs = settings, outputs
        self._service.outputs = [output.health for output in outputs]

    async def _close(self) -> None:
        self._outputs, self._service.outputs = [], []
        self._failed.clear()
        await self._stack.aclose()

    def post(self, message: Message) -> None:
        for output in self._outputs:
            try:
                output.post(message)
            except Exception:
                if output.health.name not in self._failed:
                    log.exception("The output %s failed on a %s message.", output.health.name, message.type)
                self._failed.add(output.health.name)
