"""The quantities that meters report, with their names for people."""

from collections.abc import Collection
from typing import NamedTuple

KINDS = ("heat", "cooling", "heat-cooling", "electricity", "sensor")
THERMAL_KINDS = ("heat", "cooling", "heat-cooling")


class Channel(NamedTuple):
    label: str
    unit: str


GAUGES = {
    "power_kw": Channel("Power", "kW"),
    "flow_m3h": Channel("Flow", "m³/h"),
    "supply_c": Channel("Supply temperature", "°C"),
    "return_c": Channel("Return temperature", "°C"),
    "delta_t_k": Channel("Temperature difference", "K"),
    "outdoor_c": Channel("Outdoor temperature", "°C"),
    **{f"voltage_l{phase}_v": Channel(f"Voltage L{phase}", "V") for phase in (1, 2, 3)},
    **{f"current_l{phase}_a": Channel(f"Current L{phase}", "A") for phase in (1, 2, 3)},
    "frequency_hz": Channel("Frequency", "Hz"),
    "power_factor": Channel("Power factor", ""),
}
COUNTERS = {
    "energy_kwh": Channel("Energy", "kWh"),
    "volume_m3": Channel("Volume", "m³"),
    "cooling_energy_kwh": Channel("Cooling energy", "kWh"),
    "export_energy_kwh": Channel("Exported energy", "kWh"),
}
CHANNELS = GAUGES | COUNTERS


def describe(channel: str) -> Channel:
    """A gauge that a profile adds goes by its own name."""
    return CHANNELS.get(channel) or Channel(channel, "")


def in_order(channels: Collection[str]) -> list[str]:
    """As people are shown them: the standard ones first, then a profile's own by name."""
    own = sorted(channel for channel in channels if channel not in CHANNELS)
    return [channel for channel in CHANNELS if channel in channels] + own


def quantity(channel: str, value: float) -> str:
    """A value with its unit, to about the precision of a meter's display: '131.2 °C'."""
    decimals = 3 if abs(value) < 1 else 2 if abs(value) < 10 or channel == "frequency_hz" else 1
    number = f"{value:.{decimals}f}".rstrip("0").rstrip(".")
    return f"{'0' if number == '-0' else number} {describe(channel).unit}".rstrip()
