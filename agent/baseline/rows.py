"""What the baseline takes from an hour. Learning and judging both go through here, so they see the same."""

from math import exp

from agent.messages import Hour

CHANNELS = ("power_kw", "flow_m3h", "supply_c", "return_c")
LOADS = CHANNELS[:2]  # these change by factors, temperatures by kelvins
POWER, FLOW, SUPPLY, RETURN, OUTDOOR = range(5)
Row = list[float | None]  # by the positions above

MIN_COVERAGE = 0.5
RESTING_KW = 0.1  # a meter at rest may show this much
IDLE_SHARE = 0.05  # of the peak load
# Other flags, such as noise and hunting, leave an hour's means right.
_SPOIL_CHANNEL = ("stuck", "limit", "meter_error")
_SPOIL_METER = ("inverted", "balance", "leak")


def row_of(hour: Hour) -> Row | None:
    """None where the power is unknown or in doubt. Temperatures are weighted by flow or power."""
    means, weighted = hour.means, hour.weighted
    power = means.get("power_kw")
    if power is None and hour.deltas:
        counted = [hour.deltas[name] for name in ("energy_kwh", "cooling_energy_kwh") if name in hour.deltas]
        power = sum(counted) if counted else None
    row = [
        power,
        means.get("flow_m3h"),
        weighted.get("supply_c") or means.get("supply_c"),
        weighted.get("return_c") or means.get("return_c"),
        means.get("outdoor_c"),
    ]
    for name in hour.flags:
        code, _, channel = name.partition(":")
        if code in _SPOIL_METER or (code in _SPOIL_CHANNEL and not channel):
            return None
        if code in _SPOIL_CHANNEL and channel in CHANNELS:
            row[CHANNELS.index(channel)] = None
    return None if row[POWER] is None or hour.maintenance or hour.coverage < MIN_COVERAGE else row


def idle_kw(peak_kw: float) -> float:
    """The plant is running above this power."""
    return max(RESTING_KW, IDLE_SHARE * peak_kw)


def shifted(channel: str, value: float, shift: float) -> float:
    """A shift is the logarithm of a factor for a load, and kelvins for a temperature."""
    return value * exp(shift) if channel in LOADS else value + shift
