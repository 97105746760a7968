"""The channels that a three-phase meter has three of."""

from collections.abc import Collection

VOLTAGES = ("voltage_l1_v", "voltage_l2_v", "voltage_l3_v")
CURRENTS = ("current_l1_a", "current_l2_a", "current_l3_a")
_ON_ALL_PHASES = {channel: channels for channels in (VOLTAGES, CURRENTS) for channel in channels}


def on_all_phases(channel: str) -> tuple[str, ...]:
    """The same quantity on each phase, from L1; the channel alone if it has no phases."""
    return _ON_ALL_PHASES.get(channel, (channel,))


def name_phases(channels: Collection[str]) -> str:
    """'L1 and L3', or 'all three phases'."""
    phases = sorted(f"L{_ON_ALL_PHASES[channel].index(channel) + 1}" for channel in channels)
    return "all three phases" if len(phases) == 3 else " and ".join(phases)
