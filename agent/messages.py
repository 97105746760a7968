"""The nouns that pass between the parts, and the envelope that messages leave in."""

import re
import time
from datetime import datetime
from typing import Any, NamedTuple

import ujson

FORMAT_VERSION = 1
GATEWAY_METER = "gateway"  # the `meter` of flags about the gateway itself
SEVERITIES = ("info", "warning", "alarm")

Json = dict[str, Any]


class Summary(NamedTuple):
    """What a microcontroller saw of one gauge between two samples. The mean is the sample's reading."""

    samples: int
    minimum: float
    maximum: float
    variance: float
    noise: float  # standard deviation of the high-passed signal


class Sample:
    """One readout of one meter."""

    __slots__ = ("epoch", "errors", "flow_span_s", "invalid", "notes", "readings", "serial", "summaries", "time_s")

    def __init__(
        self,
        time_s: float,
        readings: dict[str, float],
        serial: str | None = None,
        errors: tuple[str, ...] = (),
        invalid: dict[str, str] | None = None,
        summaries: dict[str, Summary] | None = None,
        epoch: str | None = None,
        flow_span_s: float = 0.0,
        notes: tuple[str, ...] = (),
    ) -> None:
        self.time_s = time_s  # UTC; a bus leaves it 0 and the runtime stamps it
        self.readings = readings  # finite values only, in the channels' units
        self.serial = serial
        self.errors = errors  # faults that the meter reports about itself, in words
        self.invalid = invalid  # channel: why the meter gave no usable value
        self.summaries = summaries
        self.epoch = epoch  # counters compare only within one; a bridge's begin anew at each power-up
        self.flow_span_s = flow_span_s  # where flow or power comes from pulses, the time that it is a mean of
        self.notes = notes  # remarks for the installer that are no faults


class Hour(NamedTuple):
    """One UTC hour of one meter, whatever the window: what the baseline learns from and judges."""

    start_s: int
    coverage: float  # share of the hour that the samples speak for
    means: dict[str, float]  # time-weighted gauges, and the site's outdoor_c where known
    weighted: dict[str, float]  # temperatures weighted by flow, or by power where there is no flow
    deltas: dict[str, float]  # growth of the counters
    flags: tuple[str, ...] = ()  # "code:channel" of the warnings and alarms that were up
    maintenance: bool = False


def iso_time(time_s: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time_s))


def parse_time(text: str) -> float:
    """The inverse of `iso_time`."""
    return datetime.fromisoformat(text).timestamp()


def flag_name(code: str, channel: str | None) -> str:
    return f"{code}:{channel}" if channel else code


def flag_key(flag: Json) -> tuple[str, str, str | None]:
    """What a flag is about. Only one flag with this key is up at a time."""
    return flag["meter"], flag["code"], flag.get("channel")


def encode(message: Json) -> str:
    return ujson.dumps(message, ensure_ascii=False, escape_forward_slashes=False)


def decode(payload: bytes) -> Any:
    """JSON from outside; raises ValueError. ujson alone would take NaN, and read a lone minus sign as 0."""
    text = rb'"(?:[^"\\\0-\x1f]|\\.)*+"'
    number = rb"-?(?:0|[1-9]\d*+)(?:\.\d++)?(?:[eE][+-]?\d++)?(?!\d)"
    if not re.fullmatch(rb"(?:[][{},: \t\r\n]|true|false|null|%s|%s)*+" % (text, number), payload):
        raise ValueError("not valid JSON")
    return ujson.loads(payload)


class Stream:
    """Numbers messages and ties flag changes into episodes.

    A body is an aggregate or a flag without `v`, `gateway`, `stream`, `seq` and `episode`.
    Its `clock` is `synced` unless it says otherwise.
    """

    def __init__(self, gateway: str, name: str, last_seq: int = 0, open_flags: list[Json] | None = None) -> None:
        self.gateway = gateway
        self.name = name
        self.last_seq = last_seq
        self._open = {flag_key(flag): flag for flag in open_flags or ()}

    @property
    def open_flags(self) -> list[Json]:
        """The latest message of each episode that is up."""
        return list(self._open.values())

    def stamp(self, body: Json) -> Json:
        self.last_seq += 1
        envelope = {"v": FORMAT_VERSION, "type": body["type"], "gateway": self.gateway, "stream": self.name}
        message = {**envelope, "seq": self.last_seq, **body}
        message.setdefault("clock", "synced")
        if body["type"] == "flag":
            key = flag_key(body)
            earlier = self._open.pop(key, None)
            continues = earlier is not None and body["state"] != "raised"
            message["episode"] = earlier["episode"] if earlier and continues else f"{self.name}-{self.last_seq}"
            if body["state"] != "cleared":
                self._open[key] = message
        return message
