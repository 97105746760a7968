"""The status in Prometheus' text format. A stale meter has no readings, so that graphs show a gap."""

from collections.abc import Iterator

from agent.channels import COUNTERS
from agent.messages import GATEWAY_METER, SEVERITIES, Json, parse_time
from agent.status.prometheus import Metric, prometheus_text

_FAMILIES = {
    "info": "The agent's version; always 1",
    "name_info": "A meter's name for people, and as meter gateway the site's; always 1",
    "reading": "A gauge's latest value, in the unit that ends its channel's name",
    "register_total": "A counter of the meter, in the unit that ends its channel's name",
    "meter_up": "Whether the meter's readings are live",
    "reading_age_seconds": "Time since the meter last answered",
    "reads_total": "Polls since the start, by result",
    "answer_seconds": "How long the last readout took",
    "baseline_ready": "Whether the baseline has been learned",
    "maintenance": "Whether the checks are paused",
    "flag": "A flag that is up; always 1",
    "flags": "Flags that are up, by severity",
    "uplink_connected": "Whether the broker is connected",
    "uplink_delivered_total": "Messages that the broker has taken since the start",
    "uplink_last_delivery_timestamp_seconds": "When the broker last took a message",
    "uplink_backlog_messages": "Messages that wait to be sent",
    "uplink_backlog_seconds": "How long the oldest has waited",
    "clock_synced": "Whether the clock is synchronised",
    "disk_free_bytes": "Free space on the state folder's disk",
    "store_bytes": "The store's size",
    "store_writable": "Whether the store can be written",
    "store_dropped_messages_total": "Unsent messages dropped from a full store",
}


def metrics(status: Json) -> str:
    labelled = (metric.labelled(gateway=status["gateway"]) for metric in _gateway(status))
    return prometheus_text("substation_", _FAMILIES, labelled)


def _gateway(status: Json) -> Iterator[Metric]:
    yield Metric("info", 1, {"version": status["version"]})
    if status.get("name"):
        yield Metric("name_info", 1, {"meter": GATEWAY_METER, "name": status["name"]})
    flags = list(status["flags"])
    for meter_id, meter in status["meters"].items():
        flags += meter["flags"]
        yield from (metric.labelled(meter=meter_id) for metric in _meter(meter))
    for flag in flags:
        yield Metric("flag", 1, {name: flag.get(name, "") for name in ("meter", "code", "channel", "severity")})
    for severity in SEVERITIES:
        yield Metric("flags", sum(flag["severity"] == severity for flag in flags), {"severity": severity})
    uplink, disk = status["uplink"], status["disk"]
    if uplink["configured"]:
        delivered_s = uplink["last_delivery"] and parse_time(uplink["last_delivery"])
        yield Metric("uplink_connected", uplink["connected"])
        yield Metric("uplink_delivered_total", uplink["delivered"])
        yield Metric("uplink_last_delivery_timestamp_seconds", delivered_s)
    yield Metric("uplink_backlog_messages", uplink["backlog"])
    yield Metric("uplink_backlog_seconds", round(uplink["backlog_hours"] * 3600))
    yield Metric("clock_synced", status["clock"]["synced"])
    if "free_mb" in disk:
        yield Metric("disk_free_bytes", round(disk["free_mb"] * 1e6))
        yield Metric("store_bytes", round(disk["store_mb"] * 1e6))
    yield Metric("store_writable", disk["error"] is None)
    yield Metric("store_dropped_messages_total", disk["dropped"])


def _meter(meter: Json) -> Iterator[Metric]:
    reads = meter["reads"]
    if meter.get("name"):
        yield Metric("name_info", 1, {"name": meter["name"]})
    yield Metric("meter_up", not meter["stale"])
    if not meter["stale"]:
        for channel, value in meter["readings"].items():
            yield Metric("register_total" if channel in COUNTERS else "reading", value, {"channel": channel})
    yield Metric("reading_age_seconds", meter["age_s"])
    for result in ("ok", "failed", "skipped"):
        yield Metric("reads_total", reads[result], {"result": result})
    yield Metric("answer_seconds", reads["answer_s"] if reads["ok"] else None)
    yield Metric("baseline_ready", meter["learning"]["state"] == "ready")
    yield Metric("maintenance", meter["maintenance_until"] is not None)
