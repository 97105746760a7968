"""Picks the current readings out of a meter's records, so that an M-Bus meter needs no profile."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from agent.buses.mbus import electricity
from agent.buses.mbus.makers import ELECTRICITY, HEAT_AND_COOLING, Quirks, quirks_of
from agent.buses.mbus.records import DURING_ERROR, INSTANTANEOUS, Record
from agent.buses.mbus.status import broken_channels
from agent.buses.mbus.telegram import Telegram
from agent.buses.mbus.units import BACKWARD, FORWARD, MAKERS_OWN
from agent.channels import COUNTERS, THERMAL_KINDS, describe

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
_EXPECTED_COUNTERS = {"sensor": (), "heat-cooling": ("energy_kwh", "cooling_energy_kwh")}
_LISTED_RECORDS = 6


class Picked(NamedTuple):
    readings: dict[str, float]
    invalid: dict[str, str]  # channel: why there is no value
    sources: dict[str, bytes]  # channel: the header of its record, or those of its records joined
    inferred: frozenset[str] = frozenset()  # channels that a further telegram could change
    doubts: tuple[str, ...] = ()  # for the installer, each with the line that settles it
    all_tariffs: frozenset[str] = frozenset()  # channels that add up several tariffs, of which none looks like a total


def pick(
    telegrams: Sequence[Telegram],
    kind: str | None = None,
    named: Named | None = None,
    preferred: Mapping[str, bytes] | None = None,
    scales: Mapping[str, float] | None = None,
    ignore_error_flags: int = 0,
) -> Picked:
    """Without a kind, only the channels that mean the same on every meter.

    The first telegram that has a channel wins, unless the `preferred` record is there. `named` overrides the rules,
    and `scales` turns the raw values of named records into their channels' units.
    """
    named, scales = named or {}, scales or {}
    picker = _Picker(telegrams, kind)
    picker.take_plain(picker.rules.keys() - named.keys(), preferred or {})
    picker.infer(picker.rules.keys() - named.keys() - picker.sources.keys(), preferred or {})
    present = {channel: headers for channel, headers in named.items() if picker.by_header.keys() >= set(headers)}
    for channel, headers in present.items():
        picker.take(channel, [picker.by_header[header] for header in headers], scales.get(channel))
    readings, invalid = picker.readings, picker.invalid
    for channel, reason in broken_channels(telegrams, readings, invalid, kind in THERMAL_KINDS, ignore_error_flags):
        del readings[channel]
        invalid[channel] = reason
    for channel in named.keys() - present.keys():
        missing = next(header for header in named[channel] if header not in picker.by_header)
        invalid[channel] = f"the meter sends no record {missing.hex().upper()}"
    inferred, all_tariffs = frozenset(picker.inferred), frozenset(picker.all_tariffs)
    return Picked(readings, invalid, picker.sources, inferred, tuple(picker.doubts), all_tariffs)


class _Picker:
    def __init__(self, telegrams: Sequence[Telegram], kind: str | None) -> None:
        self.rules = _RULES.get(kind, _COMMON)
        self.by_header = {record.header: record for one in telegrams[::-1] for record in one.records[::-1]}
        self.readings: dict[str, float] = {}
        self.invalid: dict[str, str] = {}
        self.sources: dict[str, bytes] = {}
        self.inferred: set[str] = set()
        self.all_tariffs: set[str] = set()
        self.doubts: list[str] = []
        self._kind = kind
        self._header = telegrams[0].header
        self._is_electrical = kind == "electricity" or (kind is None and self._header.medium == ELECTRICITY)
        pages = electricity.with_phases(telegrams) if self._is_electrical else [one.records for one in telegrams]
        self._pages = [[record for record in page if _is_current(record)] for page in pages]

    def take_plain(self, channels: set[str], preferred: Mapping[str, bytes]) -> None:
        candidates = [_of_whole_meter(page) for page in self._pages]
        for channel, rules in self.rules.items():
            if channel in channels:
                record = self.by_header.get(preferred.get(channel, b""))
                for current in candidates:
                    record = record or _best([found for rule in rules for found in current.get(rule, ())])
                if record:
                    self.take(channel, [record])

    def infer(self, channels: set[str], preferred: Mapping[str, bytes]) -> None:
        """Fills the channels that have no plain record, or says what would."""
        records = [record for page in self._pages for record in page]
        quirks = quirks_of(self._header)
        found = self._sums(records, quirks)
        if self._kind in THERMAL_KINDS and self._header.medium == ELECTRICITY:
            self.doubts.append("The meter says that it measures electricity. Check `kind`")
        for channel in (name for name in self.rules if name in channels):
            own = quirks.own_records.get(channel)
            if total := found.get(channel):
                self._take_sum(channel, total, preferred.get(channel))
            elif own and own.header in self.by_header:
                self.take(channel, [self.by_header[own.header]], own.scale)
                self._doubt(channel, "it comes from a record of the maker's own", [own.header], own.scale)
            elif self._kind and channel in _EXPECTED_COUNTERS.get(self._kind, ("energy_kwh",)):
                self._offer(channel, records)
        self.inferred = channels & self.sources.keys()

    def take(self, channel: str, records: list[Record], scale: float | None = None) -> None:
        self.sources[channel] = _joined(records)
        total = 0.0
        for record in records:
            value = record.value if scale is None else record.raw
            if record.function == DURING_ERROR:
                self.invalid[channel] = "the meter marks the value as taken during an error"
            elif not isinstance(value, int | float):
                self.invalid[channel] = record.invalid or "the meter sends no number"
            elif self._is_marker(channel, record):
                self.invalid[channel] = "the meter sends the marker for no value"
            elif scale is None and record.unit != describe(channel).unit:
                holds = "a value in the maker's own unit, which needs a scale" if _is_own(record) else record.quantity
                self.invalid[channel] = f"record {record.header.hex().upper()} holds {holds}"
            else:
                total += value * (scale or 1)
        if channel not in self.invalid:
            is_exact = scale is None and len(records) == 1
            self.readings[channel] = total if is_exact else float(f"{total:.15g}")  # without the binary dust

    def _take_sum(self, channel: str, total: electricity.Sum, preferred: bytes | None) -> None:
        if total.records != total.tariffs and _joined(total.tariffs) == preferred:
            # The tariff that looks like a total is known to be none: it is just passing the sum of the others.
            total = electricity.Sum(list(total.tariffs), tariffs=total.tariffs)
        if total.usable:
            self.take(channel, total.records)
            if len(total.records) > 1 and total.records == total.tariffs:
                self.all_tariffs.add(channel)
        if total.doubt:
            self._doubt(channel, total.doubt, [record.header for record in total.records])

    def _is_marker(self, channel: str, record: Record) -> bool:
        """An electricity meter's net counter may stand at -1, and a 16-bit power may reach its top."""
        if record.is_all_ones:
            return channel in COUNTERS and (not self._is_electrical or bool(record.tariff))
        return record.is_saturated and (abs(record.raw or 0) > 0xFFFF or describe(channel).unit in ("°C", "K"))

    def _sums(self, records: list[Record], quirks: Quirks) -> dict[str, electricity.Sum]:
        if self._is_electrical:
            return electricity.sums(records, quirks.active_subunit) | electricity.phase_values(records)
        if self._header.medium == HEAT_AND_COOLING:  # on other meters that tariff is a real one
            for record in records:
                place = (record.tariff, record.subunit, record.qualifiers)
                if record.quantity == "energy" and place == (quirks.cooling_tariff, 0, ()):
                    return {"cooling_energy_kwh": electricity.Sum([record])}
        return {}

    def _doubt(self, channel: str, doubt: str, headers: list[bytes], scale: float | None = None) -> None:
        self.doubts.append(
            f"{describe(channel).label} is in doubt: {doubt}. Compare it with the display; "
            f"if it agrees, add `{_records_line(channel, headers, scale)}`"
        )

    def _offer(self, channel: str, records: list[Record]) -> None:
        unused = [one for one in records if one.raw is not None and one.header not in self.sources.values()]
        offered = [record for record in unused if record.quantity == "energy"]
        if self._is_electrical and not offered:
            offered = [record for record in unused if _is_own(record) and record.raw]
        if not offered:
            return
        values = (f"{one.header.hex().upper()} = {one.value:.10g} {one.unit}".rstrip() for one in offered)
        example = f"`{_records_line(channel, [offered[0].header], None)}`"
        if _is_own(offered[0]):
            example = f"`{_records_line(channel, [offered[0].header], 1)}`, with the kWh of one count as its scale"
        self.doubts.append(
            f"{describe(channel).label} is in doubt: no record is marked as that. If the display shows one of "
            f"{', '.join(islice(values, _LISTED_RECORDS))}, name it as in {example}"
        )


