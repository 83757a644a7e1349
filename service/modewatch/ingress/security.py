"""Passwords and TLS, from a source's or a broker's credentials."""

import codecs
import os
import socket
import ssl
from pathlib import Path
from typing import NoReturn

from pydantic import SecretStr

from modewatch.ingress.urls import Url
from modewatch.model.errors import InputError
from modewatch.model.settings.source import Credentials

MAX_PASSWORD_BYTES = 0xFFFF  # MQTT's own limit

# By OpenSSL's number: what Python checks from 3.13 on, and many home-made authorities lack.
_REISSUE = "Python 3.13 and later insist on it, so issue {} again with {}"
STRICT = {
    79: _REISSUE.format("the authority's certificate", "basicConstraints = critical, CA:TRUE"),
    85: _REISSUE.format("the server's certificate", "authorityKeyIdentifier = keyid"),
    86: _REISSUE.format("the authority's certificate", "subjectKeyIdentifier = hash"),
    89: _REISSUE.format("the authority's certificate", "basicConstraints = critical, CA:TRUE"),
    92: _REISSUE.format("the authority's certificate", "keyUsage = critical, keyCertSign, cRLSign"),
}


def read_password(credentials: Credentials) -> str | None:
    if (path := credentials.password_file) is None:
        return credentials.password.get_secret_value() if credentials.password else None
    raw = _read(path, "password_file", MAX_PASSWORD_BYTES + 1)
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        password = raw.decode("utf-16" if is_utf16 else "utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        password = ""
    if not password or "\n" in password or len(raw) > MAX_PASSWORD_BYTES:
        raise InputError(f"password_file {path} is not one line of UTF-8 text. Put the password alone in it")
    return password


def read_secret(value: SecretStr | None, path: Path | None, noun: str) -> str | None:
    """Like a password, with `noun` in its place in an error's text."""
    try:
        return read_password(Credentials(password=value, password_file=path))
    except InputError as error:
        raise InputError(
            str(error).replace("password_file ", "").replace("the password", f"the {noun}")
        ) from None


def tls_context(url: Url, credentials: Credentials) -> ssl.SSLContext | None:
    """None for a scheme without TLS. The other side's certificate and name are always checked."""
    files = {name: getattr(credentials, name) for name in ("ca_file", "cert_file", "key_file")}
    given = {name: path for name, path in files.items() if path}
    if url.scheme not in ("tls", "mqtts"):
        if given:
            url.refuse(f"{next(iter(given))} is set, but {url.scheme} is not encrypted. Use tls or mqtts")
        return None
    if credentials.ca_file:
        _read(credentials.ca_file, "ca_file", 1)
    try:
        context = ssl.create_default_context(cafile=credentials.ca_file)
    except ssl.SSLError:
        raise InputError(f"ca_file {credentials.ca_file} holds no certificate. Give a PEM file") from None
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if credentials.cert_file:
        load_certificate(context, credentials.cert_file, credentials.key_file)
    return context


def load_certificate(context: ssl.SSLContext, cert_file: Path, key_file: Path | None) -> None:
    """Our own certificate, as a client or as a server."""

    def no_prompt() -> NoReturn:
        raise InputError(f"the key of {cert_file} is encrypted. Save it without a passphrase")

    _read(cert_file, "cert_file", 1)
    if key_file:
        _read(key_file, "key_file", 1)
    try:
        context.load_cert_chain(cert_file, key_file, no_prompt)
    except ssl.SSLError:
        raise InputError(
            f"cert_file {cert_file} and its key are not a matching pair in PEM. Check cert_file and key_file"
        ) from None


def load_authorities(context: ssl.SSLContext, path: Path, setting: str) -> None:
    _read(path, setting, 1)
    try:
        context.load_verify_locations(path)
    except ssl.SSLError:
        raise InputError(f"{setting} {path} holds no certificate. Give a PEM file") from None


def _read(path: Path, setting: str, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"cannot read {setting} {path}: {error.strerror}. Check the path") from None


def explain(error: BaseException) -> str:
    """Why a connection failed, with the remedy."""
    match error:
        case ssl.SSLCertVerificationError():
            cause = error.verify_message.rstrip(".")
            remedy = STRICT.get(error.verify_code, "Check ca_file, and the host in the URL")
            return f"its certificate is not trusted ({cause}). {remedy}"
        case ssl.SSLError():
            return f"TLS failed ({error.reason}). Check that the port speaks TLS, and if it wants a cert_file"
        case socket.gaierror():
            return "the host's name is unknown. Check its spelling"
        case ConnectionRefusedError():
            return "the connection is refused. Check that it runs, and the port"
        case TimeoutError():
            return "nothing answers. Check the address, the route and firewalls"
        case ConnectionError():
            return "it closed the connection. Check that it admits this host, and whether it wants TLS"
        case OSError(errno=int(number)):
            return f"{os.strerror(number).lower()}. Check the address and the port"
    return f"{error}. Check the address and the port"
