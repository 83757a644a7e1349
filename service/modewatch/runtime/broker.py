"""The embedded broker: a real NATS server in a child process, with its MQTT listener on."""

import asyncio
import json
import logging
import os
import shutil
import signal
import sys
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic import SecretStr

from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.errors import InputError
from modewatch.model.settings.source import Credentials
from modewatch.runtime import child_supervisor, mqtt_queue
from modewatch.runtime.addresses import reachable
from modewatch.runtime.broker_access import ANONYMOUS, MONITOR, BrokerCertificate, Refusals, users
from modewatch.runtime.nats_program import server_for

log = logging.getLogger(__name__)

START_S = 30.0
UNUSABLE_S = 12.0  # a broker that has not served us for so long is replaced


class EmbeddedBroker:
    """Its store keeps subscribers' sessions over a restart. One that fails is left for a temporary one."""

    def __init__(
        self,
        host: str,
        port: int,
        store: Path,
        login: tuple[str, str] | None = None,
        *,
        optional_logins: Mapping[str, str] | None = None,
        certificate: BrokerCertificate | None = None,
    ) -> None:
        """Every client must give `login`. Without it, a client gives none or one of `optional_logins`."""
        self._address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._store, self._login, self._certificate = store, login, certificate
        self._logins = dict([login]) if login else optional_logins or {}
        self._password = os.urandom(16).hex()  # the monitor's own, which no user ever sees
        self.link = MqttLink(
            f"{'mqtts' if certificate else 'mqtt'}://{reachable(host, port)}",
            Credentials(username=MONITOR, password=SecretStr(self._password)),
        )
        """The only way to publish under the monitor's topics."""
        self.link.tls = certificate.own_context if certificate else None
        self._supervisor: asyncio.subprocess.Process | None = None
        self._last_words, self._refusals = "", Refusals()
        self._own_port = 0  # of NATS's own protocol
        self._is_bounded = self._is_renewed = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._program = (await asyncio.to_thread(server_for, self._store)).path
        with TemporaryDirectory(prefix="modewatch-", ignore_cleanup_errors=True) as scratch:
            self._scratch = Path(scratch)
            try:
                if not await self._start():
                    raise InputError(
                        f"the embedded broker cannot start on {self._address}: {self._last_words}. "
                        "Choose another address with broker.listen, or name a broker with --broker."
                    )
                yield
            finally:
                await self._stop()

    async def supervise(self, is_serving: Callable[[], bool]) -> None:
        """Start it again whenever it dies or hangs."""
        while True:
            served_s = time.monotonic()
            while not self._is_renewed and await self._listen_for(1.0):
                served_s = time.monotonic() if is_serving() else served_s
                await self._bound_queue()
                if time.monotonic() - served_s > UNUSABLE_S:
                    self._leave_store()
                    break
            if self._is_renewed:
                log.info("The embedded broker is started again, with its new certificate.")
            else:
                log.warning("The embedded broker has stopped serving, and is started again.")
            while not await self._start():
                log.error("The embedded broker cannot start: %s.", self._last_words)
                await asyncio.sleep(5)

    def renew(self, certificate: BrokerCertificate) -> None:
        """If it differs, `supervise` starts the server again with it.

        The server could reload it, but version 2.9 then stops passing on QoS 1 messages without a word.
        """
        if self._certificate and certificate.files == self._certificate.files:
            return
        self._certificate, self.link.tls, self._is_renewed = certificate, certificate.own_context, True

    async def _bound_queue(self) -> None:
        """The server makes its queue when the first client connects, so this may have to wait."""
        if self._is_bounded:
            return
        try:
            self._is_bounded = await mqtt_queue.bound_at(self._own_port, MONITOR, self._password)
        except InputError as error:
            log.warning("The embedded broker's queue for absent subscribers cannot be limited: %s.", error)
            self._is_bounded = True
        except (OSError, EOFError):
            pass  # it is dying, and will be replaced

    async def _start(self) -> bool:
        if await self._launch():
            return True
        self._leave_store()
        return await self._launch()

    def _leave_store(self) -> None:
        if self._store.parent != self._scratch:
            log.warning(
                "The embedded broker goes on without %s, so subscribers lose their sessions.", self._store
            )
        self._store = self._scratch / "store"

    async def _launch(self) -> bool:
        await self._stop()
        if self._store.parent == self._scratch:
            shutil.rmtree(self._store, ignore_errors=True)
        self._is_bounded = self._is_renewed = False
        configuration = self._scratch / "nats.conf"
        configuration.write_text(self._configuration(), encoding="utf-8")
        # In a session of its own, so that Ctrl-C reaches it only through us, after our last messages.
        self._supervisor = await asyncio.create_subprocess_exec(
            *(
                sys.executable,
                "-I",
                "-S",
                child_supervisor.__file__,
                self._scratch,
                self._program,
                "-c",
                configuration,
            ),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
            start_new_session=True,
        )
        return await self._listen_for(START_S, "Server is ready") and "Server is ready" in self._last_words

    def _configuration(self) -> str:
        mqtt: dict[str, object] = {"listen": self._address}
        if not self._login:
            mqtt["no_auth_user"] = ANONYMOUS
        if self._certificate:
            mqtt["tls"] = self._certificate.write(self._scratch)
        settings = {
            "server_name": "modewatch",
            "listen": "127.0.0.1:-1",  # NATS's own protocol cannot be turned off, so only we may use it
            "authorization": {"users": users(self._password, self._logins)},
            "jetstream": {"store_dir": str(self._store.absolute())},
            "mqtt": mqtt,
            "max_payload": 8_000_000,
            "logtime": False,
        }
        return json.dumps(settings, ensure_ascii=False)

    async def _listen_for(self, seconds: float, words: str | None = None) -> bool:
        """Read its log for so long, or until these words. False if it has ended."""
        assert self._supervisor and self._supervisor.stderr
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while line := await self._supervisor.stderr.readline():
                    self._last_words = line.decode(errors="replace").strip().split("] ")[-1]
                    if self._last_words.startswith("Listening for client connections"):
                        self._own_port = int(self._last_words.rpartition(":")[2])
                    log.debug("Embedded broker: %s", self._last_words)
                    self._refusals.hear(self._last_words)
                    if self._supervisor.returncode is not None or (words and words in self._last_words):
                        break
                else:
                    return False
        return self._supervisor.returncode is None

    async def _stop(self) -> None:
        if self._supervisor is None:
            return
        assert self._supervisor.stdin
        with suppress(OSError, RuntimeError):
            self._supervisor.stdin.write(child_supervisor.STOP)
        with suppress(TimeoutError):
            async with asyncio.timeout(child_supervisor.PATIENCE_S + 1):
                await self._supervisor.wait()
        if self._supervisor.returncode != 0 and sys.platform != "win32":  # it was killed or frozen itself
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._supervisor.pid, signal.SIGKILL)
        self._supervisor.stdin.close()
        self._supervisor = None
