"""The site's outdoor temperature: from one of its meters, or from a topic."""

import logging
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import NamedTuple

from agent.config import Config
from agent.messages import decode
from agent.runtime.live_meter import LiveMeter
from agent.runtime.timeline import Timeline

MAX_AGE_S = 3 * 3600
MAX_PAYLOAD_BYTES = 4096
_COLDEST_C, _WARMEST_C = -70, 60
_MAX_LEAD_S = 3600  # an hour's value may be stamped with the hour's end

log = logging.getLogger(__name__)


class Weather(NamedTuple):
    time_s: float
    outdoor_c: float


def parse_weather(payload: bytes, now_s: float) -> Weather:
    """From `{"time", "outdoor_c"}` or a bare number, which is taken as current."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"more than {MAX_PAYLOAD_BYTES} bytes")
    value, time_s = decode(payload), now_s
    if isinstance(value, dict):
        if "time" in value:
            moment = datetime.fromisoformat(str(value["time"]))
            if moment.tzinfo is None:
                raise ValueError("its time names no zone")
            time_s = moment.timestamp()
        value = value.get("outdoor_c")
    if type(value) not in (int, float) or not _COLDEST_C <= value <= _WARMEST_C:
        raise ValueError("no possible outdoor_c in it")
    return Weather(time_s, float(value))


class Outdoor:
    def __init__(self, config: Config, meters: Mapping[str, LiveMeter], timeline: Timeline) -> None:
        self.outdoor_c: float | None = None
        self._meters = meters
        self._timeline = timeline
        wanted = config.outdoor
        self._topic = f"{config.mqtt.prefix}/weather/{wanted.region}" if config.mqtt and wanted.region else wanted.topic
        if wanted.meter:
            self._sources = [meters[wanted.meter]]
        else:
            self._sources = [] if self._topic else list(meters.values())
        self._published: Weather | None = None

    def listeners(self) -> dict[str, Callable[[bytes], None]]:
        return {self._topic: self._hear} if self._topic else {}

    def share(self) -> None:
        earlier, self.outdoor_c = self.outdoor_c, self._current()
        if earlier is not None or self.outdoor_c is not None:
            for meter in self._meters.values():
                meter.set_outdoor(self.outdoor_c)

    def _current(self) -> float | None:
        for meter in self._sources:
            if (reading := meter.outdoor_reading()) is not None:
                return reading
        if self._published and -_MAX_LEAD_S <= self._timeline.now() - self._published.time_s < MAX_AGE_S:
            return self._published.outdoor_c
        return None

    def _hear(self, payload: bytes) -> None:
        try:
            self._published = parse_weather(payload, self._timeline.now())
        except (ValueError, OverflowError, RecursionError) as error:
            log.warning("ignoring a message on %s: %.100s", self._topic, error)
