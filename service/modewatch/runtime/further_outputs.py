"""The outputs beside MQTT and history, under `run` and in every member of a cluster."""

import logging
from contextlib import AsyncExitStack

from modewatch.egress.output import Output
from modewatch.model.messages import Message
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings

log = logging.getLogger(__name__)


def configured_outputs(settings: Settings, service: ServiceStatus) -> list[Output]:
    """Those that have a table in the configuration. None of them opens a socket yet."""
    outputs: list[Output] = []
    return outputs


class FurtherOutputs:
    """Hands each message to every output. One that fails costs the others, and the zones, nothing."""

    def __init__(self, settings: Settings, service: ServiceStatus) -> None:
        self._outputs = configured_outputs(settings, service)
        self._failed = service.outputs_failed
        service.outputs = [output.health for output in self._outputs]

    def __bool__(self) -> bool:
        return bool(self._outputs)

    async def start(self, stack: AsyncExitStack) -> None:
        for output in self._outputs:
            await stack.enter_async_context(output.running())

    def post(self, message: Message) -> None:
        for output in self._outputs:
            try:
                output.post(message)
            except Exception:
                if output.health.name not in self._failed:
                    log.exception("The output %s failed on a %s message.", output.health.name, message.type)
                self._failed.add(output.health.name)
