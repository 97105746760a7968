"""The published JSON Schemas, against real output."""

import pytest
from jsonschema import Draft202012Validator, ValidationError

from agent.central.collector.parsing import Message
from agent.config import MeterConfig, Site
from agent.messages import Stream
from agent.recordings.replay import Replay
from agent.simulator.substation import JANUARY_S, Substation
from tests.support.gateway_messages import aggregate, arrivals, flag, status
from tests.support.schemas import FOLDER, validate, validator


def test_every_kind_of_message_has_a_valid_schema():
    kinds = {path.name.split(".")[0] for path in FOLDER.iterdir()}
    assert kinds == {"aggregate", "flag", "status", "online", "command", "reply", "weather"}
    for kind in kinds:
        Draft202012Validator.check_schema(validator(kind).schema)


def test_real_messages_fit_have_no_undescribed_field_and_are_understood_by_the_collector():
    substation = Substation("heat")

    def samples():
        for hour, fault in enumerate(("over-limit", "reset", "silence", "swapped", "leak")):
            substation.switch(fault)
            yield from substation.samples(JANUARY_S + hour * 7200, JANUARY_S + (hour + 1) * 7200, 30)
            substation.switch(fault, on=False)

    stream = Stream("gw", "aa")
    messages = [stream.stamp(body) for body in Replay(MeterConfig("heat", "heat", 30), Site()).run(samples())]
    assert {message.get("state") for message in messages} >= {None, "raised", "cleared"}
    for message, arrival in zip(messages, arrivals(*messages), strict=True):
        validate(message)
        schema = validator(message["type"]).schema
        assert message.keys() <= schema["properties"].keys()
        for part in ("gauge", "counter"):
            for figures in message.get(f"{part}s", {}).values():
                assert figures.keys() <= schema["$defs"][part]["properties"].keys()
        assert isinstance(arrival.content, Message)


@pytest.mark.parametrize(
    ("message", "change"),
    [
        (aggregate(1), {"coverage": 1.5}),
        (aggregate(1), {"start": "2026-01-05 07:00"}),
        (aggregate(1), {"gauges": {"return_c": {"mean": None, "min": 1, "max": 2}}}),
        (aggregate(1), {"counters": {"energy_kwh": {"last": 1, "delta": 1}}}),
        (flag(1), {"severity": "bad"}),
        (status(1), {"open_flags": 0}),
        ({"id": "c1", "ok": True}, {"ok": False}),
        ({"id": "c1", "op": "relearn"}, {"op": "resend"}),
    ],
)
def test_a_wrong_message_does_not_fit(message, change):
    validate({**message, "from_a_later_release": 1})
    with pytest.raises(ValidationError):
        validate({**message, **change})
