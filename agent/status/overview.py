"""The status in words and local times, once for both the page and the terminal."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

from agent.channels import COUNTERS, THERMAL_KINDS, describe, in_order
from agent.checks.wording import duration
from agent.cooling import Cooling
from agent.messages import Json, flag_key, parse_time
from agent.status.concern import counted, is_mended, plain_clauses
from agent.status.verdict import is_recovering

_KINDS = {"heat-cooling": "Heat and cooling meter", "sensor": "Sensor"}
_PROTOCOLS = {"mbus": "M-Bus", "modbus-rtu": "Modbus RTU", "modbus-tcp": "Modbus TCP", "bridge": "Bridge"}
_LEVELS = {"ok": "OK", "info": "Note", "starting": "Starting", "notice": "Look", "warning": "Warning", "alarm": "Alarm"}
_DECIMALS = {"flow_m3h": 3, "frequency_hz": 2, "power_factor": 2, "volume_m3": 2, "°C": 1, "K": 1, "V": 1}
_VERBATIM_FACTS = ("Broker", "Refused")  # a host or a topic may look like a key

Fact = tuple[str, str]


def overview(status: Json, timezone: tzinfo, journal: Sequence[Json] = ()) -> Json:
    times, verdict = _Times(status, timezone), status["verdict"]
    evidence = {flag_key(entry): entry.get("evidence") for entry in journal if "cleared" not in entry}
    names = {meter_id: meter.get("name") or meter_id for meter_id, meter in status["meters"].items()}
    concerns = [
        {
            **concern,
            **_badge(concern),
            "progress": progress_words(concern),
            "about": ", ".join(names.get(meter, meter) for meter in concern.get("meters", [concern["meter"]])),
            "since": concern["since"] and f"Since {times.ago(concern['since'])}",
            "evidence": evidence.get(flag_key(concern)) if "code" in concern else None,
        }
        for concern in verdict["concerns"]
    ]
    paused = _paused(status["meters"], names, times)
    return {
        "gateway": status["gateway"],
        "name": status.get("name", ""),
        "version": status["version"],
        "time": f"{times.now:%a} {times.now.day} {times.now:%b %Y, %H:%M:%S %Z}",
        "hour": status["time"][:13],
        "timezone": str(timezone),
        "level": verdict["level"],
        "tone": _tone(verdict, paused),
        "paused": paused,
        "headline": verdict["headline"],
        "summary": _summary(status),
        "concerns": concerns,
        "meters": [_meter(meter_id, meter, concerns, times) for meter_id, meter in status["meters"].items()],
        "facts": {"Uplink": _uplink(status["uplink"], times), "Clock": _clock(status), "Disk": _disk(status["disk"])},
    }


def for_phone(shown: Json) -> Json:
    """The overview without keys and commands, which are no use there."""

    def plain(facts: list[Fact]) -> list[Fact]:
        return _known({label: text if label in _VERBATIM_FACTS else plain_clauses(text) for label, text in facts})

    return shown | {
        "concerns": [{name: one[name] for name in one if name != "remedy"} for one in shown["concerns"]],
        "meters": [meter | {"facts": plain(meter["facts"])} for meter in shown["meters"]],
        "facts": {title: plain(facts) for title, facts in shown["facts"].items()},
    }


def past_flags(status: Json, timezone: tzinfo, journal: Sequence[Json]) -> list[Json]:
    """Newest first."""
    times = _Times(status, timezone)
    return [
        {
            "meter": entry["meter"],
            "level": entry["severity"],
            "label": _LEVELS[entry["severity"]],
            "message": entry["message"],
            "when": f"{times.at(entry['raised'])}, for {_span(entry['raised'], entry['cleared'])}",
            "evidence": entry.get("evidence"),
            "acknowledged": entry.get("acknowledged", False),
            "note": entry.get("note"),
        }
        for entry in reversed(journal)
        if "cleared" in entry
    ]


def cooling_overview(week: Cooling | None) -> Json:
    if week is None:
        return {"words": None}
    origin = ", by the counters" if week.from_counters else ""
    words = f"Week's cooling (ΔT) {week.cooling_k:.1f} K, {week.m3_per_mwh:.1f} m³/MWh{origin}"
    return {"words": words, **week._asdict()}


def progress_words(concern: Json) -> str | None:
    """What comes next for a flag that is on its way up or down."""
    if "clears_in_s" in concern:
        wait = duration(max(1, concern["clears_in_s"]))
        if "occurrences" in concern:
            return f"Normal for now; clears in {wait} unless it comes again"
        return f"Back to normal, clears in {wait}" if is_mended(concern) else f"Clears by itself in {wait}"
    if "raises_in_s" not in concern:
        return None
    if concern["raises_in_s"] is None:
        return "Not flagged while the checks are paused"
    return f"Being confirmed, flagged in {duration(max(1, concern['raises_in_s']))} if it lasts"


def _tone(verdict: Json, paused: str | None) -> str:
    """The page's colour and icon: a level, or `recovering`."""
    if is_recovering(verdict["concerns"]):
        return "recovering"
    return "info" if paused and not verdict["concerns"] else str(verdict["level"])


