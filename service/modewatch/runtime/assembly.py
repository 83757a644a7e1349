"""What the single service and a cluster's member share: parts that start and stop in order."""

import asyncio
import logging
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any

from modewatch.egress.metrics import registry
from modewatch.egress.tls import server_context
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.ingress.security import read_password
from modewatch.model.errors import InputError
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.runtime.addresses import listening_address
from modewatch.runtime.broker import EmbeddedBroker
from modewatch.runtime.broker_access import BrokerCertificate
from modewatch.runtime.exposure import exposures, listeners
from modewatch.runtime.process import hangups
from modewatch.web import server
from modewatch.web.actions import Submit

log = logging.getLogger(__name__)


@dataclass
class Assembly:
    """Each part registers its own end on `stack` as it starts, so they stop in the opposite order."""

    group: asyncio.TaskGroup
    stack: AsyncExitStack
    _broker: EmbeddedBroker | None = None

    def background(self, work: Coroutine[Any, Any, None]) -> None:
        self.stack.push_async_callback(cancel, self.group.create_task(work))

    async def serve_http(
        self, settings: Settings, service: ServiceStatus, token: str | None, submit: Submit
    ) -> str:
        host, port = listening_address(settings.http, "the page")
        for exposure in exposures(settings):
            log.warning("%s", exposure)
        serving = server.serve(
            service, registry(service), settings, submit, host=host, port=port, token=token
        )
        return await self.stack.enter_async_context(serving)

    async def serve_broker(self, settings: Settings, service: ServiceStatus) -> MqttLink:
        """Starts the embedded broker, and gives the monitor's own way in."""
        table = settings.broker
        host, port = listening_address(table, "the embedded broker")
        self._broker = broker = EmbeddedBroker(
            host,
            port,
            settings.storage.folder / "broker",
            (table.username, read_password(table) or "") if table.username else None,
            optional_logins=_logins_of_sources(settings, port),
            certificate=BrokerCertificate(table) if table.cert_file else None,
        )
        await self.stack.enter_async_context(broker.running())
        self.background(broker.supervise(lambda: service.broker_connected or not service.ready))
        return broker.link

    async def renew_certificates(self, settings: Settings) -> None:
        """A server whose files are unfit keeps the certificate that it has."""
        for name, table in listeners(settings).items():
            if not table.cert_file:
                continue
            try:
                if name != "broker":
                    await asyncio.to_thread(server_context, table, name)
                elif self._broker:
                    self._broker.renew(await asyncio.to_thread(BrokerCertificate, table))
            except (InputError, OSError) as error:
                log.error("The certificate is not renewed, and the one before stays in use: %s.", error)
            else:
                log.info("%s has read its certificate again, from %s.", name, table.cert_file)

    async def renew_on_hangup(self, settings: Settings) -> None:
        """For a cluster's member, which takes nothing else from SIGHUP."""
        hangup = hangups()
        while await hangup.wait():
            hangup.clear()
            await self.renew_certificates(settings)
            log.warning("A member does not reload its configuration. Restart the members one by one.")


def _logins_of_sources(settings: Settings, port: int) -> dict[str, str]:
    """A source may give a login to a broker that asks for none. NATS would refuse a name that it lacks."""
    links = (MqttLink(source.url, source) for source in settings.sources if source.url.startswith("mqtt"))
    return {link.username: link.password or "" for link in links if link.username and link.port == port}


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
