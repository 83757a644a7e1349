"""Certificates that the `openssl` command makes by the usual recipes, under Python 3.13's strict checks."""

import asyncio
import ssl
import subprocess

import pytest

from modewatch.ingress import security
from modewatch.ingress.urls import Url
from modewatch.model.settings.source import Credentials
from tests.support.programs import require

KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
CA = "basicConstraints = critical, CA:TRUE\nkeyUsage = critical, keyCertSign, cRLSign"
SERVER = "subjectAltName = IP:127.0.0.1\nauthorityKeyIdentifier = keyid"


def issue(folder, authority, server):
    (folder / "ca.ext").write_text(authority)
    (folder / "own.ext").write_text(server)
    for command in (
        f"req -new {KEY} -subj /CN=authority -keyout ca.key -out ca.csr",
        "x509 -req -in ca.csr -key ca.key -extfile ca.ext -out ca.pem",
        f"req -new {KEY} -subj /CN=broker -keyout own.key -out own.csr",
        "x509 -req -in own.csr -CA ca.pem -CAkey ca.key -extfile own.ext -out own.pem",
    ):
        subprocess.run([require("openssl"), *command.split()], cwd=folder, check=True, capture_output=True)


async def problem(folder):
    own = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    own.load_cert_chain(folder / "own.pem", folder / "own.key")
    trust = security.tls_context(Url.parse("mqtts://127.0.0.1"), Credentials(ca_file=folder / "ca.pem"))
    trust.verify_flags |= ssl.VERIFY_X509_STRICT
    async with await asyncio.start_server(
        lambda _, writer: writer.close(), "127.0.0.1", 0, ssl=own
    ) as server:
        try:
            _, writer = await asyncio.open_connection(*server.sockets[0].getsockname(), ssl=trust)
        except ssl.SSLError as error:
            return security.explain(error)
        writer.close()
    return None


@pytest.mark.parametrize(
    ("authority", "server", "remedy"),
    [
        (CA.replace("keyUsage", "#"), SERVER, "authority's certificate again with keyUsage"),
        (CA.replace("critical, CA", "CA"), SERVER, "authority's certificate again with basicConstraints"),
        (CA, SERVER.replace("keyid", "none"), "server's certificate again with authorityKeyIdentifier"),
    ],
    ids=["key usage", "constraints", "key identifier"],
)
async def test_the_error_names_what_a_certificate_lacks(tmp_path, authority, server, remedy):
    await asyncio.to_thread(issue, tmp_path, authority, server)
    assert remedy in await problem(tmp_path)
    await asyncio.to_thread(issue, tmp_path, CA, SERVER)
    assert await problem(tmp_path) is None
