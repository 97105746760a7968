import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.central.collector.parsing import KEPT_REJECT_BYTES, MAX_PAYLOAD_BYTES, Message, Reject, parse
from tests.support.gateway_messages import START_S, aggregate, arrivals, flag, status

AGGREGATES = "substations/gw/aggregate/heat"


def content(topic, payload):
    return arrivals((topic, payload if isinstance(payload, bytes) else json.dumps(payload).encode()))[0].content


def test_an_aggregate_becomes_a_window():
    message = content(AGGREGATES, aggregate(2, flags=["limit:supply_c", "leak"], clock="unsynced"))
    assert (message.stream, message.seq, message.time_s, message.kind) == ("aa", 2, START_S + 7200, "heat")
    expected = {"return_c": 41.2, "return_c_weighted": 41.6, "energy_kwh_last": 46, "energy_kwh_span_s": 3600}
    assert message.window.items() >= {**expected, "flags": "limit:supply_c,leak", "synced": False}.items()


def test_a_whole_number_may_have_a_decimal_point():
    assert content(AGGREGATES, aggregate(2) | {"seconds": 900.0}).window["seconds"] == 900
    assert "whole number" in content(AGGREGATES, aggregate(2) | {"seconds": 900.5}).reason


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "not JSON"),
        (b'{"a": "\0"}', "not JSON"),
        (b"\xff\xfe", "not UTF-8"),
        (b"[1]", "not a JSON object"),
        pytest.param(b"[" * 100_000, "nested deeper", id="deep"),
        pytest.param(b'{"seq": ' + b"9" * 5000 + b"}", "not JSON", id="long-number"),
        pytest.param(b" " * (MAX_PAYLOAD_BYTES + 1), "larger than 256 KiB", id="oversized"),
        (aggregate(1, extra=json.loads("[" * 20 + "]" * 20)), "nested deeper"),
        (aggregate(1, coverage=float("nan")), "NaN is not a number"),
        (json.dumps(aggregate(1)).replace("41.2", "1e999").encode(), "mean must be a finite number"),
        (aggregate(1, coverage=10**400), "coverage must be a finite number"),
        (aggregate(1, gateway="other"), "gateway 'other' differs from the topic's 'gw'"),
        (aggregate(1, meter="cold"), "meter 'cold' differs"),
        (flag(1), "type 'flag' differs"),
        (aggregate(1, v=2), "format version 2"),
        (aggregate(0), "seq must be between"),
        ({**aggregate(1), "seq": 2**63}, "seq must be between"),
        ({**aggregate(1), "seq": True}, "seq must be a whole number"),
        (aggregate(1, stream="a\0"), "stream must be an id"),
        (aggregate(1, start=None), "start is missing"),
        (aggregate(1, start="2026-01-05T07:00:00"), "with a zone"),
        (aggregate(1, start="0001-01-01T00:00:00+10:00"), "in the years"),
        (aggregate(1, gauges={"return_c": 4}), "gauges.return_c must be an object"),
    ],
)
def test_a_bad_message_is_set_aside_with_the_reason(payload, reason):
    rejected = content(AGGREGATES, payload)
    assert reason in rejected.reason
    assert rejected.payload.isprintable() and len(rejected.payload) <= 4 * KEPT_REJECT_BYTES


def test_what_a_later_release_adds_is_tolerated():
    assert content(AGGREGATES, aggregate(1, novel={"a": [1]}, kind="steam", gauges={"bar": "?"})).window
    assert content("substations/gw/flag/heat", flag(1, code="frost", severity="fatal")).flag["code"] == "frost"
    for message in (flag(1, state="snoozed"), flag(1, type="event")):
        parsed = content("substations/gw/flag/heat", message)
        assert isinstance(parsed, Message) and parsed.flag is None


def test_topics_that_are_not_a_gateways_messages():
    assert parse("substations", "substations/weather/status", b'{"outdoor_c": 1}', 0) is None
    assert parse("substations", "substations/gw/status", b"", 0) is None
    assert parse("a/b", "a/b/gw/online", b"true", 0).gateway == "gw"
    assert parse("substations", "substations/g w/online", b"true", 0).gateway == ""


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["power_kw", "mean"]), inner),
    max_leaves=4,
)
SAMPLES = {"aggregate/heat": aggregate(1), "flag/heat": flag(1), "status": status(1), "reply": {"ok": True, "gone": []}}


@settings(max_examples=200)
@given(st.sampled_from([(subject, key) for subject, sample in SAMPLES.items() for key in sample]), JSON)
def test_any_value_in_any_field_is_taken_or_set_aside(place, value):
    subject, key = place
    parsed = content(f"substations/gw/{subject}", {**SAMPLES[subject], key: value})
    columns = (parsed.window or parsed.flag or {}).values() if isinstance(parsed, Message) else parsed
    assert all(column.isprintable() for column in columns if isinstance(column, str))
    assert not isinstance(parsed, Reject) or parsed.reason
