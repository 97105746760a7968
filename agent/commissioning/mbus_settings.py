"""From an M-Bus meter's own telegrams to the keys that read it."""

import math
from collections.abc import Sequence

from agent.buses.mbus.readings import pick
from agent.buses.mbus.scan import Meter
from agent.buses.mbus.status import faults
from agent.commissioning.found import Candidate, Found
from agent.config.meter import DEFAULT_INTERVAL_S
from agent.messages import Json

_KIND_OF_MEDIUM = {
    0x02: "electricity",
    0x04: "heat",
    0x0A: "cooling",
    0x0B: "cooling",
    0x0C: "heat",
    0x0D: "heat-cooling",
}
_BUS_SHARE = 0.5
_OVERHEAD_BYTES, _OVERHEAD_S = 30, 0.2  # of one telegram: the requests, and the meter's time to answer
_OPTICAL_INTERVAL_S = 3600  # an optical port draws on the battery


def describe_meters(port: str, meters: Sequence[Meter]) -> list[Found]:
    round_s = sum(
        (len(telegram.frame.data) + _OVERHEAD_BYTES) * 11 / meter.options.baud + _OVERHEAD_S
        for meter in meters
        for telegram in meter.telegrams
    )
    usual_s = DEFAULT_INTERVAL_S["mbus"]
    interval_s = int(usual_s * max(1, math.ceil(round_s / _BUS_SHARE / usual_s)))
    return [_describe(port, meter, interval_s) for meter in meters]


def _describe(port: str, meter: Meter, interval_s: int) -> Found:
    header, options = meter.header, meter.options
    label = f"{header.manufacturer or 'unknown maker'}, {header.medium_name}"
    where = f"M-Bus address {meter.address}" + ("" if port.startswith("tcp://") else f" at {options.baud} Bd")
    found = Found("mbus", port, meter.address, header.id, where, ())
    if meter.error:
        return found._replace(problem=f"{label}. {meter.error}. {meter.error.advice}")
    kind = _kind(meter)
    picked = pick(meter.telegrams, kind)
    remarks = [*_age_remarks(meter), *picked.doubts]
    if not picked.readings and not picked.invalid:
        problem = "It sends no current reading that the agent has a channel for"
        return found._replace(problem=". ".join((label, problem, *picked.doubts)))
    if "outdoor_c" in picked.readings:
        remarks.append("Its temperature is taken for the outdoor one; remove this meter if it hangs indoors")
    settings: Json = {"kind": kind, "protocol": "mbus", "port": port}
    settings |= {"secondary": options.secondary} if options.secondary else {"address": options.address}
    settings |= {"baud": options.baud, "interval_s": interval_s}
    if options.wake_up:
        settings |= {"wake_up": True, "interval_s": _OPTICAL_INTERVAL_S}
    candidate = Candidate(label, settings, picked.readings, picked.invalid, faults(meter.telegrams), tuple(remarks))
    return found._replace(candidates=(candidate,))


def _kind(meter: Meter) -> str:
    if meter.header.medium in _KIND_OF_MEDIUM:
        return _KIND_OF_MEDIUM[meter.header.medium]
    return "heat" if {"supply_c", "return_c"} <= pick(meter.telegrams).sources.keys() else "sensor"


def _age_remarks(meter: Meter) -> list[str]:
    ages_s = [
        record.value
        for telegram in meter.telegrams
        for record in telegram.records
        if record.quantity == "age of the values" and not record.storage and record.raw is not None
    ]
    return [f"Its values are {age_s} s old when sent" for age_s in ages_s[:1]]
