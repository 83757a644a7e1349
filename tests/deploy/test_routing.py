"""The guide's way without containers: incidents go by Prometheus and Alertmanager to a webhook and mail."""

import email
import email.policy
import json
import re
import socketserver
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler
from urllib.request import urlopen

import pytest
from prometheus_client import MetricsHandler

from modewatch.egress.metrics import registry
from modewatch.model.service_status import ServiceStatus
from tests.deploy.stack import DEPLOY
from tests.support import examples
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


def start_routing(stack, folder, monitor_port, webhook, mail, sooner=None, alertmanager_flags=""):
    """From the shipped files. Only addresses and intervals differ, and the mail goes without TLS.

    Gives the address of Alertmanager's list of alerts.
    """
    port = free_port()
    changes = {
        r"^    #(?=email|  )": "    ",
        r"127\.0\.0\.1:8712": f"127.0.0.1:{monitor_port}",
        r"127\.0\.0\.1:9093": f"127.0.0.1:{port}",
        r"127\.0\.0\.1:8713": f"127.0.0.1:{webhook.server_address[1]}",
        r"mail\.example\.org:587": f"127.0.0.1:{mail.server_address[1]}",
        r"require_tls: true": "require_tls: false",
        r"(scrape|evaluation|group)_interval: \d+s": r"\1_interval: 1s",
        **(sooner or {}),
    }
    for name in ("prometheus/rules.yml", "prometheus/one-host.yml", "alertmanager/alertmanager.yml"):
        text = (DEPLOY / name).read_text()
        for pattern, replacement in changes.items():
            text = re.sub(pattern, replacement, text, flags=re.M)
        (folder / name.split("/")[1]).write_text(text)
    commands = {
        "prometheus-alertmanager": f"--config.file=alertmanager.yml --storage.path=alerts "
        f"--cluster.listen-address= --web.listen-address=127.0.0.1:{port} {alertmanager_flags}",
        "prometheus": f"--config.file=one-host.yml --storage.tsdb.path=series "
        f"--web.listen-address=127.0.0.1:{free_port()}",
    }
    for program, flags in commands.items():
        process = stack.enter_context(subprocess.Popen([require(program), *flags.split()], cwd=folder))
        stack.callback(process.kill)
    return f"http://127.0.0.1:{port}/api/v2/alerts"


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
        calls = wait_for(lambda: [call for call in webhook.received if "test" in call["commonLabels"]])
        (alert,) = calls[0]["alerts"]
        assert (alert["labels"]["id"], alert["annotations"]["description"]) == (sent["id"], sent["text"])
        letter = wait_for(lambda: [letter for letter in mail.received if "TEST" in letter["Subject"]])[0]
        assert letter["Subject"] == "CRITICAL: TEST of the routing in zone default"
        assert letter.get_body(["plain"]).get_content().strip() == sent["text"]


def test_an_acknowledged_incident_is_resolved_when_it_is_over_and_no_sooner(tmp_path):
    """An hour is 2 s here, four days are 2 s too, and Alertmanager forgets a thread after 4 s."""
    sooner = {
        "- 3600": "- 2",
        "repeat_interval: 4d": "repeat_interval: 2s",
        "_interval: 1s": "_interval: 500ms",
    }
    service = ServiceStatus(["north"])
    service.ready = True

    def calls():
        return [call for call in webhook.received if "id" in call["groupLabels"]]

    def next_call():
        """The alerts that it has as firing."""
        before = len(calls())
        return [
            alert for alert in wait_for(lambda: calls()[before:])[0]["alerts"] if alert["status"] == "firing"
        ]

    def next_labels():
        return [alert["labels"] for alert in next_call()]

    def change(**fields):
        """Returns once Alertmanager has heard of it."""

        def handled():
            with urlopen(alerts_url) as reply:
                alerts = [alert["labels"] for alert in json.load(reply)]
            return [labels["severity"] for labels in alerts if labels["alertname"] == "IncidentHandled"]

        service.post(incident := examples.incident("changed", **fields))
        wait_for(lambda: handled() == ([incident.severity] if incident.acknowledged_by else []))

    with ExitStack() as stack:
        handlers = Webhook, MailServer, MetricsHandler.factory(registry(service))
        webhook, mail, monitor = (stack.enter_context(listening(handler)) for handler in handlers)
        service.post(examples.status())
        service.post(examples.incident(severity="critical"))
        forgetful = "--data.retention=4s --data.maintenance-interval=200ms"
        alerts_url = start_routing(
            stack, tmp_path, monitor.server_address[1], webhook, mail, sooner, forgetful
        )
        first = next_labels()
        wait_for(lambda: next_labels() != first)  # a reminder

        change(severity="critical", acknowledged_by="anna")
        seen = next_labels()
        change(severity="warning", acknowledged_by="anna")
        assert next_labels() == seen

        change(severity="critical", recalled="It has turned critical.")
        wait_for(lambda: "New again: It has turned critical." in next_call()[0]["annotations"]["description"])

        change(severity="critical", acknowledged_by="anna")
        assert next_labels() == next_labels() == next_labels()  # for longer than Alertmanager remembers
        assert {call["status"] for call in calls()} == {"firing"}
        service.post(examples.incident("cleared"))
        wait_for(lambda: calls()[-1]["status"] == "resolved")
        wait_for(lambda: [letter for letter in mail.received if letter["Subject"].startswith("OVER: Low")])
