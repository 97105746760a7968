"""What a value information field (VIF) and its extensions (VIFE) mean.

Quantities that can become a channel are scaled to the channel's unit, and durations to seconds.
"""

from typing import NamedTuple


class Unit(NamedTuple):
    quantity: str
    symbol: str = ""
    exponent: int = 0
    factor: float = 1
    offset: float = 0
    form: str = "number"  # or: unsigned, date, secret

    def scale(self, count: float, exponent: int = 0) -> float:
        exponent += self.exponent
        # Dividing keeps 2071 × 10⁻² at 20.71; multiplying by 0.01 would not.
        value: float = count * 10**exponent if exponent >= 0 else count / 10**-exponent
        return value * self.factor + self.offset if self.factor != 1 else value


UNKNOWN = Unit("unknown")
MAKERS_OWN = Unit("maker's own")

_KWH_PER_MJ = 1 / 3.6
_KWH_PER_MCAL = 1.163
_M3_PER_FT3 = 0.3048**3
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}


def decades(first: int, last: int, unit: Unit) -> dict[int, Unit]:
    """Codes whose unit rises tenfold from one to the next."""
    return {code: unit._replace(exponent=unit.exponent + code - first) for code in range(first, last + 1)}


def _durations(first: int, quantity: str, steps: str = "s min h d") -> dict[int, Unit]:
    return {
        code: Unit(quantity, "s", factor=_SECONDS[step]) if step in _SECONDS else Unit(quantity, step)
        for code, step in enumerate(steps.split(), first)
    }


def _unsigned(first: int, *quantities: str) -> dict[int, Unit]:
    return {code: Unit(quantity, form="unsigned") for code, quantity in enumerate(quantities, first)}


def _fahrenheit(first: int, quantity: str) -> dict[int, Unit]:
    return decades(first, first + 3, Unit(quantity, "°C", -3, 5 / 9, -160 / 9))


PRIMARY = {
    **decades(0x00, 0x07, Unit("energy", "kWh", -6)),
    **decades(0x08, 0x0F, Unit("energy", "kWh", -6, _KWH_PER_MJ)),
    **decades(0x10, 0x17, Unit("volume", "m³", -6)),
    **decades(0x18, 0x1F, Unit("mass", "kg", -3)),
    **_durations(0x20, "on time"),
    **_durations(0x24, "operating time"),
    **decades(0x28, 0x2F, Unit("power", "kW", -6)),
    **decades(0x30, 0x37, Unit("power", "kW", -6, _KWH_PER_MJ)),
    **decades(0x38, 0x3F, Unit("flow", "m³/h", -6)),
    **decades(0x40, 0x47, Unit("flow", "m³/h", -7, 60)),
    **decades(0x48, 0x4F, Unit("flow", "m³/h", -9, 3600)),
    **decades(0x50, 0x57, Unit("mass flow", "kg/h", -3)),
    **decades(0x58, 0x5B, Unit("supply temperature", "°C", -3)),
    **decades(0x5C, 0x5F, Unit("return temperature", "°C", -3)),
    **decades(0x60, 0x63, Unit("temperature difference", "K", -3)),
    **decades(0x64, 0x67, Unit("external temperature", "°C", -3)),
    **decades(0x68, 0x6B, Unit("pressure", "bar", -3)),
    0x6C: Unit("date", form="date"),
    0x6D: Unit("date and time", form="date"),
    0x6E: Unit("heat cost allocator units"),
    **_durations(0x70, "averaging duration"),
    **_durations(0x74, "age of the values"),
    **_unsigned(0x78, "fabrication number", "enhanced id", "bus address"),
    0x7E: Unit("any"),
    0x7F: MAKERS_OWN,
}

AFTER_FB = {
    **decades(0x00, 0x01, Unit("energy", "kWh", 2)),
    **decades(0x02, 0x03, Unit("reactive energy", "kvarh")),
    **decades(0x04, 0x05, Unit("apparent energy", "kVAh")),
    **decades(0x08, 0x09, Unit("energy", "kWh", 2, _KWH_PER_MJ)),
    **decades(0x0C, 0x0F, Unit("energy", "kWh", -1, _KWH_PER_MCAL)),
    **decades(0x10, 0x11, Unit("volume", "m³", 2)),
    **decades(0x14, 0x17, Unit("reactive power", "kvar", -3)),
    **decades(0x18, 0x19, Unit("mass", "kg", 5)),
    **decades(0x1A, 0x1B, Unit("relative humidity", "%", -1)),
    0x20: Unit("volume", "m³", 0, _M3_PER_FT3),
    0x21: Unit("volume", "m³", -1, _M3_PER_FT3),
    # 22 to 26 stay unknown: editions of the standard disagree on them.
    **decades(0x28, 0x29, Unit("power", "kW", 2)),
    0x2A: Unit("phase angle between voltages", "°", -1),
    0x2B: Unit("phase angle of the current", "°", -1),
    **decades(0x2C, 0x2F, Unit("frequency", "Hz", -3)),
    **decades(0x30, 0x31, Unit("power", "kW", 2, _KWH_PER_MJ)),
    **decades(0x34, 0x37, Unit("apparent power", "kVA", -3)),
    **_fahrenheit(0x58, "supply temperature"),
    **_fahrenheit(0x5C, "return temperature"),
    **decades(0x60, 0x63, Unit("temperature difference", "K", -3, 5 / 9)),
    **_fahrenheit(0x64, "external temperature"),
    **_fahrenheit(0x70, "cold/warm limit"),
    **decades(0x74, 0x77, Unit("cold/warm limit", "°C", -3)),
    **decades(0x78, 0x7F, Unit("cumulated maximum power", "kW", -6)),
}

