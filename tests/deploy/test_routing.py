"""The guide's way without containers: a test incident reaches MQTT, a webhook and a mail server."""

import email
import email.policy
import json
import re
import shutil
import socketserver
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler

import pytest

from tests.deploy.stack import DEPLOY
from tests.support.bus import Subscriber, wait_for
from tests.support.command import modewatch
from tests.support.programs import free_port, require
from tests.support.service import Pmu, Service

pytestmark = pytest.mark.slow


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(200)
        self.end_headers()


class MailServer(socketserver.StreamRequestHandler):
    """The least of SMTP."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                letter = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.received.append(email.message_from_bytes(letter, policy=email.policy.default))
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


@contextmanager
def listening(handler):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.received, server.daemon_threads = [], True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def start_routing(stack, folder, monitor_port, webhook, mail):
    """From the shipped files. Only addresses and intervals differ, and the mail goes without TLS."""
    port = free_port()
    changes = {
        r"^    #(?=email|  )": "    ",
        r"127\.0\.0\.1:8712": f"127.0.0.1:{monitor_port}",
        r"127\.0\.0\.1:9093": f"127.0.0.1:{port}",
        r"127\.0\.0\.1:8713": f"127.0.0.1:{webhook.server_address[1]}",
        r"mail\.example\.org:587": f"127.0.0.1:{mail.server_address[1]}",
        r"require_tls: true": "require_tls: false",
        r"(scrape|evaluation|group)_interval: \d+s": r"\1_interval: 1s",
    }
    shutil.copy(DEPLOY / "prometheus/rules.yml", folder)
    for name in ("prometheus/one-host.yml", "alertmanager/alertmanager.yml"):
        text = (DEPLOY / name).read_text()
        for pattern, replacement in changes.items():
            text = re.sub(pattern, replacement, text, flags=re.M)
        (folder / name.split("/")[1]).write_text(text)
    commands = {
        "prometheus-alertmanager": f"--config.file=alertmanager.yml --storage.path=alerts "
        f"--cluster.listen-address= --web.listen-address=127.0.0.1:{port}",
        "prometheus": f"--config.file=one-host.yml --storage.tsdb.path=series "
        f"--web.listen-address=127.0.0.1:{free_port()}",
    }
    for program, flags in commands.items():
        process = stack.enter_context(subprocess.Popen([require(program), *flags.split()], cwd=folder))
        stack.callback(process.kill)


def test_a_test_incident_goes_the_whole_way_and_is_marked_everywhere(tmp_path):
    (tmp_path / "password").write_text("long enough\n")
    login = "--password-file", tmp_path / "password"
    with ExitStack() as stack:
        webhook, mail = (stack.enter_context(listening(handler)) for handler in (Webhook, MailServer))
        service = Service(tmp_path, [stack.enter_context(Pmu(speed=1))])
        start_routing(stack, tmp_path, service.http_port, webhook, mail)
        bus = stack.enter_context(Subscriber(stack.enter_context(service).broker_port))
        assert modewatch("operator", "add", "desk 1", "--storage", service.storage, *login).status == 0

        login += "--operator", "desk 1", "--url", f"http://127.0.0.1:{service.http_port}"
        done = modewatch("incident", "test", "--severity", "critical", "--for", "10m", *login)
        assert done.status == 0, done.err

        sent = wait_for(lambda: bus.messages("incident", test=True))[0]
        assert sent["id"] in done.out and sent["text"].startswith("TEST: desk 1 is testing")
        (alert,) = wait_for(lambda: [one for one in webhook.received if "test" in one["commonLabels"]])[0][
            "alerts"
        ]
        assert (alert["labels"]["id"], alert["annotations"]["description"]) == (sent["id"], sent["text"])
        letter = wait_for(lambda: [one for one in mail.received if "TEST" in one["Subject"]])[0]
        assert letter["Subject"] == "CRITICAL: TEST of the routing in zone default"
        assert letter.get_body(["plain"]).get_content().strip() == sent["text"]
