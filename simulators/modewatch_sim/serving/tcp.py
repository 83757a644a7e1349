"""C37.118 over TCP or TLS, to any number of clients."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from modewatch.c37118.frames import Command
from modewatch.c37118.splitter import Splitter
from modewatch.model.errors import InputError
from modewatch.model.settings.source import Credentials
from modewatch_sim.serving.damage import Damage
from modewatch_sim.serving.device import Device
from modewatch_sim.serving.outlet import Outlet, address

_PATIENCE_S = 30  # with a client that has stopped reading, before it is cut off


def server_tls(files: Credentials) -> ssl.SSLContext:
    """With a `ca_file`, a client must show a certificate too."""
    if files.cert_file is None:
        raise InputError("to serve TLS, end the URL with ?cert_file=PATH&key_file=PATH")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(files.cert_file, files.key_file, password="")
        if files.ca_file:
            context.load_verify_locations(files.ca_file)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        named = ", ".join(str(path) for path in (files.cert_file, files.key_file, files.ca_file) if path)
        raise InputError(f"cannot load {named}: {error.strerror}. Give PEM without a passphrase") from None
    return context


class TcpOutlet(Outlet):
    def __init__(self, device: Device, damage: Damage, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(device, damage)
        self._tls = tls
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None] | None] = {}
        self._started: set[asyncio.StreamWriter] = set()

    @asynccontextmanager
    async def open(self, host: str, port: int) -> AsyncIterator[None]:
        server = await asyncio.start_server(self._serve, host, port, ssl=self._tls)
        where = address(host, server.sockets[0].getsockname()[1])
        self.url = f"{'tls' if self._tls else 'tcp'}://{where}?id={self.device.config.id_code}"
        try:
            yield
        finally:
            server.close()
            await self._hang_up()

    async def _hang_up(self) -> None:
        """What was written still goes out, unless the client has stopped reading."""
        for writer in self._clients:
            writer.close()
        if tasks := [task for task in self._clients.values() if task]:
            await asyncio.wait(tasks, timeout=2)
        for writer in self._clients:
            writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients[writer] = asyncio.current_task()
        splitter = Splitter()
        try:
            with suppress(OSError):
                while data := await reader.read(4096):
                    for command in self.device.commands(splitter.feed(data)):
                        writer.write(b"".join(self.device.answer(command)))
                        if command in (Command.START, Command.STOP):
                            self._switch(writer, on=command is Command.START)
                        await writer.drain()
        finally:
            self._switch(writer, on=False)
            del self._clients[writer]
            writer.close()

    def _switch(self, writer: asyncio.StreamWriter, *, on: bool) -> None:
        (self._started.add if on else self._started.discard)(writer)
        (self.heard.set if self._started else self.heard.clear)()

    async def _write(self, pieces: list[bytes]) -> None:
        for writer in list(self._started):
            try:
                for piece in pieces if self._damage.split else [b"".join(pieces)]:
                    if not writer.is_closing():
                        writer.write(piece)
                async with asyncio.timeout(_PATIENCE_S):
                    await writer.drain()
            except OSError:
                writer.transport.abort()
