"""What a technician or the centre can change in the running agent. Each takes a request and returns the result."""

import logging
from collections.abc import Callable, Mapping
from typing import Protocol

from agent.config import Config
from agent.config.table import suggestion
from agent.errors import InputError
from agent.messages import GATEWAY_METER, Json, iso_time
from agent.runtime.commits import Commits
from agent.runtime.live_meter import LiveMeter
from agent.runtime.overrides import Overrides
from agent.runtime.own_flags import OwnFlags
from agent.runtime.timeline import Timeline
from agent.store.outbox import Outbox
from agent.store.seed import seed_path, take_seed

MAX_MAINTENANCE_S = 30 * 86400
MAX_TEXT_LENGTH = 200

log = logging.getLogger(__name__)


class Operations:
    def __init__(
        self,
        config: Config,
        timeline: Timeline,
        meters: Mapping[str, LiveMeter],
        overrides: Overrides,
        own_flags: OwnFlags,
        outbox: Outbox,
        commits: Commits,
    ) -> None:
        self._config = config
        self._timeline = timeline
        self._meters = meters
        self._overrides = overrides
        self._own_flags = own_flags
        self._outbox = outbox
        self._commits = commits

    def perform(self, request: Json) -> Json:
        """Raises `InputError` for a wrong request. The change is on disk when this returns."""
        changes: dict[str, Callable[[Json], Json]] = {
            "ack": self._ack,
            "relearn": self._relearn,
            "undo_relearn": self._undo_relearn,
            "maintenance": self._maintenance,
            "configure": self._configure,
            "seed": lambda _: self.take_seeds(),
        }
        op = _text(request, "op") or ""
        if op not in changes:
            raise InputError(f"{op!r} is not known; {suggestion(op, changes)}")
        if any(meter.waiting for meter in self._meters.values()):
            if op == "seed":
                return {"meters": [], "later": True}  # the end of the wait takes it
            raise InputError("the agent has just started and waits for its clock to be set; try again in ten minutes")
        with self._commits.changing():
            return changes[op](request)

    def take_seeds(self) -> Json:
        seeded = []
        for meter_id, meter in self._meters.items():
            path = seed_path(self._config.state_dir, meter_id)
            try:
                learned = take_seed(self._outbox.store, meter_id)
                meter.seed(learned["state"], learned["model"])
                self._commits.commit(checkpoint=True)
                if self._outbox.store.error is None:  # otherwise the next start takes it again
                    path.unlink()
            except FileNotFoundError:
                continue
            except (OSError, ValueError, KeyError, TypeError) as error:
                log.warning("%s: cannot use %s: %s", meter_id, path, error)
            else:
                log.info("%s: baseline seeded from a recording", meter_id)
                seeded.append(meter_id)
        return {"meters": seeded}

    def _ack(self, request: Json) -> Json:
        wanted = {name: value for name in ("meter", "code", "channel", "episode") if (value := _text(request, name))}
        note = _text(request, "note") or ""
        if wanted.get("meter") != GATEWAY_METER:
            self._chosen(request)
        self._commits.commit()
        flags = [flag for flag in self._outbox.open_flags if wanted.items() <= flag.items()]
        if wanted.keys() - {"meter"} and not flags:
            too_late = "; a note can be added only until its flag has cleared" if note else ""
            raise InputError(f"no such flag is up{too_late}")
        flags = [flag for flag in flags if note or not flag.get("acknowledged")]
        for flag in flags:
            if meter := self._meters.get(flag["meter"]):
                meter.ack(flag["code"], flag.get("channel"), note)
            else:
                noted = {"note": note} if note else {}
                self._commits.post([self._own_flags.follow_up(flag, "updated", acknowledged=True, **noted)])
        return {"acknowledged": len(flags)}

    def _relearn(self, request: Json) -> Json:
        meters = self._chosen(request)
        for meter in meters:
            meter.relearn()
            log.info("%s: learning anew", meter.config.id)
        return {"meters": [meter.config.id for meter in meters]}

    def _undo_relearn(self, request: Json) -> Json:
        undone = [meter.config.id for meter in self._chosen(request) if meter.undo_relearn()]
        if not undone:
            raise InputError("there is no earlier baseline to go back to")
        log.info("%s: the earlier baseline is back", ", ".join(undone))
        return {"meters": undone}

    def _maintenance(self, request: Json) -> Json:
        seconds = request.get("seconds")
        if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 <= seconds <= MAX_MAINTENANCE_S:
            raise InputError(f"maintenance lasts {MAX_MAINTENANCE_S // 86400} days at most")
        meters = self._chosen(request)
        until_s = self._timeline.now() + seconds if seconds else None
        for meter in meters:
            meter.set_maintenance(until_s)
            log.info("%s: maintenance %s", meter.config.id, f"until {iso_time(until_s)}" if until_s else "is over")
        until = {"until": until_s and iso_time(until_s), "timezone": str(self._config.site.timezone)}
        return {"meters": [meter.config.id for meter in meters], **until}

    def _configure(self, request: Json) -> Json:
        if _text(request, "meter") is None:
            raise InputError("configure needs a meter")
        [meter] = self._chosen(request)
        config = self._overrides.change(meter.config, request)
        meter.reconfigure(config)
        return {"settings": self._overrides.current(config.id)}

    def _chosen(self, request: Json) -> list[LiveMeter]:
        name = _text(request, "meter")
        if name is not None and name not in self._meters:
            raise InputError(f"there is no meter {name!r}; {suggestion(name, self._meters)}")
        return list(self._meters.values()) if name is None else [self._meters[name]]


def _text(request: Json, name: str) -> str | None:
    value = request.get(name)
    if value is not None and not (isinstance(value, str) and len(value) <= MAX_TEXT_LENGTH and value.isprintable()):
        raise InputError(f"{name} must be one line of text, of up to {MAX_TEXT_LENGTH} characters")
    return value


class _Agent(Protocol):
    operations: Operations

    def perform(self, request: Json) -> Json: ...


def perform(agent: _Agent, request: Json) -> Json:
    return agent.perform(request)


def take_seeds(agent: _Agent, request: Json) -> Json:
    return agent.operations.take_seeds()
