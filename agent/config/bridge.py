"""The keys of a microcontroller bridge."""

from typing import NamedTuple

from agent.config.table import Table

DEFAULT_BAUD = 115200
TIMEOUT_S = 2.5  # a whole line, even if listening begins in the middle of one


class BridgeOptions(NamedTuple):
    baud: int = DEFAULT_BAUD
    channels: tuple[str, ...] = ()  # those of the board that are this meter's; all, if empty
    timeout_s: float = TIMEOUT_S


def read_bridge(table: Table) -> BridgeOptions:
    from firmware_bridge.protocol import MAX_CHANNELS, is_channel_name

    interval_s = table.data.get("interval_s")
    if isinstance(interval_s, float) and 0.01 <= interval_s < 1:
        table.problem("interval_s", "must be at least 1: the board sends one summary a second")
    channels = table.get("channels", (list,), "a list in square brackets") or []
    if len(channels) > MAX_CHANNELS or not all(isinstance(name, str) and is_channel_name(name) for name in channels):
        table.problem("channels", f"must be up to {MAX_CHANNELS} names of channels in the board's bridge.json")
        channels = []
    return BridgeOptions(
        table.integer("baud", DEFAULT_BAUD, 38400, 921600),
        tuple(channels),
        table.number("timeout_s", TIMEOUT_S, 1.5, 30),
    )
