"""C37.118 over UDP: to whoever commands it, or unasked to one address."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from modewatch.c37118.frames import Command
from modewatch_sim.serving.outlet import Outlet, Reminder, address


class CommandedOutlet(Outlet, asyncio.DatagramProtocol):
    """Sends to the last client that asked for data."""

    @asynccontextmanager
    async def open(self, host: str, port: int) -> AsyncIterator[None]:
        self._client: Any = None
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, local_addr=(host, port))
        port = self._transport.get_extra_info("sockname")[1]
        self.url = f"udp://{address(host, port)}?id={self.device.config.id_code}"
        try:
            yield
        finally:
            self._transport.close()

    def datagram_received(self, data: bytes, sender: Any) -> None:
        for command in self.device.commands([data]):
            for frame in self.device.answer(command):
                self._transport.sendto(frame, sender)
            if command is Command.START:
                self._client = sender
                self.heard.set()
            elif command is Command.STOP and sender == self._client:
                self.heard.clear()

    async def _write(self, pieces: list[bytes]) -> None:
        for piece in pieces:
            if self.heard.is_set():
                self._transport.sendto(piece, self._client)
                await asyncio.sleep(0)  # a burst would overrun a client in this same process


class SpontaneousOutlet(Outlet):
    @asynccontextmanager
    async def open(self, host: str, port: int) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(
            asyncio.DatagramProtocol, remote_addr=(host, port)
        )
        self._reminder = Reminder(self.device)
        self.url = f"udp-listen://{address(host, port)}"
        self.heard.set()
        try:
            yield
        finally:
            self._transport.close()

    async def _write(self, pieces: list[bytes]) -> None:
        for piece in self._reminder.due() + pieces:
            self._transport.sendto(piece)
            await asyncio.sleep(0)
