"""A payload on the outdoor topic: what is taken from it must be what a strict parser finds there."""

from datetime import datetime

from agent.runtime.outdoor import parse_weather
from tests.fuzz.mutations import mutate_bytes, mutate_json
from tests.fuzz.soundness import strict_json
from tests.support.bodies import START_S


def seeds():
    return [b"-3.5", b"7", b'{"outdoor_c": -1e1}', b'{"time": "2026-01-05T07:00:00Z", "outdoor_c": -3.5}']


def mutate(data, random):
    return random.choice((mutate_bytes, mutate_json))(data, random)


def check(data):
    try:
        time_s, outdoor_c = parse_weather(data, START_S)
    except (ValueError, OverflowError, RecursionError):
        return
    document = strict_json(data)
    if not isinstance(document, dict):
        document = {"outdoor_c": document}
    assert outdoor_c == document["outdoor_c"]
    assert -100 < outdoor_c < 100
    if "time" in document:
        moment = datetime.fromisoformat(document["time"])
        assert moment.tzinfo, "the gateway's own zone was assumed"
        assert time_s == moment.timestamp()
