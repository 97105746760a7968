"""The running agent's condition as one document, behind `status` and /status.json."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from agent import __version__
from agent.buses.line import port_warnings
from agent.buses.poller import Poller
from agent.config import Config
from agent.messages import GATEWAY_METER, Json, iso_time
from agent.runtime.config_watch import ConfigWatch
from agent.runtime.live_meter import LIVE_S as LIVE_S
from agent.runtime.live_meter import LiveMeter
from agent.runtime.outdoor import Outdoor
from agent.runtime.overrides import Overrides
from agent.runtime.records import Records
from agent.runtime.timeline import Timeline
from agent.status.inspection import inspect, twins
from agent.status.server import Server
from agent.status.verdict import verdict
from agent.store.outbox import Outbox
from agent.uplink.uplink import Uplink

_WARM_UP_S = 60.0  # every check has had a look by then


class Condition(NamedTuple):
    """The parts that the document tells of. It changes none of them."""

    config: Config
    config_watch: ConfigWatch
    timeline: Timeline
    meters: Mapping[str, LiveMeter]
    pollers: Mapping[str, Poller]
    records: Records
    overrides: Overrides
    outdoor: Outdoor
    outbox: Outbox
    uplink: Uplink | None

    def document(self, server: Server | None) -> Json:
        config, timeline = self.config, self.timeline
        meters = {meter_id: self._meter(meter) for meter_id, meter in self.meters.items()}
        serials = {meter_id: view["serial"] for meter_id, view in meters.items() if not view["stale"]}
        waiting = timeline.grace_ends_at is not None
        status = {
            "gateway": config.gateway,
            "name": config.name,
            "timezone": str(config.site.timezone),
            "version": __version__,
            "running": True,
            "time": iso_time(timeline.now()),
            "config": self.config_watch.view(),
            "outdoor_c": self.outdoor.outdoor_c,
            "meters": meters,
            "twins": twins(config.meters, serials),
            "port_warnings": {port: warnings for port in self.pollers if (warnings := port_warnings(port))},
            "flags": [flag for flag in self.outbox.open_flags if flag["meter"] == GATEWAY_METER],
            "uplink": self._uplink(),
            "clock": {"synced": timeline.synced, "waiting": waiting, "steps": timeline.steps},
            "disk": self.outbox.store.usage(),
            "page": server and {"url": server.url, "error": server.error},
        }
        return status | {"verdict": verdict(status)}

    def frames(self) -> Json:
        """The latest bytes on each port."""
        return {
            port: [{"sent": frame.sent, "hex": frame.data.hex()} for frame in poller.bus.frames.copy()]
            for port, poller in self.pollers.items()
        }

    def _meter(self, meter: LiveMeter) -> Json:
        config, view = meter.config, meter.view()
        poller = self.pollers[config.port]
        view["reads"] |= {"skipped": poller.skipped.get(config.id, 0), **getattr(poller.bus, "counts", {})}
        view |= inspect(config, self.config.site, view, self.records.by_meter[config.id], _is_watched(meter, view))
        return {"name": config.name, "port": config.port, **view, "overrides": self.overrides.current(config.id)}

    def _uplink(self) -> Json:
        backlog = self.outbox.store.backlog()
        view = self.uplink.view() if self.uplink else {"connected": False}
        age_s = view.pop("last_delivery_age_s", None)
        timeline = self.timeline
        return {
            "configured": self.uplink is not None,
            **view,
            "last_delivery": None if age_s is None else iso_time(timeline.now() - age_s * timeline.clock.speed),
            "backlog": backlog.messages,
            "backlog_hours": round(backlog.age_s / 3600, 2),
            "stream": self.outbox.stream,
            "last_seq": self.outbox.last_seq,
        }


def _is_watched(meter: LiveMeter, view: Json) -> bool:
    """The checks rest while the agent waits for its clock, during maintenance and just after a silence."""
    resting = meter.waiting or view["maintenance_until"] or any(flag["code"] == "no_response" for flag in view["flags"])
    return not resting and (view["reads"]["ok"] - 1) * meter.config.interval_s > _WARM_UP_S


class _Agent(Protocol):
    def status(self) -> Json: ...


def snapshot(agent: _Agent) -> Json:
    return agent.status()
