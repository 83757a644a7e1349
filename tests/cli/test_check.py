import pytest

from modewatch.cli.check import check
from modewatch.model.errors import InputError

SOURCE = '[[sources]]\nurl = "tcp://127.0.0.1:1?id=7"\n'


def test_a_valid_file_is_summed_up_without_its_secrets(tmp_path, capsys):
    (path := tmp_path / "grid.toml").write_text(SOURCE + '[broker]\nurl = "mqtt://me:hunter2@127.0.0.1:1"')
    check(path)
    out = capsys.readouterr().out
    assert "is valid" in out
    assert "tcp://127.0.0.1:1?id=7" in out
    assert "hunter2" not in out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SOURCE + '[[sources]]\nurl = "tcp://127.0.0.1:1"', "sources[1]: "),
        (SOURCE * 2, "is named 2 times"),
        ('[broker]\nurl = "http://127.0.0.1:1"', "broker: "),
        ('[broker]\nurl = "mqtt://127.0.0.1:1/grid"', "the topics are fixed"),
        ('[broker]\nusername = "me"', "both username and password"),
        ('[broker]\nca_file = "ca.pem"', "To check clients, set client_ca_file"),
        ('[broker]\ncert_file = "absent"', "broker: cannot read cert_file"),
        ('[broker]\nurl = "mqtts://h"\ncert_file = "a"\nclient_ca_file = "b"', "for the embedded broker"),
        ('[http]\ncert_file = "grid.toml"', "not a matching pair"),
        ('[http]\nclient_ca_file = "ca.pem"', "without cert_file"),
        ('[http]\ntoken_file = "absent"', "http.token_file: cannot read"),
        ('[zones.a]\nringdown_method = "magic"', "zones.a.ringdown_method"),
    ],
)
def test_what_would_stop_the_service_is_found(tmp_path, text, words):
    (path := tmp_path / "grid.toml").write_text(text)
    with pytest.raises(InputError, match=r"grid\.toml") as refusal:
        check(path)
    assert words in str(refusal.value)
