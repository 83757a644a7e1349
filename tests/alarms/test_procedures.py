import pytest
from pydantic import ValidationError

from modewatch import ZoneSettings
from modewatch.alarms.procedures import procedures
from tests.support.examples import alarm

SETTINGS = ZoneSettings(
    modes=[{"name": "north-south", "frequency_hz": 0.6}],
    procedures=[
        {"mode": "north-south", "text": "mode"},
        {"station": "G[23]", "text": "station"},
        {"kind": "data_loss", "text": "kind"},
        {"kind": "forced_oscillation", "station": "G2", "text": "both"},
    ],
)


@pytest.mark.parametrize(
    ("fields", "lost", "texts"),
    [
        ({}, [], ["mode"]),
        ({"frequency_hz": 1.1}, ["G2"], []),
        ({"relief": [{"channel": "G3.p", "from_mw": 700, "to_mw": 500}]}, [], ["mode", "station"]),
        ({"kind": "forced_oscillation", "source": "G2"}, [], ["station", "both"]),
        ({"kind": "forced_oscillation", "source": "G1"}, [], []),
        ({"kind": "data_loss", "frequency_hz": None}, ["G3"], ["station", "kind"]),
    ],
)
def test_an_incident_gets_the_procedures_that_fit_it(fields, lost, texts):
    assert [own.text for own in procedures([alarm(**fields)], lost, SETTINGS)] == texts


@pytest.mark.parametrize(
    "link", ["javascript:alert(1)", "file:///a", "//a.example", "https://", "http://a\nb"]
)
def test_a_link_must_be_a_web_address(link):
    with pytest.raises(ValidationError, match="must begin with http"):
        ZoneSettings(procedures=[{"text": "a", "link": link}])


def test_a_procedure_for_an_unknown_mode_is_refused():
    with pytest.raises(ValidationError, match="for mode 'east', but no mode has that name"):
        ZoneSettings(procedures=[{"text": "a", "mode": "east"}])
