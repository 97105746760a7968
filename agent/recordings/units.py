"""The units that a column may come in."""

from functools import lru_cache
from typing import NamedTuple

from agent.channels import describe
from agent.recordings.options import shown


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0


_US_GALLON_M3 = 0.003785411784
_SCALES: dict[str, dict[str, float]] = {
    "kW": {"W": 1e-3, "kW": 1, "MW": 1e3, "MJ/h": 1 / 3.6, "GJ/h": 1e3 / 3.6, "Gcal/h": 1163},
    "kWh": {"Wh": 1e-3, "kWh": 1, "MWh": 1e3, "GWh": 1e6, "MJ": 1 / 3.6, "GJ": 1e3 / 3.6, "Gcal": 1163},
    "m³/h": {"l/h": 1e-3, "l/min": 0.06, "l/s": 3.6, "m3/h": 1, "m3/s": 3600, "gpm": 60 * _US_GALLON_M3},
    "m³": {"l": 1e-3, "m3": 1},
    "K": {"K": 1, "C": 1, "F": 5 / 9},
    "V": {"V": 1, "kV": 1e3},
    "A": {"mA": 1e-3, "A": 1, "kA": 1e3},
    "Hz": {"Hz": 1},
}
_TEMPERATURES = {"C": Conversion(), "F": Conversion(5 / 9, -160 / 9), "K": Conversion(1, -273.15)}

_SPELLED_OUT = {"kilowatthours": "kwh", "watthours": "wh", "kilowatts": "kw", "watts": "w", "celsius": "c"}


def units_of(channel: str) -> dict[str, Conversion]:
    unit = describe(channel).unit
    if unit == "°C":
        return _TEMPERATURES
    return {name: Conversion(scale) for name, scale in _SCALES.get(unit, {}).items()}


@lru_cache(maxsize=4096)
def find_conversion(channel: str, unit: str) -> Conversion | None:
    """From the unit, however it is spelled ('m³/h', 'M3H', 'deg C'), to the channel's own."""
    return {_plain(name): conversion for name, conversion in units_of(channel).items()}.get(_plain(unit))


def not_a_unit(unit: str, channel: str) -> str:
    return f"{shown(unit)} is not a unit of {channel} ({', '.join(units_of(channel)) or 'none'})"


def _plain(unit: str) -> str:
    unit = unit.lower().replace("³", "3").replace("℃", "c").replace("º", "").replace("deg", "")
    unit = "".join(filter(str.isalnum, unit))
    return _SPELLED_OUT.get(unit, unit)
