"""C37.118 over TCP, to any number of clients."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from modewatch.c37118.frames import Command
from modewatch.c37118.splitter import Splitter
from modewatch_sim.serving.outlet import Outlet, address

_PATIENCE_S = 30  # with a client that has stopped reading, before it is cut off


class TcpOutlet(Outlet):
    @asynccontextmanager
    async def open(self, host: str, port: int) -> AsyncIterator[None]:
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None] | None] = {}
        self._started: set[asyncio.StreamWriter] = set()
        server = await asyncio.start_server(self._serve, host, port)
        self.url = (
            f"tcp://{address(host, server.sockets[0].getsockname()[1])}?id={self.device.config.id_code}"
        )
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
