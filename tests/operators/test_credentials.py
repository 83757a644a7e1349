import hmac
import time

import pytest

from modewatch.model.errors import InputError
from modewatch.operators.credentials import Operators
from modewatch.operators.sessions import SESSION_S

NAME, PASSWORD = 'Pult "Süd" <1>.a', "pässword: long"
# Format 1, with the hash that `openssl kdf ... SCRYPT` gives for this password and salt.
STORED = """version = 1
[operators]
"desk 1" = "scrypt:000102030405060708090a0b0c0d0e0f:\
c1f3843b4bf557568e7f869081c5bc73ef7c6faadfb029019571e5e3d9dde30a"
"""


@pytest.fixture
def operators(tmp_path):
    operators = Operators(tmp_path / "new" / "operators.toml")
    operators.add(NAME, PASSWORD)
    return operators


def test_only_the_right_password_signs_in_and_the_file_does_not_hold_it(operators):
    assert Operators(operators.path).session(operators.sign_in(NAME, PASSWORD)).name == NAME
    assert operators.sign_in(NAME, PASSWORD + " ") is operators.sign_in("other", PASSWORD) is None
    assert PASSWORD not in operators.path.read_text("utf-8") and operators.path.stat().st_mode & 0o077 == 0


def test_a_file_of_format_1_opens(tmp_path):
    (tmp_path / "operators.toml").write_text(STORED)
    assert Operators(tmp_path / "operators.toml").sign_in("desk 1", "long enough")


def test_a_session_ends_with_time_a_new_password_or_the_operator(operators, monkeypatch):
    token, later = operators.sign_in(NAME, PASSWORD), time.time() + SESSION_S + 1
    name, ends, fraction, signature = token.split(".")
    longer = f"{name}.{int(ends) + 1}.{fraction}.{signature}"
    for other in (longer, f"{name}.{ends}.é", f"{name}.nan.{signature}", "", "a.b.c", "\udcff.1.2"):
        assert operators.session(other) is None
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: later)
        assert operators.session(token) is None
    operators.add(NAME, PASSWORD)
    assert operators.session(token) is None
    token = operators.sign_in(NAME, PASSWORD)
    operators.remove(NAME)
    assert operators.session(token) is None and operators.names() == []


@pytest.mark.parametrize(
    ("name", "password"), [("a:b", PASSWORD), ("", PASSWORD), ("a\n", PASSWORD), ("a", "short")]
)
def test_a_bad_name_or_password_is_refused(tmp_path, name, password):
    with pytest.raises(InputError, match="Use"):
        Operators(tmp_path / "operators.toml").add(name, password)


@pytest.mark.parametrize(
    "password",
    [
        "password",
        "12345678",
        "a" * 200,
        "qwertyuiop12",
        "Password123!",
        "Winter2026",
        "modewatch1",
        "Ragnhild99",
    ],
)
def test_a_trivial_password_is_refused(tmp_path, password):
    with pytest.raises(InputError, match="too easy to guess") as refusal:
        Operators(tmp_path / "operators.toml").add("Ragnhild Moe", password)
    assert not (tmp_path / "operators.toml").exists() and "Use three" in str(refusal.value)


def test_a_session_of_the_last_release_holds(tmp_path):
    (tmp_path / "operators.toml").write_text(STORED)
    claim, key = f"ZGVzayAx.{int(time.time()) + 600}", STORED.split('"')[3]
    token = f"{claim}.{hmac.digest(key.encode(), claim.encode(), 'sha256').hex()}"
    assert Operators(tmp_path / "operators.toml").session(token).name == "desk 1"


def test_a_damaged_file_is_named_and_never_overwritten(operators):
    operators.path.write_text(damaged := operators.path.read_text("utf-8").replace("scrypt:", "x"), "utf-8")
    with pytest.raises(InputError, match=r"operators\.toml is damaged"):
        operators.add("other", PASSWORD)
    assert operators.path.read_text("utf-8") == damaged
