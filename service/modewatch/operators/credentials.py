"""The operators' file: a salted hash of each one's password, and the sessions that rest on it."""

import hashlib
import hmac
import json
import os
import secrets
import time
import tomllib
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, StringConstraints, ValidationError

from modewatch.model.errors import InputError
from modewatch.model.settings import Settings

FILE_NAME = "operators.toml"
SHORTEST_PASSWORD = 8
LONGEST_NAME = 64
SESSION_S = 13 * 3600  # the longest shift, and its handover
SCRYPT = {"n": 2**14, "r": 8, "p": 5}  # one of OWASP's settings, which takes 16 MB

PasswordHash = Annotated[str, StringConstraints(pattern=r"^scrypt:[0-9a-f]{32}:[0-9a-f]{64}$")]


class OperatorsFile(BaseModel):
    """The stored format."""

    model_config = ConfigDict(extra="forbid")

    version: Literal[1]
    operators: dict[str, PasswordHash] = {}


def operators_path(settings: Settings) -> Path:
    return settings.http.operators_file or settings.storage.folder / FILE_NAME


class Operators:
    """Reads the file at each call, so a change needs no restart. Every call blocks."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def names(self) -> list[str]:
        return list(self._read())

    def add(self, name: str, password: str) -> None:
        """For a name that is there already, this sets a new password and ends its sessions."""
        if not (0 < len(name) <= LONGEST_NAME and name.isprintable()) or ":" in name or name != name.strip():
            raise InputError(
                f"{name!r} cannot be an operator's name. Use up to {LONGEST_NAME} characters, "
                "with no colon and no space at either end"
            )
        if len(password) < SHORTEST_PASSWORD:
            raise InputError(f"the password is too short. Use {SHORTEST_PASSWORD} characters or more")
        self._write(self._read() | {name: _hashed(password, secrets.token_hex(16))})

    def remove(self, name: str) -> None:
        hashes = self._read()
        if hashes.pop(name, None) is None:
            raise InputError(f"{self.path} has no operator {name!r}. `modewatch operator list` names them")
        self._write(hashes)

    def sign_in(self, name: str, password: str) -> str | None:
        """A session's token, or None for a wrong name or password.

        The token is signed with the password's hash. So it outlives a restart, holds on every member of a
        cluster that has the same file, and ends when the password is changed.
        """
        stored = self._read().get(name)
        if not (stored and hmac.compare_digest(stored, _hashed(password, stored.split(":")[1]))):
            return None
        claim = f"{urlsafe_b64encode(name.encode()).decode()}.{int(time.time() + SESSION_S)}"
        return f"{claim}.{_signature(stored, claim)}"

    def holder(self, token: str) -> str | None:
        """The operator whose session this is, or None if it is none or has ended."""
        try:
            encoded, ends, signature = token.split(".")
            name, is_current = urlsafe_b64decode(encoded).decode(), time.time() < int(ends)
        except ValueError:
            return None
        stored = self._read().get(name)
        if not (stored and is_current and token.isascii()):
            return None
        return name if hmac.compare_digest(signature, _signature(stored, f"{encoded}.{ends}")) else None

    def _read(self) -> dict[str, str]:
        try:
            return OperatorsFile.model_validate(tomllib.loads(self.path.read_text("utf-8-sig"))).operators
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as error:
            raise InputError(f"cannot read the operators in {self.path}: {error.strerror}") from None
        except (ValidationError, ValueError):  # their texts would quote a hash
            raise InputError(
                f"{self.path} is damaged, or from a later release. Restore it, or delete it and add the "
                "operators again"
            ) from None

    def _write(self, hashes: Mapping[str, str]) -> None:
        lines = ["# Written by `modewatch operator`. Keep it secret.", "version = 1", "", "[operators]"]
        lines += [f'{json.dumps(name, ensure_ascii=False)} = "{stored}"' for name, stored in hashes.items()]
        draft = self.path.with_name(f".{self.path.name}.{os.getpid()}.part")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            draft.touch(mode=0o600)
            draft.write_text("\n".join(lines) + "\n", "utf-8")
            self._take_over_access(draft)
            draft.replace(self.path)
        except OSError as error:
            raise InputError(f"cannot write the operators to {self.path}: {error.strerror}") from None

    def _take_over_access(self, draft: Path) -> None:
        """The service must be able to read what root has written for it."""
        if self.path.exists():
            draft.chmod(self.path.stat().st_mode)
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            model = (self.path if self.path.exists() else self.path.parent).stat()
            os.chown(draft, model.st_uid, model.st_gid)


def _hashed(password: str, salt: str) -> str:
    secret = password.encode(errors="surrogatepass")
    return f"scrypt:{salt}:{hashlib.scrypt(secret, salt=bytes.fromhex(salt), dklen=32, **SCRYPT).hex()}"


def _signature(stored: str, claim: str) -> str:
    return hmac.new(stored.encode(), claim.encode(), "sha256").hexdigest()
