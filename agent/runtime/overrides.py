"""Detector settings that the centre has laid over the file's, with the way back."""

import logging

from agent.config import Config, Detector, MeterConfig
from agent.config.detector import read_detector
from agent.config.table import Table
from agent.errors import InputError
from agent.messages import Json
from agent.store.store import Store

KEPT_VERSIONS = 10
_MAX_DEPTH = 5

log = logging.getLogger(__name__)


class Overrides:
    """They apply only while the file allows `configure`, so the file always has the last word."""

    def __init__(self, config: Config, store: Store) -> None:
        self._store = store
        self._tables = config.detector_tables
        allowed = config.mqtt is not None and "configure" in config.mqtt.allow_commands
        self.versions: dict[str, list[Json]] = (store.state("overrides") if allowed else None) or {}

    def current(self, meter_id: str) -> Json:
        return next(reversed(self.versions.get(meter_id, [])), {})

    def applied(self, meter: MeterConfig) -> MeterConfig:
        if not (settings := self.current(meter.id)):
            return meter
        try:
            detector = self._detector(meter, settings)
        except InputError as error:
            log.warning("%s: ignoring the centre's settings, which no longer fit the file: %s", meter.id, error)
            return meter
        log.info("%s: the centre's settings apply over the file's: %s", meter.id, settings)
        return meter._replace(detector=detector)

    def change(self, meter: MeterConfig, command: Json) -> MeterConfig:
        """Raises `InputError`, and changes nothing, unless the result is valid."""
        versions, settings = self.versions.get(meter.id, []), command.get("settings")
        if sum((settings is not None, command.get("revert") is True, command.get("reset") is True)) != 1:
            raise InputError('configure takes one of settings, "revert": true and "reset": true')
        if command.get("revert") is True:
            if not versions:
                raise InputError("there is no change to revert")
            versions = versions[:-1]
        elif command.get("reset") is True:
            versions = [*versions, {}]
        elif isinstance(settings, dict):
            versions = [*versions, _merged(self.current(meter.id), settings)]
        else:
            raise InputError("settings must be an object")
        detector = self._detector(meter, versions[-1] if versions else {})
        self.versions[meter.id] = versions[-KEPT_VERSIONS:]
        self.save()
        return meter._replace(detector=detector)

    def save(self) -> None:
        self._store.commit(state={"overrides": self.versions})

    def _detector(self, meter: MeterConfig, settings: Json) -> Detector:
        table = Table(_merged(self._tables[meter.id], settings), "settings")
        detector = read_detector(table, meter.kind)
        table.finish()
        if table.problems:
            raise InputError("; ".join(table.problems))
        return detector


def _merged(base: Json, change: Json, depth: int = 0) -> Json:
    if depth > _MAX_DEPTH:
        raise InputError("settings are nested too deeply")
    merged = dict(base)
    for key, value in change.items():
        below = base.get(key)
        nested = isinstance(value, dict)
        merged[key] = _merged(below if isinstance(below, dict) else {}, value, depth + 1) if nested else value
    return merged
