"""The running agent's condition as one document, behind `status` and /status.json."""

from typing import TYPE_CHECKING

from agent import __version__
from agent.checks.no_response import MISSED_POLLS
from agent.messages import GATEWAY_METER, Json, iso_time
from agent.runtime.live_meter import LiveMeter
from agent.status.verdict import verdict

if TYPE_CHECKING:
    from agent.runtime.agent import Agent

LIVE_S = 5.0  # of real time: a fast meter's readings stay live through a hiccup


def snapshot(agent: "Agent") -> Json:
    timeline, server = agent.timeline, agent.displays.server
    status = {
        "gateway": agent.config.gateway,
        "version": __version__,
        "running": True,
        "time": iso_time(timeline.now()),
        "outdoor_c": agent.outdoor.outdoor_c,
        "meters": {meter_id: _meter(agent, meter) for meter_id, meter in agent.meters.items()},
        "flags": [flag for flag in agent.outbox.open_flags if flag["meter"] == GATEWAY_METER],
        "uplink": _uplink(agent),
        "clock": {"synced": timeline.synced, "waiting": timeline.grace_ends_at is not None, "steps": timeline.steps},
        "disk": agent.outbox.store.usage(),
        "page": server and {"url": server.url, "error": server.error},
    }
    return status | {"verdict": verdict(status)}


def _meter(agent: "Agent", meter: LiveMeter) -> Json:
    config = meter.config
    poller, clock = agent.pollers[config.port], agent.timeline.clock
    with meter.lock:
        sample, error = meter.latest, meter.last_error
        age_s = clock.monotonic() - meter.latest_at
        return {
            "kind": config.kind,
            "protocol": config.protocol,
            "interval_s": config.interval_s,
            "serial": sample and sample.serial,
            "readings": dict(sample.readings) if sample else {},
            "age_s": sample and round(age_s, 2),
            "stale": sample is None or age_s > max(MISSED_POLLS * config.interval_s, LIVE_S * clock.speed),
            "errors": list(sample.errors) if sample else [],
            "invalid": dict(sample.invalid or {}) if sample else {},
            **meter.monitor.view(),
            "overrides": agent.overrides.current(config.id),
            "reads": {
                "ok": meter.ok,
                "failed": meter.failed,
                "skipped": poller.skipped.get(config.id, 0),
                "answer_s": round(meter.answer_s, 4),
                "max_answer_s": round(meter.max_answer_s, 4),
                "last_error": error and str(error),
                "advice": error and error.advice,
                **getattr(poller.bus, "counts", {}),
            },
        }


def _uplink(agent: "Agent") -> Json:
    backlog = agent.outbox.store.backlog()
    view = agent.uplink.view() if agent.uplink else {"connected": False}
    age_s = view.pop("last_delivery_age_s", None)
    clock = agent.timeline.clock
    return {
        "configured": agent.uplink is not None,
        **view,
        "last_delivery": None if age_s is None else iso_time(agent.timeline.now() - age_s * clock.speed),
        "backlog": backlog.messages,
        "backlog_hours": round(backlog.age_s / 3600, 2),
        "stream": agent.outbox.stream,
        "last_seq": agent.outbox.last_seq,
    }
