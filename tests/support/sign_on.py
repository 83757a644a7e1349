"""A real OpenID Connect provider on loopback, and the monitor's settings for it."""

import json
import ssl
import subprocess
from pathlib import Path

import trustme

from tests.support.programs import free_port, lacking, require

FOLDER = Path(__file__).parents[1] / "web" / "provider"
SECRET = "a secret that only the tests know"
PEOPLE = {
    "anna": ["north-desk", "canteen"],
    "ben": ["planners"],
    "chief": ["all-desks"],
    "<b>guest</b>": ["canteen"],
}


class Provider:
    """Its certificate also serves the page. Without `in_id_token` the groups come only from `userinfo`."""

    def __init__(self, folder, *, in_id_token=True):
        if not (FOLDER / "node_modules").exists():
            lacking(f"needs `npm install` in {FOLDER}")
        self.port, self.page_port, authority = free_port(), free_port(), trustme.CA()
        self.page_url, self.trust = f"https://127.0.0.1:{self.page_port}/", ssl.create_default_context()
        self._pem, self._ca, self._in_id_token = folder / "server.pem", folder / "ca.pem", in_id_token
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(self._pem)
        authority.cert_pem.write_to_path(self._ca)
        authority.configure_trust(self.trust)

    @property
    def tables(self):
        oidc = {
            "issuer": f"https://127.0.0.1:{self.port}",
            "client_secret": SECRET,
            "page_url": self.page_url,
            "ca_file": self._ca,
            "viewers": {"*": ["planners"]},
            "operators": {"north": ["north-desk"], "*": ["all-desks"]},
        }
        return {"oidc": oidc, "http": {"cert_file": self._pem}}

    def __enter__(self):
        client = {
            "client_id": "modewatch",
            "client_secret": SECRET,
            "redirect_uris": [f"{self.page_url}signed-on"],
        }
        settings = {"port": self.port, "pem": str(self._pem), "client": client, "people": PEOPLE}
        command = [
            require("node"),
            FOLDER / "provider.mjs",
            json.dumps(settings | {"inIdToken": self._in_id_token}),
        ]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        assert "ready\n" in self._process.stdout
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()