AFTER_FD = {
    **decades(0x00, 0x03, Unit("credit", "", -3)),
    **decades(0x04, 0x07, Unit("debit", "", -3)),
    **_unsigned(0x08, "access number", "medium", "manufacturer", "parameter set", "model", "hardware version"),
    **_unsigned(0x0E, "firmware version", "software version", "customer location", "customer"),
    **decades(0x12, 0x15, Unit("access code", form="secret")),
    0x16: Unit("password", form="secret"),
    **_unsigned(0x17, "error flags", "error mask"),
    **_unsigned(0x1A, "digital output", "digital input", "baud rate", "answer delay in bit times", "retries"),
    **_unsigned(0x20, "first cyclic storage", "last cyclic storage", "storage block size"),
    **_durations(0x24, "storage interval", "s min h d months years"),
    **_durations(0x2C, "time since last readout"),
    0x30: Unit("tariff start", form="date"),
    **_durations(0x31, "tariff duration", "min h d"),
    **_durations(0x34, "tariff period", "s min h d months years"),
    0x3A: Unit("dimensionless"),
    **decades(0x40, 0x4F, Unit("voltage", "V", -9)),
    **decades(0x50, 0x5F, Unit("current", "A", -12)),
    **_unsigned(0x60, "reset counter", "cumulation counter", "control signal", "weekday", "week"),
    **_unsigned(0x65, "time of day change", "parameter activation state", "supplier information"),
    **_durations(0x68, "time since cumulation", "h d months years"),
    **_durations(0x6C, "battery operating time", "h d months years"),
    0x70: Unit("battery change date", form="date"),
    0x71: Unit("radio level", "dBm"),
    **_durations(0x74, "remaining battery life", "d"),
}

FORWARD = "forward only"
BACKWARD = "backward only"

RECORD_ERRORS = {
    **{code: f"record error {code:02X}" for code in (*range(0x01, 0x10), *range(0x19, 0x1C))},
    0x15: "no data",
    0x16: "overflow",
    0x17: "underflow",
    0x18: "data error",
    0x1C: "the record ends early",
}
EXPONENTS = {0x00: 0, 0x7D: 3} | {code: code - 0x76 for code in range(0x70, 0x78)}

_PER = "second,minute,hour,day,week,month,year,revolution,pulse on input 0,pulse on input 1,pulse on output 0"
_PER += ",pulse on output 1,litre,m³,kg,K,kWh,GJ,kW,K × litre,V,A"
_SIDES = {0x00: "lower", 0x08: "upper"}
_MOMENTS = {0x02: "start of the first", 0x03: "end of the first", 0x06: "start of the last", 0x07: "end of the last"}

# Each of these makes a record something other than the plain reading of its quantity.
QUALIFIERS = {
    0x12: "average",
    0x13: "inverse compact profile",
    0x14: "relative deviation",
    0x1E: "compact profile with registers",
    0x1F: "compact profile",
    **{code: f"per {per}" for code, per in enumerate(_PER.split(","), 0x20)},
    0x36: "times s",
    0x37: "times s/V",
    0x38: "times s/A",
    0x39: "start date",
    0x3A: "uncorrected",
    0x3B: FORWARD,
    0x3C: BACKWARD,
    0x3D: "in non-metric units",
    0x3E: "at base conditions",
    0x3F: "OBIS declaration",
    **{0x40 | bit: f"{side} limit" for bit, side in _SIDES.items()},
    **{0x41 | bit: f"crossings of the {side} limit" for bit, side in _SIDES.items()},
    **{
        0x40 | bit | bits: f"{moment} crossing of the {side} limit"
        for bit, side in _SIDES.items()
        for bits, moment in _MOMENTS.items()
    },
    **{code: f"time beyond the {_SIDES[code & 8]} limit" for code in range(0x50, 0x60)},
    **dict.fromkeys(range(0x60, 0x68), "duration"),
    0x68: "while below the lower limit",
    0x69: "leakage",
    0x6C: "while above the upper limit",
    0x6D: "overflow value",
    **{0x68 | bits: f"date of the {moment}" for bits, moment in _MOMENTS.items()},
    **dict.fromkeys(range(0x78, 0x7C), "additive correction"),
    0x7E: "future value",
}
AFTER_FC = {
    **dict(enumerate(("L1", "L2", "L3", "neutral", "L1-L2", "L2-L3", "L3-L1"), 0x01)),
    **{code: f"quadrant {code - 7}" for code in range(0x08, 0x0C)},
    0x0C: "import less export",
    0x10: "absolute sum",
    0x11: "unsigned",
    0x12: "bit field",
}


def qualified(unit: Unit, code: int) -> Unit:
    """Some qualifiers turn the value into a date, a count or a duration."""
    if code == 0x39 or (code & 0xF0 == 0x40 and code & 2) or code in (0x6A, 0x6B, 0x6E, 0x6F):
        return Unit(unit.quantity, form="date")
    if code in (0x41, 0x49, 0x3D, 0x3F):
        return Unit(unit.quantity)
    if 0x50 <= code <= 0x67:
        return _durations(0, unit.quantity)[code & 3]
    if 0x78 <= code <= 0x7B:
        return unit._replace(exponent=unit.exponent + code - 0x7B)
    return unit
