"""An output for the control centre on a loop of its own, fed with messages by hand, and tshark to read it."""

import asyncio
import subprocess
import threading
import time
from contextlib import AsyncExitStack

from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.loading import load_settings
from modewatch.model.settings.service import StorageSettings
from modewatch.runtime.further_outputs import configured_outputs
from tests.support.programs import require


class Served:
    def __init__(self, folder, configuration):
        self.path = folder / "modewatch.toml"
        self.path.write_text(configuration, encoding="utf-8")
        settings = load_settings(self.path)
        settings = settings.model_copy(update={"storage": StorageSettings(folder=folder)})
        self.service = ServiceStatus(settings.zones)
        (self._output,) = configured_outputs(settings, self.service)
        self.health = self._output.health

    def __enter__(self):
        self._loop, self._stack = asyncio.new_event_loop(), AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        try:
            self._run(self._stack.enter_async_context(self._output.running()))
        except BaseException:
            self.__exit__()
            raise
        self.port = int(self.health.address.rpartition(":")[2])
        return self

    def __exit__(self, *_):
        self._run(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def post(self, *messages):
        """As if from a zone that has just had samples."""

        async def post():
            for message in messages:
                self.service.zones[message.zone].fed_at = time.monotonic()
                self.service.post(message)
                self._output.post(message)
                await asyncio.sleep(0)

        self._run(post())

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)


def dissect(packets, folder, port, protocols, *, udp=False):
    """tshark's text for what a server on that port has sent."""
    (folder / "hex").write_text("".join(f"000000 {packet.hex(' ')}\n" for packet in packets))
    wrap = [
        require("text2pcap"),
        "-q",
        "-u" if udp else "-T",
        f"{port},50000",
        folder / "hex",
        folder / "pcap",
    ]
    subprocess.run(wrap, check=True, capture_output=True)
    read = [require("tshark"), "-n", "-r", folder / "pcap", "-O", protocols]
    return subprocess.run(read, check=True, capture_output=True, encoding="utf-8").stdout
