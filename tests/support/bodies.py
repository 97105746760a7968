"""Small message bodies, for tests of storing and sending."""

from agent.messages import iso_time

START_S = 1767600000 // 3600 * 3600


def aggregate(number=0, meter="heat", **fields):
    window = {"start": iso_time(START_S + 3600 * number), "seconds": 3600, "samples": 0, "coverage": 0.0}
    empty = {"gauges": {}, "counters": {}, "flags": []}
    return {"type": "aggregate", "meter": meter, "kind": "heat", **window, **empty, **fields}


def flag(state="raised", code="stuck"):
    names = {"type": "flag", "meter": "heat", "code": code, "channel": "return_c", "severity": "warning"}
    return {**names, "time": iso_time(START_S), "state": state, "message": "Frozen", "advice": "Check the sensor"}
