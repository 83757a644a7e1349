"""Compose's cluster profile as processes on loopback: three servers and a worker."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import yaml

from modewatch.runtime.nats_program import bundled_server
from tests.deploy.stack import DEPLOY, ROOT
from tests.support.bus import Subscriber, wait_for
from tests.support.programs import free_port

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
SERVERS = ("nats-1", "nats-2", "nats-3")


def test_a_worker_publishes_through_the_servers_own_mqtt_and_a_viewer_can_only_read(tmp_path):
    ports = {(name, port): free_port() for name in SERVERS for port in ("4222", "6222", "8222", "1883")}
    subprocess.run(["sh", shutil.copy(DEPLOY / "make-secrets.sh", tmp_path)], check=True, capture_output=True)

    def local(text, name):
        def address(match):
            return f"127.0.0.1:{ports[match[1] if match[1] in SERVERS else name, match[2]]}"

        text = re.sub(r"(0\.0\.0\.0|nats(?:-\d)?):(\d{4})", address, text)
        return text.replace("/run/secrets", f"{tmp_path}/secrets").replace('"/data"', f'"{tmp_path / name}"')

    def start(*command):
        path = f"{Path(bundled_server()).parent}{os.pathsep}{os.environ['PATH']}"
        process = stack.enter_context(
            subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"PATH": path})
        )
        stack.callback(process.kill)

    def login(user):
        return user, (tmp_path / f"secrets/mqtt_{user}").read_text()

    with ExitStack() as stack:
        for name in SERVERS:
            for path in shutil.copytree(DEPLOY / "nats", tmp_path / name).iterdir():
                path.write_text(local(path.read_text(), name))
            start(
                "sh", tmp_path / name / "start.sh", *(local(word, name) for word in SERVICES[name]["command"])
            )
        zone = "[zones.default]\ndata_loss_s = 1"
        (tmp_path / "cluster.toml").write_text(local((DEPLOY / "cluster.toml").read_text(), "nats-1") + zone)
        start(sys.executable, "-m", "modewatch", "worker", "cluster.toml", "--http", "127.0.0.1:0")

        viewer = stack.enter_context(Subscriber(ports["nats-2", "1883"], login=login("viewer")))
        wait_for(lambda: viewer.messages("alarm", kind="data_loss"))  # as no ingress runs
        monitor = stack.enter_context(Subscriber(ports["nats-2", "1883"], login=login("modewatch")))
        for user, client in ("viewer", viewer.client), ("modewatch", monitor.client):
            client.publish("modewatch/v1/default/ringdowns", f'{{"type": "{user}"}}').wait_for_publish()
        wait_for(lambda: monitor.messages("modewatch"))
        assert not monitor.messages("viewer")
