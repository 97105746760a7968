"""Turns what a meter's registers hold into a sample."""

import struct
from collections.abc import Mapping
from math import isfinite
from typing import Any

from agent.buses.spoiled import worked_out_from, worked_out_reason
from agent.channels import COUNTERS
from agent.config.profile import ErrorRegister, Profile, ProfileChannel, Scale
from agent.config.registers import Register
from agent.messages import Sample

LARGEST_READING = 1e30  # beyond any quantity, and its square is still finite
LARGEST_EXPONENT = 12
BEYOND_FLOATS = range(1 << 53, 1 << 64)  # whole numbers that a float would round

_FLOAT32 = struct.Struct(">f")


class Unusable(Exception):
    """The meter gave no usable value for a channel; the text says why."""


class Absent(Unusable):
    """Nor would a meter that lacks the quantity."""


class Decoder:
    """`decode` takes the raw values in the order of `registers`, with None for those that the meter refuses."""

    def __init__(self, profile: Profile) -> None:
        self.registers = sorted(profile.registers())
        slots = {register: slot for slot, register in enumerate(self.registers)}
        self._channels = [ChannelDecoder(channel, slots) for channel in profile.channels]
        self._dependent = [channel for channel in profile.channels if channel.invalid_with]
        self._errors = profile.errors
        self._errors_slot = slots[profile.errors.register] if profile.errors else 0

    def decode(self, raw: list[Any]) -> Sample:
        readings: dict[str, float] = {}
        invalid: dict[str, str] = {}
        for channel in self._channels:
            try:
                readings[channel.name] = channel.decode(raw)
            except Unusable as reason:
                if not (channel.optional and isinstance(reason, Absent)):
                    invalid[channel.name] = str(reason)
        errors = error_words(self._errors, raw[self._errors_slot]) if self._errors else ()
        if errors and self._errors:
            self._drop_spoiled(self._errors, raw[self._errors_slot], readings, invalid)
        if invalid:
            for dependent in self._dependent:
                causes = [name for name in dependent.invalid_with if name in invalid]
                if causes and readings.pop(dependent.name, None) is not None:
                    invalid[dependent.name] = worked_out_reason(causes[0])
        return Sample(0.0, readings, None, errors, invalid or None)

    def _drop_spoiled(
        self, errors: ErrorRegister, code: int, readings: dict[str, float], invalid: dict[str, str]
    ) -> None:
        spoiled = {
            name: f"the meter reports: {errors.bits.get(bit, f'error bit {bit}')}"
            for bit, names in errors.spoils.items()
            if (code & errors.mask) >> bit & 1
            for name in names
        }
        for name, reason in (worked_out_from(spoiled, readings) | spoiled).items():
            if readings.pop(name, None) is not None:
                invalid[name] = reason


class ChannelDecoder:
    __slots__ = (
        "_channel",
        "_denominator",
        "_fraction_slot",
        "_is_float32",
        "_last_raw",
        "_last_value",
        "_numerator",
        "_scale_slots",
        "_slot",
        "_stands_alone",
        "name",
        "optional",
    )

    def __init__(self, channel: ProfileChannel, slots: Mapping[Register, int]) -> None:
        self.name = channel.name
        self.optional = channel.optional
        self._channel = channel
        self._slot = slots[channel.register]
        self._scale_slots = [(scale, slots[scale.register]) for scale in channel.scaled_by]
        self._fraction_slot = slots[channel.fraction] if channel.fraction else None
        self._stands_alone = not (channel.scaled_by or channel.fraction or channel.four_quadrant)
        self._is_float32 = channel.register.type == "float32"
        self._numerator, self._denominator = _decimal_ratio(channel.scale)
        self._last_raw: object = self  # equal to nothing that a meter sends
        self._last_value = 0.0

    def decode(self, raw: list[Any]) -> float:
        number = raw[self._slot]
        if number == self._last_raw:
            return self._last_value
        channel = self._channel
        if number is None:
            raise Absent(f"the meter refuses register {channel.register.address}")
        if number in channel.invalid or not isfinite(number):
            raise Absent(f"the meter marks it as invalid (raw value {number})")
        value: float = number
        if self._is_float32:
            # Seven digits shed the binary dust (41.2, not 41.200000762939453). A counter must lose no step.
            value = _shortest_float32(number) if self.name in COUNTERS else float(f"{number:.7g}")
        if not self._stands_alone:
            value = _tidy(self._combine(value, raw) * channel.scale)
        elif isinstance(value, int):
            value *= self._numerator
            # One division of integers is correctly rounded, and a whole number beyond a float's reach stays whole.
            if self._denominator != 1 or value not in BEYOND_FLOATS:
                value /= self._denominator
        elif channel.scale != 1:
            value = _tidy(value * channel.scale)
        if not -LARGEST_READING < value < LARGEST_READING:
            raise Unusable(f"the meter gives {value:.3g}, which is no measurement")
        if self._stands_alone:
            self._last_raw, self._last_value = number, value
        return value

    def _combine(self, value: float, raw: list[Any]) -> float:
        if self._fraction_slot is not None:
            fraction = raw[self._fraction_slot]
            if fraction is None or not -1 <= fraction <= 1:
                raise Unusable("the meter gives no valid fraction for it")
            value += round(fraction, 7)
        if self._channel.four_quadrant and abs(value) > 1:
            value = (2 if value > 0 else -2) - value
        for scale, slot in self._scale_slots:
            value *= factor(scale, raw[slot])
        return value


def factor(scale: Scale, raw: Any) -> float:
    """Never guesses: a unit that is not listed makes the reading invalid."""
    if raw is None:
        raise Unusable(f"the meter refuses register {scale.register.address}, which holds its unit")
    code = raw if scale.mask is None else (raw & scale.mask) // lowest_bit(scale.mask)
    if scale.factors is None:
        if abs(code) <= LARGEST_EXPONENT:
            return float(10.0**code)
    elif found := scale.factors.get(code.lower() if isinstance(code, str) else code):
        return found
    raise Unusable(f"the profile does not list the unit {code!r} that register {scale.register.address} holds")


def lowest_bit(mask: int) -> int:
    return mask & -mask


def error_words(errors: ErrorRegister, raw: int | None) -> tuple[str, ...]:
    if raw is None or raw in errors.invalid or not (code := raw & errors.mask):
        return ()
    if not errors.bits:
        return (f"error code {code}",)
    return tuple(errors.bits.get(bit, f"error bit {bit}") for bit in range(code.bit_length()) if code >> bit & 1)


def _decimal_ratio(scale: float) -> tuple[int, int]:
    """The scale as it was written: 0.036 is 36 / 1000."""
    for decimals in range(16):
        numerator = round(scale * 10**decimals)
        if numerator / 10**decimals == scale:
            return numerator, 10**decimals
    return scale.as_integer_ratio()


def _shortest_float32(number: float) -> float:
    if abs(number) < LARGEST_READING:
        for digits in (7, 8, 9):
            short = float(f"{number:.{digits}g}")
            if _FLOAT32.unpack(_FLOAT32.pack(short))[0] == number:
                return short
    return number


def _tidy(product: float) -> float:
    return float(f"{product:.15g}") + 0.0  # + 0.0 turns -0 into 0
