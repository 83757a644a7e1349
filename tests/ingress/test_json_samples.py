import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modewatch.ingress.json_samples import BadMessage, JsonSamples

quick = settings(max_examples=150, deadline=None, derandomize=True)
NAMES = st.sampled_from(["A.freq", "A.va", "B.freq", "Tromsø/+#.p", "=SUM("])
VALUES = st.none() | st.floats(-1e9, 1e9) | st.integers(-99, 99)
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(NAMES | st.text(max_size=2), inner, max_size=3)
    ),
    max_leaves=6,
)


@quick
@given(st.lists(st.dictionaries(NAMES, st.lists(VALUES, min_size=2, max_size=2), min_size=1)), st.booleans())
def test_each_value_lands_under_its_name_whatever_came_before(messages, is_batch):
    reader, pick = JsonSamples(), slice(None) if is_batch else 0
    for sent in messages:
        values = {name: both[pick] for name, both in sent.items()}
        block = reader.read(json.dumps({"time": [1.5, 2][pick], "values": values}).encode())
        assert block.times.tolist() == [1.5, 2][: 1 + is_batch] and set(sent) <= set(block.channels)
        expected = np.array([sent.get(name, [None, None]) for name in block.channels], float).T
        np.testing.assert_array_equal(block.values, expected[: len(block)])


@quick
@given(ANYTHING, ANYTHING)
def test_any_json_is_a_sound_block_or_a_bad_message(time, values):
    try:
        block = JsonSamples().read(json.dumps({"time": time, "values": values}).encode())
    except BadMessage:
        return
    assert block.values.shape == (len(block), len(block.channels))
    assert np.isfinite(block.times).all() and not np.isinf(block.values).any()


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"\xff\xfe\0", "neither JSON"),
        (b"[" * 100_000, "neither JSON"),
        (b'{"values": {"A.freq": 50}}', 'lacks "time"'),
        (b'{"time": 1700000000020, "values": {"A.freq": 50}}', "not milliseconds"),
        (b'{"time": 1, "values": {"A.freq": "50"}}', "without quotes"),
        (b'{"time": 1, "values": {"A.freq": true}}', "not a number"),
        (b'{"time": [1, 2], "values": {"A.freq": [50]}}', "uneven"),
        (b'{"time": 1, "values": {"A.freq": 1' + b"0" * 400 + b"}}", "too large"),
        (b'{"time": 1, "values": {"\\u001b.freq": 50}}', "unprintable"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_names_its_cause(payload, cause):
    with pytest.raises(BadMessage, match=cause):
        JsonSamples().read(payload)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_what_windows_and_python_write_is_taken(encoding):
    block = JsonSamples().read('{"time": 1, "values": {"Bodø.freq": NaN}, "unit": "Hz"}'.encode(encoding))
    assert block.channels == ("Bodø.freq",) and math.isnan(block.values[0, 0])


def test_ever_new_names_are_refused_and_the_known_go_on(monkeypatch):
    monkeypatch.setattr("modewatch.ingress.json_samples.MAX_STREAMS", 2)
    reader, (first, second, third) = (
        JsonSamples(),
        (b'{"time": 1, "values": {"%d.p": 5}}' % n for n in range(3)),
    )
    reader.read(first), reader.read(second)
    with pytest.raises(BadMessage, match="Narrow the topic"):
        reader.read(third)
    assert reader.read(first).values.tolist() == [[5]]
