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
from modewatch.operators.sessions import SESSION_S, Session
from modewatch.storage.ownership import give_to_owner_of

FILE_NAME = "operators.toml"
SHORTEST_PASSWORD = 8
LONGEST_NAME = 64
FEWEST_GUESSES = 10**7  # that a new password must withstand, as zxcvbn estimates them
JUDGED_CHARACTERS = 72  # the most that zxcvbn takes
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
        _refuse_trivial(password, name)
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
        # An unknown name takes as long, so that the time does not tell which names exist.
        given = _hashed(password, stored.split(":")[1] if stored else secrets.token_hex(16))
        return _token(name, stored) if stored and hmac.compare_digest(stored, given) else None

    def new_session(self, name: str) -> str:
        """A further token, for an operator who has just shown the password."""
        return _token(name, self._read().get(name, ""))

    def session(self, token: str) -> Session | None:
        """None if the token is no session's, or its time is up. `SignedOut` knows whether it was ended."""
        claim, _, signature = token.rpartition(".")
        try:
            encoded, _, ends = claim.partition(".")
            name, ends_s = urlsafe_b64decode(encoded).decode(), float(ends)
        except ValueError:
            return None
        stored = self._read().get(name)
        if not (stored and time.time() < ends_s and token.isascii()):
            return None
        if not hmac.compare_digest(signature, _signature(stored, claim)):
            return None
        return Session(name, hashlib.sha256(token.encode()).hexdigest()[:32], ends_s)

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
        give_to_owner_of(self.path if self.path.exists() else self.path.parent, draft)


def _refuse_trivial(password: str, name: str) -> None:
    from zxcvbn import zxcvbn  # its word lists take a while to load

    verdict = zxcvbn(password[:JUDGED_CHARACTERS], [name, *name.split(), "modewatch", "operator"])
    if verdict["guesses"] < FEWEST_GUESSES:
        cause = verdict["feedback"]["warning"] or "It is made of a name, common words or a pattern."
        raise InputError(f"the password is too easy to guess. {cause} Use three or more unrelated words")


def _token(name: str, stored: str) -> str:
    """Random digits follow the microseconds of its end, so that no two sessions have the same token."""
    ends = f"{time.time() + SESSION_S:.6f}{secrets.randbelow(10**12):012d}"
    claim = f"{urlsafe_b64encode(name.encode()).decode()}.{ends}"
    return f"{claim}.{_signature(stored, claim)}"


def _hashed(password: str, salt: str) -> str:
    secret = password.encode(errors="surrogatepass")
    return f"scrypt:{salt}:{hashlib.scrypt(secret, salt=bytes.fromhex(salt), dklen=32, **SCRYPT).hex()}"


def _signature(stored: str, claim: str) -> str:
    return hmac.new(stored.encode(), claim.encode(), "sha256").hexdigest()