def _badge(concern: Json) -> Json:
    if is_mended(concern):
        return {"label": "Clearing", "tone": "recovering"}
    level = concern["level"]
    return {"label": "Confirming" if "raises_in_s" in concern and level == "notice" else _LEVELS[level], "tone": level}


class _Times:
    def __init__(self, status: Json, timezone: tzinfo) -> None:
        self._now: str = status["time"]
        self.now = datetime.fromisoformat(self._now).astimezone(timezone)

    def at(self, time: str) -> str:
        then = datetime.fromisoformat(time).astimezone(self.now.tzinfo)
        year = f" {then.year}" if then.year != self.now.year else ""
        return f"{then:%H:%M}" if then.date() == self.now.date() else f"{then.day} {then:%b}{year} {then:%H:%M}"

    def ago(self, time: str) -> str:
        return f"{self.at(time)} ({_span(time, self._now)} ago)"


def _span(start: str, end: str) -> str:
    return duration(max(0.0, parse_time(end) - parse_time(start)))


def _paused(meters: Json, names: dict[str, str], times: _Times) -> str | None:
    ends = {meter_id: until for meter_id, meter in meters.items() if (until := meter.get("maintenance_until"))}
    if not ends:
        return None
    which = "" if len(ends) == len(meters) else f" of {', '.join(names[meter_id] for meter_id in ends)}"
    return f"Checks{which} are paused until {times.at(max(ends.values()))}"


def _summary(status: Json) -> str:
    if not status["running"]:
        return ""
    meters, uplink = status["meters"].values(), status["uplink"]
    link = "no broker, so nothing is sent"
    if uplink["configured"]:
        link = "broker connected" if uplink["connected"] else "broker not connected"
    return f"{sum(not meter['stale'] for meter in meters)} of {counted(len(meters), 'meter')} answering; {link}"


def _meter(meter_id: str, meter: Json, concerns: list[Json], times: _Times) -> Json:
    own = [concern for concern in concerns if meter_id in concern.get("meters", [concern["meter"]])]
    worst = own[0] if own else {"level": "info" if meter["stale"] else "ok"}
    name = meter.get("name")
    serial = meter["serial"] and f"no.\N{NO-BREAK SPACE}{meter['serial']}"
    kind = _KINDS.get(meter["kind"], f"{meter['kind'].capitalize()} meter")
    learning = meter.get("learning", {})
    return {
        "id": meter_id,
        "name": name or meter_id,
        "about": " · ".join(filter(None, (name and meter_id, kind, _PROTOCOLS[meter["protocol"]], serial))),
        "thermal": meter["kind"] in THERMAL_KINDS,
        "level": worst["level"],
        **_badge(worst),
        "stale": meter["stale"],
        "age": _age(meter),
        "values": _values(meter, {concern.get("channel"): concern["tone"] for concern in reversed(own)}),
        "learned": min(1, learning["days"] / learning["days_needed"]) if learning.get("state") == "learning" else None,
        "facts": _meter_facts(meter, times) if "reads" in meter else [],
    }


def _age(meter: Json) -> str:
    if meter["age_s"] is None:
        return "No reading yet"
    return f"{'Not live: read' if meter['stale'] else 'Read'} {duration(meter['age_s'])} ago"


