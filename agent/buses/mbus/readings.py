"""Picks the current readings out of a meter's records, so that an M-Bus meter needs no profile."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from agent.buses.mbus.records import DURING_ERROR, INSTANTANEOUS, Record
from agent.buses.mbus.status import ERROR_BITS
from agent.buses.mbus.telegram import Telegram
from agent.buses.mbus.units import BACKWARD, FORWARD
from agent.channels import THERMAL_KINDS, describe

# Channel: the quantity and qualifiers of the records that can give it, best first.
Rules = dict[str, tuple[tuple[str, tuple[str, ...]], ...]]
# Channel: the headers of the records whose sum it is.
Named = Mapping[str, tuple[bytes, ...]]

_COMMON: Rules = {
    "energy_kwh": (("energy", ()), ("energy", (FORWARD,))),
    "volume_m3": (("volume", ()), ("volume", (FORWARD,))),
    "power_kw": (("power", ()),),
    "flow_m3h": (("flow", ()),),
    "supply_c": (("supply temperature", ()),),
    "return_c": (("return temperature", ()),),
    "delta_t_k": (("temperature difference", ()),),
}
_COOLING: Rules = _COMMON | {"cooling_energy_kwh": (("energy", (BACKWARD,)),)}
_ELECTRICITY: Rules = _COMMON | {
    "export_energy_kwh": (("energy", (BACKWARD,)),),
    "frequency_hz": (("frequency", ()),),
    **{f"voltage_l{phase}_v": (("voltage", (f"L{phase}",)),) for phase in (1, 2, 3)},
    **{f"current_l{phase}_a": (("current", (f"L{phase}",)),) for phase in (1, 2, 3)},
}
_RULES: dict[str | None, Rules] = {
    "cooling": _COOLING,
    "heat-cooling": _COOLING,
    "electricity": _ELECTRICITY,
    "sensor": _COMMON | {"outdoor_c": (("external temperature", ()),)},
}

# These makers number the phases in their own extension, after VIFE FF; some add a 00 for "no error".
_PHASE_NUMBERING_MAKERS = ("ABB", "EMU", "FIN", "SBC", "SEC")
_MAKERS_PHASES: dict[tuple[str, ...], tuple[str, ...]] = {
    (f"maker's 0{phase}{end}",): (f"L{phase}",) for phase in (1, 2, 3) for end in ("", " 00")
}
_PLACEHOLDER_ABOVE_C = 200


class Picked(NamedTuple):
    readings: dict[str, float]
    invalid: dict[str, str]  # channel: why there is no value
    sources: dict[str, bytes]  # channel: the header of its record


def pick(
    telegrams: Sequence[Telegram],
    kind: str | None = None,
    named: Named | None = None,
    preferred: Mapping[str, bytes] | None = None,
) -> Picked:
    """Without a kind, only the channels that mean the same on every meter.

    The first telegram that has a channel wins, unless the `preferred` record is there. `named` overrides the rules.
    """
    picked = Picked({}, {}, {})
    by_header = {record.header: record for telegram in telegrams[::-1] for record in telegram.records[::-1]}
    candidates = [_current_records(telegram) for telegram in telegrams]
    for channel, rules in _RULES.get(kind, _COMMON).items():
        if named and channel in named:
            continue
        record = by_header.get(preferred.get(channel, b"")) if preferred else None
        for current in candidates:
            record = record or _best([found for rule in rules for found in current.get(rule, ())])
        if record:
            _take(picked, channel, [record])
    for channel, headers in (named or {}).items():
        missing = [header.hex().upper() for header in headers if header not in by_header]
        if missing:
            picked.invalid[channel] = f"the meter sends no record {missing[0]}"
        else:
            _take(picked, channel, [by_header[header] for header in headers])
    if kind in THERMAL_KINDS and (telegrams[0].header.status or 0) & ERROR_BITS:
        _drop_placeholders(picked)
    return picked


def _current_records(telegram: Telegram) -> dict[tuple[str, tuple[str, ...]], list[Record]]:
    """The records that speak of now and of the whole meter, by quantity and qualifiers."""
    phases = _MAKERS_PHASES if telegram.header.manufacturer in _PHASE_NUMBERING_MAKERS else {}
    current: dict[tuple[str, tuple[str, ...]], list[Record]] = {}
    for record in telegram.records:
        if record.storage or record.tariff or record.subunit or record.function not in (INSTANTANEOUS, DURING_ERROR):
            continue
        if record.invalid or isinstance(record.value, int | float):
            current.setdefault((record.quantity, phases.get(record.qualifiers, record.qualifiers)), []).append(record)
    electrical = {key for key in current if key[0] in ("voltage", "current")}
    if ("voltage", ()) in electrical and not any(qualifiers for _, qualifiers in electrical):
        current |= {(quantity, ("L1",)): current[quantity, ()] for quantity, _ in electrical}  # a single phase
    return current


def _best(records: list[Record]) -> Record | None:
    """A register that is invalid for now is not replaced by another kind of register, which would be a jump."""
    measured = [record for record in records if record.function == INSTANTANEOUS]
    usable = [record for record in measured if not record.invalid and record.qualifiers == measured[0].qualifiers]
    return next(iter(usable or measured or records), None)


def _take(picked: Picked, channel: str, records: list[Record]) -> None:
    picked.sources[channel] = records[0].header
    total = 0.0
    for record in records:
        if record.function == DURING_ERROR:
            picked.invalid[channel] = "the meter marks the value as taken during an error"
        elif not isinstance(record.value, int | float):
            picked.invalid[channel] = record.invalid or "the meter sends no number"
        elif record.unit != describe(channel).unit:
            picked.invalid[channel] = f"record {record.header.hex().upper()} holds {record.quantity}"
        else:
            total += record.value
    if channel not in picked.invalid:
        picked.readings[channel] = total


def _drop_placeholders(picked: Picked) -> None:
    """With a broken sensor, some meters send 0 °C twice or the top of their range, and say so only in the status."""
    temperatures = {name: picked.readings[name] for name in ("supply_c", "return_c") if name in picked.readings}
    both_zero = list(temperatures.values()) == [0, 0]
    dropped = [name for name, value in temperatures.items() if both_zero or value > _PLACEHOLDER_ABOVE_C]
    for channel in (*dropped, "delta_t_k") if dropped else ():
        if channel in picked.readings:
            value = picked.readings.pop(channel)
            picked.invalid[channel] = f"the meter reports an error and sends the placeholder {value:g}"
