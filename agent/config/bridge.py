"""The keys of a microcontroller bridge."""

from typing import NamedTuple

from agent.config.table import Table


class BridgeOptions(NamedTuple):
    baud: int = 115200


def read_bridge(table: Table) -> BridgeOptions:
    return BridgeOptions(table.integer("baud", 115200, 1200, 3_000_000))
