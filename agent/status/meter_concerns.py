"""The concerns about meters and their ports. One cause gives one concern."""

import math
from collections.abc import Iterator

from agent.checks.wording import duration
from agent.messages import GATEWAY_METER, Json, iso_time, parse_time
from agent.status.concern import CALL_INSTALLER, LEVELS, concern, without_scan

MAX_BUS_LOAD = 0.9  # the rest is for retries
PORT_CAUSES = ("port", "busy")
_FAILED_READ_S = 60.0  # a meter that is read seldom must not pass for working until it is stale
_TOLERATED_SKIPS, _TOLERATED_SKIP_SHARE = 3, 0.1
_FLAG_FIELDS = ("code", "channel", "acknowledged", "note", "occurrences")
_CHECK_OF_CODE = {
    "no_response": "meter",
    "meter_error": "meter",
    "meter_changed": "meter",
    "clock": "clock",
    "storage": "disk",
    "duplicate_id": "broker",
}


def flag_concern(flag: Json, live: bool = True) -> Json:
    """Without live readings, nobody can say that the plant is back to normal."""
    kept = (*_FLAG_FIELDS, "clears_in_s") if live else _FLAG_FIELDS
    return concern(
        _CHECK_OF_CODE.get(flag["code"], "plausibility"),
        flag["severity"],
        flag["meter"],
        flag["message"],
        without_scan(flag.get("advice")),
        since=flag.get("since", flag.get("raised", flag["time"])),
        flag=True,
        **{name: flag[name] for name in kept if name in flag},
    )


def meter_concerns(status: Json) -> Iterator[Json]:
    now_s = parse_time(status["time"])
    ports: dict[str, Json] = {}
    for meter_id, meter in status["meters"].items():
        ports.setdefault(meter.get("port", meter_id), {})[meter_id] = meter
    for port, meters in ports.items():
        cut_off = []
        for meter_id, meter in meters.items():
            for one in _of_meter(meter_id, meter, now_s):
                if one.get("code") == "no_response" and meter["reads"].get("cause") in PORT_CAUSES:
                    cut_off.append(one)
                else:
                    yield one
        if cut_off:
            yield _lost_port(port, cut_off)
        elif warnings := status.get("port_warnings", {}).get(port):
            message, remedy = f"{port} is not fit for a meter", " ".join(warnings)
            yield concern("port", "notice", GATEWAY_METER, message, CALL_INSTALLER, subject=port, remedy=remedy)
        yield from _overload(port, meters)
    yield from map(twin_concern, status.get("twins", ()))


def twin_concern(twin: Json) -> Json:
    message = f"{twin['of']} and {twin['meter']} are one and the same meter ({twin['at']}), so it is counted twice"
    advice = "Give each `[[meter]]` its own `address` or `secondary`, or remove one of them"
    return concern("configuration", "notice", twin["meter"], message, advice)


def bus_load(meters: Json) -> tuple[float, float]:
    """The seconds that reading each answering meter once takes, and the share of the bus that the intervals need."""
    timed = [meter for meter in meters.values() if not meter["stale"] and meter["protocol"] != "bridge"]
    round_s = sum(meter["reads"]["answer_s"] for meter in timed)
    return round_s, sum(meter["reads"]["answer_s"] / meter["interval_s"] for meter in timed)


def load_words(round_s: float, load: float) -> str:
    return f"reading each meter once takes {round_s:.3f} s, so the intervals use {load:.0%} of the bus"


def _of_meter(meter_id: str, meter: Json, now_s: float) -> Iterator[Json]:
    is_failing = meter["reads"]["last_error"] and (meter["age_s"] or 0) > _FAILED_READ_S
    if (meter["stale"] or is_failing) and all(flag["code"] != "no_response" for flag in meter["flags"]):
        yield _silence(meter_id, meter, now_s)
    faults = [flag_concern(flag, live=not meter["stale"]) for flag in meter["flags"]] + _confirming(meter_id, meter)
    about_values = [one for one in faults if one["code"] not in ("no_response", "meter_changed")]
    misread = meter.get("misread")
    if misread and (misread["certain"] or not about_values):
        yield _misread(meter_id, meter, about_values)
        yield from (one for one in faults if one not in about_values)
    else:
        for gap in meter.get("gaps", ()):
            yield concern("meter", "notice", meter_id, gap["message"], gap["advice"])
        yield from faults


