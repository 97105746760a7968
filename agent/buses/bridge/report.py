"""One line from the board, checked and parsed."""

from typing import Any, NamedTuple

import ujson

from agent.text import printable
from firmware_bridge.protocol import COUNTERS, MAX_CHANNELS, VERSION, is_channel_name

LARGEST = 1e15


class Unreadable(Exception):
    """The line is intact but holds no readings that this agent can use."""


class Gauge(NamedTuple):
    """One second of an analogue input. The statistics are of the `samples` that were neither open nor short."""

    samples: int
    open: int
    short: int
    mean: float = 0.0
    minimum: float = 0.0
    maximum: float = 0.0
    variance: float = 0.0
    noise: float | None = None


class Counter(NamedTuple):
    """A pulse input since power-up."""

    pulses: int
    per_pulse: float
    bounces: int
    glitches: int
    age_s: float  # since the last pulse, or since power-up
    period_s: float | None  # between the last pulses


class Report(NamedTuple):
    serial: str
    boot: str
    seq: int
    late: int
    gauges: dict[str, Gauge]
    counters: dict[str, Counter]


def parse_report(line: bytes) -> Report:
    """For a line whose CRC is right. Members that are not known are ignored."""
    try:
        data = ujson.loads(line)
        if data["v"] != VERSION:
            raise Unreadable(f"The bridge speaks protocol version {_text(str(data['v']), 20)}, not {VERSION}")
        if "error" in data:
            raise Unreadable(f"The bridge cannot start: {_text(data['error'], 300)}")
        gauges, pulses = data["gauges"], data["pulses"]
        if len(gauges) + len(pulses) > MAX_CHANNELS:
            raise ValueError("too many channels")
        if any(name in COUNTERS or not is_channel_name(name) for name in gauges) or set(pulses) - set(COUNTERS):
            raise ValueError("a channel's name is not allowed")
        return Report(
            _text(data["board"], 32),
            _text(data["boot"], 32),
            _count(data["seq"]),
            _count(data["late"]),
            {name: _gauge(fields) for name, fields in gauges.items()},
            {name: _counter(fields) for name, fields in pulses.items()},
        )
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise Unreadable(f"The bridge's line does not follow the protocol ({_text(repr(error), 100)})") from None


def _gauge(fields: dict[str, Any]) -> Gauge:
    counts = _count(fields["n"]), _count(fields.get("open", 0)), _count(fields.get("short", 0))
    if not counts[0]:
        return Gauge(*counts)
    mean, minimum, maximum = _number(fields["mean"]), _number(fields["min"]), _number(fields["max"])
    if minimum > maximum:
        raise ValueError("min is above max")
    noise = _number(fields["noise"], 0.0) if "noise" in fields else None
    return Gauge(*counts, mean, minimum, maximum, _number(fields["var"], 0.0), noise)


def _counter(fields: dict[str, Any]) -> Counter:
    return Counter(
        _count(fields["count"]),
        float(f"{_number(fields['per_pulse'], 1e-9):.6g}"),  # single precision turns 0.01 into 0.009999999
        _count(fields["bounces"]),
        _count(fields["glitches"]),
        _count(fields["age_ms"]) / 1e3,
        _number(fields["period_us"], 1.0) / 1e6 if "period_us" in fields else None,
    )


def _number(value: Any, low: float = -LARGEST) -> float:
    if type(value) not in (int, float) or not low <= value < LARGEST:
        raise ValueError("a number is out of range")
    return float(value)


def _count(value: Any) -> int:
    if type(value) is not int or not 0 <= value < LARGEST:
        raise ValueError("a count is out of range")
    return value


def _text(value: Any, most_chars: int) -> str:
    if not isinstance(value, str):
        raise ValueError("text is expected")
    return printable(value[:most_chars])
