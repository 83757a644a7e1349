import pytest

from tests.support.command import modewatch

SERVERS = '[cluster]\nservers = ["127.0.0.1:1"]\n'
BROKER = '[broker]\nurl = "mqtt://127.0.0.1:1"\n'


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (BROKER, [], "names no NATS server"),
        (SERVERS, [], "names no broker"),
        (SERVERS, ["--ingress"], "no source"),
        ('[cluster]\nservers = ["nats://127.0.0.1:1"]', [], "HOST:PORT"),
        (BROKER + SERVERS + 'username = "a"', [], "both username and password"),
        (BROKER + SERVERS + 'ca_file = "gone.pem"', [], "cluster: cannot read ca_file"),
        (BROKER + SERVERS + "checkpoint_every_s = 200", [], "samples_keep_s"),
    ],
)
def test_a_configuration_that_cannot_work_is_refused(tmp_path, text, flags, words):
    (path := tmp_path / "cluster.toml").write_text(text)
    done = modewatch("worker", path, *flags)
    assert done.status == 2
    assert words in done.err