def _records_line(channel: str, headers: Iterable[bytes], scale: float | None) -> str:
    names = [f'"{header.hex().upper()}"' for header in headers]
    value = names[0] if len(names) == 1 else f"[{', '.join(names)}]"
    if scale is not None:
        value = f"{{ record = {value}, scale = {scale:g} }}"
    return f"records = {{ {channel} = {value} }}"


def _joined(records: Iterable[Record]) -> bytes:
    return b"".join(record.header for record in records)


def _is_own(record: Record) -> bool:
    return record.quantity == MAKERS_OWN.quantity


def _is_current(record: Record) -> bool:
    is_number = bool(record.invalid) or isinstance(record.value, int | float)
    return is_number and not record.storage and record.function in (INSTANTANEOUS, DURING_ERROR)


def _of_whole_meter(records: list[Record]) -> dict[tuple[str, tuple[str, ...]], list[Record]]:
    """By quantity and qualifiers."""
    current: dict[tuple[str, tuple[str, ...]], list[Record]] = {}
    for record in records:
        if not (record.tariff or record.subunit):
            current.setdefault((record.quantity, record.qualifiers), []).append(record)
    electrical = {key for key in current if key[0] in ("voltage", "current")}
    if ("voltage", ()) in electrical and not any(qualifiers for _, qualifiers in electrical):
        current |= {(quantity, ("L1",)): current[quantity, ()] for quantity, _ in electrical}  # a single phase
    return current


def _best(records: list[Record]) -> Record | None:
    """A register that is invalid for now is not replaced by another kind of register, which would be a jump."""
    measured = [record for record in records if record.function == INSTANTANEOUS]
    usable = [record for record in measured if not record.invalid and record.qualifiers == measured[0].qualifiers]
    return next(iter(usable or measured or records), None)
