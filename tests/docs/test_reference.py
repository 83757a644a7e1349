import json

import jsonschema
import pytest

from docs.reference.generate import FOLDER, pages
from modewatch.model.messages import Presence
from tests.support import examples

PAGES = pages()


@pytest.mark.parametrize("name", PAGES)
def test_the_reference_is_current(name):
    written = (FOLDER / name).read_text(encoding="utf-8")
    assert written == PAGES[name], "run `python -m docs.reference.generate`"


@pytest.mark.parametrize(
    "message",
    [
        examples.modes(forced=[examples.forced()]),
        examples.alarm(),
        examples.status(),
        Presence(instance="a", online=True),
    ],
    ids=lambda message: message.type,
)
def test_the_schema_takes_a_message_but_not_one_that_lacks_a_field(message):
    schema = jsonschema.Draft202012Validator(json.loads(PAGES["messages.schema.json"]))
    sent = json.loads(message.model_dump_json())
    schema.validate(sent)
    assert not any(schema.is_valid({key: sent[key] for key in sent if key != left_out}) for left_out in sent)
