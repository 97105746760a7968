"""The status byte and the error flags, in words."""

from collections.abc import Sequence

from agent.buses.mbus.records import Record
from agent.buses.mbus.telegram import FIXED_CIS, Telegram

ERROR_BITS = 0x18
_STATES = {2: "application error", 3: "alarm"}  # 1 is "busy", which is no fault
_BITS = {0x04: "power low", 0x08: "permanent error", 0x10: "temporary error"}
_KAMSTRUP_INFO_CODE = b"\xff\x22"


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
    record = error_flags(telegrams)
    flags = int(record.value or 0) if record else 0
    if flags & ~ignore_error_flags:
        bits = [str(bit) for bit in range(flags.bit_length()) if flags >> bit & 1]
        found.append(f"error flags 0x{flags:X} (bit{'s' * (len(bits) > 1)} {', '.join(bits)}; see the meter's manual)")
    return tuple(found)


def error_flags(telegrams: Sequence[Telegram]) -> Record | None:
    for telegram in telegrams:
        for record in telegram.records:
            named = record.quantity == "error flags" or (
                record.header[1:] == _KAMSTRUP_INFO_CODE and telegram.header.manufacturer == "KAM"
            )
            elsewhere = record.storage or record.tariff or record.subunit or record.qualifiers
            if named and not elsewhere and isinstance(record.value, int):
                return record
    return None
