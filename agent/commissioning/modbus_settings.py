"""From a Modbus device's plausible profiles to the keys that read it."""

import math
from collections.abc import Iterator, Sequence

from agent.buses.modbus.matching import Match
from agent.buses.modbus.scan import Device
from agent.commissioning.found import Candidate, Found
from agent.config.registers import WORD_ORDERS

_READOUT_S_AT_9600_BD = 0.5  # a few blocks of registers, with room to spare


def describe_devices(devices: Sequence[Device]) -> list[Found]:
    round_s = sum(_READOUT_S_AT_9600_BD * 9600 / d.link.baud for d in devices if d.protocol == "modbus-rtu")
    return [_describe(device, max(1, math.ceil(round_s))) for device in devices]


def _describe(device: Device, interval_s: int) -> Found:
    where = f"Modbus {'TCP' if device.protocol == 'modbus-tcp' else 'RTU'} address {device.address}"
    if not device.port.startswith("tcp://"):
        where += f" at {device.link.baud} Bd, parity {device.link.parity}"
        where += ", two stop bits" * (device.link.stop_bits == 2)
    found = Found(device.protocol, device.port, device.address, None, where, ())
    if not device.matches:
        return found._replace(
            problem="No shipped profile gives plausible readings; docs/reference/meters.md shows how to add one"
        )
    best = device.matches[0]
    return found._replace(
        serial=best.serial,
        candidates=tuple(one for match in device.matches for one in _candidates(device, match, interval_s)),
        settled=not device.ambiguous and best.word_order is not None,
    )


def _candidates(device: Device, match: Match, interval_s: int) -> Iterator[Candidate]:
    profile = match.profile
    settings = {**device.settings(match), "interval_s": max(interval_s, math.ceil(profile.battery_interval_s or 0))}
    label = f"{profile.title} (profile {profile.name})"
    remarks = ("Compare the readings with the display, energy among them", *_remarks(match))
    if match.word_order is not None:
        yield Candidate(label, settings, match.readings, {}, (), remarks)
        return
    other = next(order for order in WORD_ORDERS if order != profile.word_order)
    for order, readings in ((profile.word_order, match.readings), (other, match.alternative or {})):
        yield Candidate(f"{label}, {order}", settings | {"word_order": order}, readings, {}, (), remarks)


def _remarks(match: Match) -> Iterator[str]:
    profile = match.profile
    if profile.battery_interval_s:
        yield (
            f"It is read every {profile.battery_interval_s:g} s to spare its battery. "
            "If it has mains power or its largest battery, lower `interval_s`"
        )
    if profile.meters > 1:
        yield f"This is the first of up to {profile.meters} meters; for the next, copy it with `meter_number = 2`"
    if match.kind == "heat" and any("heat-cooling" in channel.kinds for channel in profile.channels):
        yield 'If it also counts cooling energy, set `kind = "heat-cooling"`'
