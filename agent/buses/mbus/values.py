"""The codings of a record's value. All take the low byte first."""

import math
import struct


class InvalidValue(Exception):
    """The meter marks the value as not usable; the text says how."""


def signed(data: bytes) -> int:
    value = int.from_bytes(data, "little", signed=True)
    if value == -(1 << 8 * len(data) - 1):
        raise InvalidValue("the meter marks the value as invalid")
    return value


def bcd(data: bytes) -> int:
    digits = data[::-1].hex()
    negative = digits.startswith("f")
    if not digits[negative:].isdigit():
        raise InvalidValue(f"the meter sends the error digits {digits.upper()}")
    return -int(digits[1:]) if negative else int(digits)


def real(data: bytes) -> float:
    value: float = struct.unpack("<f", data)[0]
    if not math.isfinite(value):
        raise InvalidValue("the meter sends no finite number")
    return value


def text(data: bytes) -> str:
    return data[::-1].decode("latin-1")


def moment(data: bytes) -> str:
    """A date, a time or both, in ISO form and the meter's own time zone."""
    if len(data) == 2:
        return _date(data)
    if len(data) == 3:
        return f"{_clock(data[1:])}:{data[0] & 0x3F:02}"
    if len(data) == 4:
        return f"{_date(data[2:], data[1] >> 5 & 3)}T{_clock(data)}"
    if len(data) == 6:
        return f"{_date(data[3:])}T{_clock(data[1:])}:{data[0] & 0x3F:02}"
    raise InvalidValue(f"no date has {len(data)} bytes")


def _date(data: bytes, centuries: int = 0) -> str:
    day, month, year = data[0] & 0x1F, data[1] & 0x0F, (data[0] >> 5) + 8 * (data[1] >> 4)
    if not day or not 1 <= month <= 12:
        raise InvalidValue("the date is not set")
    if year > 99:  # a day that returns every year
        return f"--{month:02}-{day:02}"
    # Most meters leave the century at 0.
    return f"{1900 + 100 * (centuries or year <= 80) + year}-{month:02}-{day:02}"


def _clock(data: bytes) -> str:
    minute, hour = data[0] & 0x3F, data[1] & 0x1F
    if data[0] & 0x80 or minute > 59 or hour > 23:
        raise InvalidValue("the meter marks the time as invalid")
    return f"{hour:02}:{minute:02}"
