"""The status byte and the error flags: in words, and which values they mark as broken."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

from agent.buses.mbus.makers import Flag, quirks_of
from agent.buses.mbus.records import Record
from agent.buses.mbus.telegram import FIXED_CIS, Telegram
from agent.buses.spoiled import worked_out_from

ERROR_BITS = 0x18
_MAKERS_BITS = 0xE0
_STATES = {2: "application error", 3: "alarm"}  # 1 is "busy", which is no fault
_BITS = {0x04: "power low", 0x08: "permanent error", 0x10: "temporary error"}
_COLDEST_C, _HOTTEST_C = -50, 200
_RANGE_TOP_FROM_C = 150
_CLEARLY_APART_K = 5


def faults(telegrams: Sequence[Telegram], ignore_status: int = 0, ignore_error_flags: int = 0) -> tuple[str, ...]:
    """What the meter says is wrong with it. The maker's own status bits need not be faults, and are only quoted."""
    found = []
    status = telegrams[0].header.status or 0
    heeded = status & ~ignore_status
    words = [text for bit, text in _BITS.items() if heeded & bit]
    if heeded & 3 in _STATES and telegrams[0].frame.ci not in FIXED_CIS:
        words.append(_STATES[heeded & 3])
    if words:
        found.append(f"{', '.join(words)} (status 0x{status:02X})")
    flags, meanings = _flags(telegrams)
    if flags & ~ignore_error_flags:
        bits = [bit for bit in range(flags.bit_length()) if flags >> bit & 1]
        texts = [meanings[bit].text for bit in bits if bit in meanings]
        if len(texts) < len(bits):
            texts.append("see the meter's manual")
        numbers = f"{'bits' if len(bits) > 1 else 'bit'} {', '.join(map(str, bits))}"
        found.append(f"error flags 0x{flags:X} ({numbers}; {'; '.join(texts)})")
    return tuple(found)


def error_flags(telegrams: Sequence[Telegram]) -> Record | None:
    flags_vif = quirks_of(telegrams[0].header).flags_vif
    for telegram in telegrams:
        for record in telegram.records:
            named = record.quantity == "error flags" or (flags_vif and record.header[1:] == flags_vif)
            elsewhere = record.storage or record.tariff or record.subunit or record.qualifiers
            if named and not elsewhere and isinstance(record.value, int):
                return record
    return None


def broken_channels(
    telegrams: Sequence[Telegram],
    readings: Mapping[str, float],
    invalid: Collection[str],
    is_thermal: bool,
    ignore_error_flags: int,
) -> list[tuple[str, str]]:
    """The readings that look like numbers but that the meter disowns elsewhere, each with the reason."""
    flags, meanings = _flags(telegrams)
    broken = {
        flag.spoils: f"the meter reports: {flag.text}"
        for bit, flag in meanings.items()
        if (flags & ~ignore_error_flags) >> bit & 1 and flag.spoils
    }
    for channel in _placeholders(telegrams, readings, flags, is_thermal):
        broken.setdefault(channel, f"the meter sends the placeholder {readings[channel]:g}")
    if is_thermal or broken:
        broken = worked_out_from({*broken, *invalid}, readings) | broken
    return [(channel, reason) for channel, reason in broken.items() if channel in readings]


def _flags(telegrams: Sequence[Telegram]) -> tuple[int, Mapping[int, Flag]]:
    """The error flags that are set, and what the maker means by each bit."""
    record = error_flags(telegrams)
    if record is None:
        return 0, {}
    flags, quirks = int(record.value or 0), quirks_of(telegrams[0].header)
    return (flags & ~quirks.harmless_flags, quirks.flags) if record.header[1:] == quirks.flags_vif else (flags, {})


def _placeholders(
    telegrams: Sequence[Telegram], readings: Mapping[str, float], flags: int, is_thermal: bool
) -> Iterator[str]:
    """Many meters send a broken sensor as 0 °C or as an end of their range, and say only that something is wrong."""
    statuses = [telegram.header.status or 0 for telegram in telegrams]
    troubled = bool(flags) or any(status & (ERROR_BITS | _MAKERS_BITS) or status & 3 in _STATES for status in statuses)
    makers = quirks_of(telegrams[0].header).placeholders_c
    for channel in readings.keys() & {"supply_c", "return_c"}:
        value = readings[channel]
        at_range_top = value >= _RANGE_TOP_FROM_C and readings.get("delta_t_k") == 0
        is_telltale = value == 0 or at_range_top or not _COLDEST_C <= value <= _HOTTEST_C
        is_makers = value in makers and (troubled or not error_flags(telegrams) or _withholds_difference(readings))
        if is_makers or (is_thermal and troubled and is_telltale):
            yield channel


def _withholds_difference(readings: Mapping[str, float]) -> bool:
    """A difference of 0 between temperatures that are far apart disowns one of them, whatever the flags say."""
    apart_k = abs(readings.get("supply_c", math.nan) - readings.get("return_c", math.nan))
    return readings.get("delta_t_k") == 0 and apart_k > _CLEARLY_APART_K
