"""What must hold for every sample and message, whatever the input was."""

import json
import math
import re

from agent.config import MeterConfig, Site
from agent.messages import Stream, encode
from agent.monitor import Monitor
from tests.support.bodies import START_S
from tests.support.schemas import validate

SLACK = 1e-3  # of a figure; messages are rounded


def strict_json(text):
    """As a receiver in any language would read it."""

    def refuse(name):
        raise ValueError(f"{name} is not JSON")

    return json.loads(text, parse_constant=refuse)


def check_message(message):
    message = strict_json(encode(message).encode())
    if message.get("samples") != 0:  # the schema is slow, and empty windows are many and alike
        validate(message)
    assert not re.search(r"\b(nan|inf) ", message.get("message", "")), message
    for gauge in message.get("gauges", {}).values():
        slack = SLACK * max(abs(gauge["min"]), abs(gauge["max"]), 1)
        for name in ("mean", "weighted"):
            assert gauge["min"] - slack <= gauge.get(name, gauge["min"]) <= gauge["max"] + slack, gauge
    for counter in message.get("counters", {}).values():
        assert counter.get("delta", 0) >= 0, counter


def check_samples(samples, kind, step_s=400):
    """Leads a bus's samples through a monitor."""
    monitor, stream = Monitor(MeterConfig("meter", kind, step_s), Site()), Stream("gw", "0123abcd")
    for number, sample in enumerate(samples):
        assert all(map(math.isfinite, sample.readings.values())), sample.readings
        assert not sample.readings.keys() & (sample.invalid or {}).keys(), sample.invalid
        sample.time_s = START_S + number * step_s
        monitor.add(sample)
    strict_json(encode(monitor.state()).encode())
    monitor.finish()
    for body in monitor.pending:
        check_message(stream.stamp(body))
