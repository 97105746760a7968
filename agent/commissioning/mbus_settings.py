"""From an M-Bus meter's own telegrams to the keys that read it."""

import math
from collections.abc import Sequence

from agent.buses.mbus.readings import pick
from agent.buses.mbus.records import INSTANTANEOUS, Record
from agent.buses.mbus.scan import Meter
from agent.buses.mbus.status import faults
from agent.commissioning.display import number
from agent.commissioning.found import Candidate, Found
from agent.config.meter import DEFAULT_INTERVAL_S
from agent.messages import Json

_KIND_OF_MEDIUM = {0x02: "electricity", 0x04: "heat", 0x0A: "cooling", 0x0B: "cooling", 0x0C: "heat"}
_KIND_OF_MEDIUM[0x0D] = "heat-cooling"
_BUS_SHARE = 0.5
_OVERHEAD_BYTES, _OVERHEAD_S = 30, 0.2  # of one telegram: the requests, and the meter's time to answer
_OPTICAL_INTERVAL_S = 3600  # an optical port draws on the battery
_TOTAL_POWER_MAKERS = ("FIN", "SBC")  # they send the total as "phase 0"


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
    named, remarks = _special_records(meter, kind)
    picked = pick(meter.telegrams, kind, named)
    if not picked.readings and not picked.invalid:
        return found._replace(problem=f"{label}. It sends no current reading that the agent has a channel for")
    if "outdoor_c" in picked.readings:
        remarks.append("Its temperature is taken for the outdoor one; remove this meter if it hangs indoors")
    settings: Json = {"kind": kind, "protocol": "mbus", "port": port}
    settings |= {"secondary": options.secondary} if options.secondary else {"address": options.address}
    settings |= {"baud": options.baud, "interval_s": interval_s}
    if options.wake_up:
        settings |= {"wake_up": True, "interval_s": _OPTICAL_INTERVAL_S}
    if named:
        settings["records"] = {channel: [name.hex().upper() for name in names] for channel, names in named.items()}
    candidate = Candidate(label, settings, picked.readings, picked.invalid, faults(meter.telegrams), tuple(remarks))
    return found._replace(candidates=(candidate,))


def _kind(meter: Meter) -> str:
    if meter.header.medium in _KIND_OF_MEDIUM:
        return _KIND_OF_MEDIUM[meter.header.medium]
    return "heat" if {"supply_c", "return_c"} <= pick(meter.telegrams).sources.keys() else "sensor"


def _special_records(meter: Meter, kind: str) -> tuple[dict[str, tuple[bytes, ...]], list[str]]:
    """Records for the channels that the coding rules leave empty, and remarks for the installer."""
    present = pick(meter.telegrams, kind).sources
    records = [
        record
        for telegram in meter.telegrams
        for record in telegram.records
        if not record.storage and record.function == INSTANTANEOUS and isinstance(record.value, int | float)
    ]
    energies = [record for record in records if record.quantity == "energy" and record.header not in present.values()]
    named: dict[str, tuple[bytes, ...]] = {}
    remarks = [f"Its values are {r.value} s old when sent" for r in records if r.quantity == "age of the values"][:1]
    if kind == "electricity":
        tariffs = {r.tariff: r.header for r in energies[::-1] if r.tariff and not r.subunit and not r.qualifiers}
        if tariffs and "energy_kwh" not in present:
            named["energy_kwh"] = tuple(header for _, header in sorted(tariffs.items()))
            remarks.append("It sends no total, so energy is the sum of its tariffs; compare that with the display")
        totals = [r.header for r in records if r.quantity == "power" and _is_phase_0(r)]
        if totals and "power_kw" not in present and meter.header.manufacturer in _TOTAL_POWER_MAKERS:
            named["power_kw"] = (totals[0],)
    if kind == "heat-cooling" and "cooling_energy_kwh" not in present and energies:
        listed = ", ".join(f"{r.header.hex().upper()} = {number(float(r.value or 0))} kWh" for r in energies[:6])
        remarks.append(
            f"No register is marked as cooling. If the display's cooling energy is one of {listed}, "
            'add records = { cooling_energy_kwh = "..." }'
        )
    return named, remarks


def _is_phase_0(record: Record) -> bool:
    return record.qualifiers == ("maker's 00",) and not record.tariff and not record.subunit