def _unflagged_level(meter: Json) -> str:
    """Work on the plant is bound to show in the readings."""
    return "info" if meter["maintenance_until"] else "notice"


def _misread(meter_id: str, meter: Json, effects: list[Json]) -> Json:
    """It stands for the faults that it causes, and is a flag if any of them is."""
    words = meter["misread"]
    cause = concern("plausibility", _unflagged_level(meter), meter_id, words["message"], words["advice"])
    flags = [one for one in effects if one.get("flag")]
    if not flags:
        return cause
    worst = _worst(flags)
    cause |= {name: worst[name] for name in ("since", "flag", "note") if name in worst}
    return cause | {"level": _worst([cause, worst])["level"], "acknowledged": _are_acknowledged(flags)}


def _confirming(meter_id: str, meter: Json) -> list[Json]:
    """A meter that has lost a sensor says so in several ways, which are one fault."""
    concerns = [_unflagged_fault(meter_id, meter, fault) for fault in meter.get("confirming", ())]
    reported = [one for one in concerns if one["code"] == "meter_error"]
    others = [one for one in concerns if one["code"] != "meter_error"]
    if not reported:
        return others
    return [reported[0] | {"message": ". ".join(one["message"] for one in reported)}, *others]


def _unflagged_fault(meter_id: str, meter: Json, fault: Json) -> Json:
    harmless = fault.get("severity") == "info"
    return concern(
        _CHECK_OF_CODE.get(fault["code"], "plausibility"),
        "info" if harmless else _unflagged_level(meter),
        meter_id,
        fault["message"],
        without_scan(fault.get("advice")),
        code=fault["code"],
        channel=fault.get("channel"),
        raises_in_s=None if meter["maintenance_until"] else fault["raises_in_s"],
        harmless=harmless,
    )


def _lost_port(port: str, silences: list[Json]) -> Json:
    """A meter that is read seldom gets its flag later than the others, and cannot be acknowledged until then."""
    flags = [one for one in silences if one.get("flag")]
    return _worst(silences) | {
        "check": "port",
        "subject": port,
        "meters": [one["meter"] for one in silences],
        "flagged": [one["meter"] for one in flags],
        "acknowledged": _are_acknowledged(flags),
    }


def _worst(concerns: list[Json]) -> Json:
    return max(concerns, key=lambda one: LEVELS.index(one["level"]))


def _are_acknowledged(flags: list[Json]) -> bool:
    return bool(flags) and all(one.get("acknowledged") for one in flags)


def _silence(meter_id: str, meter: Json, now_s: float) -> Json:
    reads, age_s = meter["reads"], meter["age_s"]
    since = None if age_s is None else iso_time(now_s - age_s)
    if reads["last_error"]:
        message = f"{'No reading yet' if age_s is None else 'No new reading'}: {reads['last_error']}"
        advice = (reads["advice"] if reads.get("trial") else without_scan(reads["advice"])) or "Check the meter"
        return concern("meter", _unflagged_level(meter), meter_id, message, advice, since=since, code="no_response")
    if age_s is None:
        return concern("meter", "starting", meter_id, "Waiting for the first reading")
    return concern("meter", "info", meter_id, f"The meter has not been read for {duration(age_s)}", since=since)


def _overload(port: str, meters: Json) -> Iterator[Json]:
    round_s, load = bus_load(meters)
    if load > MAX_BUS_LOAD and any(_bears_out_overload(meter["reads"]) for meter in meters.values()):
        safe_s = math.ceil(round_s / MAX_BUS_LOAD * 100) / 100
        message = f"The bus is overloaded: {load_words(round_s, load)}"
        advice = f"Set interval_s to {safe_s:g} or more, or use a higher baud rate"
        yield concern("rate", "notice", GATEWAY_METER, message, advice, subject=port)


def _bears_out_overload(reads: Json) -> bool:
    """One slow answer proves nothing in a running agent, so there polls must have been skipped as well."""
    return bool(reads.get("trial") or reads["skipped"] > _TOLERATED_SKIPS + _TOLERATED_SKIP_SHARE * reads["ok"])
