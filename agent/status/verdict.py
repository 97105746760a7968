"""Is all well, and if not, what is wrong, since when, and what to check.

A concern is a flag, or something that is no flag but stands between the meters and the centre. The latter is a `notice`
if somebody should look, `starting` if it should pass by itself, and otherwise `info`.
"""

from collections.abc import Iterator

from agent.checks.wording import duration
from agent.messages import GATEWAY_METER, Json, iso_time, parse_time

LEVELS = ("ok", "info", "starting", "notice", "warning", "alarm")
FLAG_LEVELS = ("warning", "alarm")
OUTAGE_HOURS = 0.25  # links come and go; only messages that have waited this long are worth a look
LOW_DISK_MB = 50


def verdict(status: Json) -> Json:
    """Takes the document of /status.json. The concerns come worst first, and among equals the unacknowledged."""
    concerns = [*_flags(status), *(_conditions(status) if status["running"] else [_stopped()])]
    concerns.sort(key=lambda concern: (-LEVELS.index(concern["level"]), concern.get("acknowledged", False)))
    level = concerns[0]["level"] if concerns else "ok"
    return {"level": level, "headline": _headline(status, level, concerns), "concerns": concerns}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}".replace(",", " ")


def _headline(status: Json, level: str, concerns: list[Json]) -> str:
    levels = [concern["level"] for concern in concerns]
    flags = ", ".join(counted(levels.count(name), name) for name in reversed(FLAG_LEVELS) if name in levels)
    if not status["running"]:
        return "The agent is not running" + (f"; it stopped with {flags}" if flags else "")
    if flags:
        return flags
    if level == "notice":
        return f"{counted(levels.count(level), 'thing')} to look at"
    if level == "starting":
        return "Starting up"
    paused = any(meter["maintenance_until"] for meter in status["meters"].values())
    return "Checks are paused for maintenance" if paused else "All is well"


def _flags(status: Json) -> Iterator[Json]:
    for flag in (*status["flags"], *(flag for meter in status["meters"].values() for flag in meter["flags"])):
        raised = flag.get("raised", flag["time"])
        yield {
            **_concern(flag["severity"], flag["meter"], flag["message"], flag.get("advice"), flag.get("since", raised)),
            **{name: flag[name] for name in ("code", "channel", "acknowledged", "note") if name in flag},
        }


def _conditions(status: Json) -> Iterator[Json]:
    now_s = parse_time(status["time"])
    for meter_id, meter in status["meters"].items():
        if meter["stale"] and all(flag["code"] != "no_response" for flag in meter["flags"]):
            yield _silence(meter_id, meter, now_s)
    yield from _uplink(status["uplink"], now_s)
    flagged = {flag["code"] for flag in status["flags"]}
    if status["clock"]["waiting"]:
        advice = "Nothing yet: readings are kept, and the checks begin within ten minutes"
        yield _concern("starting", GATEWAY_METER, "Waiting for the clock to be set", advice)
    elif not status["clock"]["synced"] and "clock" not in flagged:
        message = "The clock is not synchronised; messages are marked as unsynced"
        yield _concern("info", GATEWAY_METER, message, "Run `sudo timedatectl set-ntp true`, and let UDP port 123 out")
    if (free_mb := status["disk"].get("free_mb", LOW_DISK_MB)) < LOW_DISK_MB and "storage" not in flagged:
        yield _concern("notice", GATEWAY_METER, f"Only {free_mb:.0f} MB of the disk are free", "Free disk space")
    if (page := status["page"]) and page["error"]:
        message = f"There is no status page at {page['url']}: {page['error']}"
        yield _concern("info", GATEWAY_METER, message, "Check [status] listen, and what else uses that port")


def _silence(meter_id: str, meter: Json, now_s: float) -> Json:
    error, age_s = meter["reads"]["last_error"], meter["age_s"]
    since = None if age_s is None else iso_time(now_s - age_s)
    if error:
        message = f"{'No reading yet' if age_s is None else 'No new reading'}: {error}"
        return _concern(
            "info" if meter["maintenance_until"] else "notice", meter_id, message, meter["reads"]["advice"], since
        )
    if age_s is None:
        return _concern("starting", meter_id, "Waiting for the first reading")
    return _concern("info", meter_id, f"The meter has not been read for {duration(age_s)}", since=since)


def _uplink(uplink: Json, now_s: float) -> Iterator[Json]:
    if not uplink["configured"]:
        return
    for refusal in uplink["refused"][:1]:
        message = f"Messages on {refusal['topic']} are not delivered: {refusal['reason']}"
        advice = "Check the broker's access rules and size limit; the messages stay on the gateway meanwhile"
        yield _concern("notice", GATEWAY_METER, message, advice)
    if uplink["connected"]:
        return
    if not uplink["error"]:
        yield _concern("starting", GATEWAY_METER, "Connecting to the broker")
        return
    waiting = f"; {counted(uplink['backlog'], 'message')} waiting on the gateway" if uplink["backlog"] else ""
    # A link that has delivered nothing since the start may never work, which an installer must hear at once.
    serious = uplink["backlog_hours"] >= OUTAGE_HOURS or not uplink["delivered"]
    yield _concern(
        "notice" if serious else "info",
        GATEWAY_METER,
        f"No link to the broker: {uplink['error']}{waiting}",
        "Check the network and [mqtt]; metering goes on, and the messages follow when the link is back",
        iso_time(now_s - uplink["backlog_hours"] * 3600) if uplink["backlog"] else None,
    )


def _stopped() -> Json:
    message = "Nothing is being metered. This comes from the store; readings are the last window's means"
    return _concern(
        "notice", GATEWAY_METER, message, "systemctl status substation-agent; journalctl -u substation-agent"
    )


def _concern(level: str, meter: str, message: str, advice: str | None = None, since: str | None = None) -> Json:
    return {"level": level, "meter": meter, "message": message, "advice": advice or None, "since": since}
