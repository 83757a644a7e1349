"""Opening a source checks its URL and touches no network."""

import pytest

from modewatch import InputError
from modewatch.ingress.sources import open_source
from modewatch.model.settings.source import SourceSettings


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("127.0.0.1:4712", "is not a URL like"),
        ("http://127.0.0.1", "scheme http is unknown"),
        ("tcp://127.0.0.1:4712", "IDCODE is missing"),
        ("tcp://127.0.0.1:99999?id=7", "no such port"),
        ("tcp://127.0.0.1?id=seven", "id is 'seven'"),
        ("tcp://127.0.0.1?id=7&id=8", "given twice"),
        ("tcp://127.0.0.1?idcode=7", "tcp takes id"),
        ("tcp://127.0.0.1/7?id=7", "has no path"),
        ("tcp://anna:hunter2@127.0.0.1?id=7", "has no login"),
        ("tcp://127.0.0.1?id=7&interface=lo", "only for a multicast group"),
        ("udp-listen://pmu.test:4713", "Give an IP address"),
        ("mqtt://127.0.0.1", "topic is missing"),
        ("mqtt://127.0.0.1/pmu/#/more", "out of place"),
        ("mqtt://anna:hunter2/x@127.0.0.1/pmu", "%2F"),
        ("mqtt://127.0.0.1/pmu?password=hunter2", "unknown option"),
    ],
)
def test_a_bad_url_names_its_cause_and_no_secret(url, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        open_source(SourceSettings(url=url))
    assert "hunter2" not in str(refusal.value)


def test_certificates_for_a_plain_scheme_are_not_silently_unused(pem):
    with pytest.raises(InputError, match="not encrypted"):
        open_source(SourceSettings(url="tcp://127.0.0.1?id=7", ca_file=pem.ca))
