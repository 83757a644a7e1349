"""A real Mosquitto on loopback."""

import getpass
import socket
import subprocess
import time

from tests.support.programs import free_port, require


class Mosquitto:
    """As a context it runs. It keeps its port, and nothing else, over `stop` and `start`."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        # As root it would otherwise change to a user that cannot read the test's folder.
        common = f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1"
        self._config.write_text(f"{common}\n{settings}\n")

    def start(self):
        self.process = subprocess.Popen([require("mosquitto"), "-c", self._config], stderr=subprocess.DEVNULL)
        while self.process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.01)
        raise RuntimeError(f"Mosquitto did not start with {self._config}")

    def stop(self, *_):
        self.process.kill()
        self.process.wait()

    __enter__, __exit__ = start, stop