def _values(meter: Json, levels: dict[str | None, str]) -> list[Json]:
    readings, invalid = meter["readings"], meter.get("invalid", {})
    values = []
    for channel in in_order(readings.keys() | invalid.keys()):
        label, unit = describe(channel)
        if channel == "delta_t_k":
            label = "Cooling (ΔT)" if meter["kind"] == "heat" else "ΔT"
        known = channel in readings
        values.append(
            {
                "label": label.removesuffix(" temperature"),
                "number": _number(channel, readings[channel]) if known else "invalid",
                "unit": unit if known else "",
                "why": None if known else invalid[channel],
                "counter": channel in COUNTERS,
                "level": levels.get(channel),
            }
        )
    return values


def _number(channel: str, value: float) -> str:
    """A steady number of decimals, so that a live value does not jump about."""
    usual = 0 if abs(value) >= 1000 else 1 if abs(value) >= 10 else 2
    decimals = _DECIMALS.get(channel, _DECIMALS.get(describe(channel).unit, usual))
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace(",", " ")


def _meter_facts(meter: Json, times: _Times) -> list[Fact]:
    reads, learning = meter["reads"], meter["learning"]
    baseline = {"off": "Not used", "ready": "Learned"}.get(learning["state"])
    counts = (f"{reads[name]} {name}" for name in ("failed", "skipped") if reads[name])
    facts = {
        "Maintenance": meter["maintenance_until"] and f"No flag is raised until {times.at(meter['maintenance_until'])}",
        "Meter reports": "; ".join(meter["errors"]),
        "Remarks": " ".join(meter.get("notes", ())),
        "Baseline": baseline or f"Learning: {learning['days']:.0f} of {learning['days_needed']:.0f} days",
        "Reads": ", ".join((counted(reads["ok"], "answer"), *counts)) + f"; one every {meter['interval_s']:g} s",
        "Answer time": reads["ok"]
        and f"{reads['answer_s'] * 1e3:.0f} ms, longest {reads['max_answer_s'] * 1e3:.0f} ms",
        "Read error": reads["last_error"],
    }
    return _known(facts)


def _uplink(uplink: Json, times: _Times) -> list[Fact]:
    state = "Connected" if uplink["connected"] else "Not connected"
    waited = duration(uplink["backlog_hours"] * 3600)
    facts = {
        "State": state if uplink["configured"] else "No broker is set up; messages stay on the gateway",
        "Broker": uplink.get("broker"),
        "Error": uplink.get("error"),
        "Last delivery": uplink.get("last_delivery") and times.ago(uplink["last_delivery"]),
        "Backlog": f"{counted(uplink['backlog'], 'message')}, the oldest for {waited}" if uplink["backlog"] else "None",
        "Receivers": uplink.get("no_subscribers") and "Nobody subscribes to this gateway's messages",
        "Limits": "; ".join(limit["message"] for limit in uplink.get("limits", ())),
        "Refused": "; ".join(f"{refusal['topic']}: {refusal['reason']}" for refusal in uplink.get("refused", ())),
    }
    return _known(facts)


def _clock(status: Json) -> list[Fact]:
    if not (clock := status.get("clock")):
        return []
    state = "Synchronised" if clock["synced"] else "Waiting to be set" if clock["waiting"] else "Not synchronised"
    return _known({"State": state, "Set": clock["steps"] and f"{counted(clock['steps'], 'time')} since the start"})


def _disk(disk: Json) -> list[Fact]:
    free_mb = disk.get("free_mb")
    facts = {
        "Free": free_mb is not None and (f"{free_mb / 1000:.1f} GB" if free_mb >= 1000 else f"{free_mb:.0f} MB"),
        "Store": "store_mb" in disk and f"{disk['store_mb']:.1f} of {disk['max_mb']:.0f} MB",
        "Error": disk.get("error"),
        "In memory only": disk.get("unsaved") and counted(disk["unsaved"], "message"),
        "Dropped": disk.get("dropped") and counted(disk["dropped"], "message"),
    }
    return _known(facts)


def _known(facts: Json) -> list[Fact]:
    return [(label, text) for label, text in facts.items() if text]
