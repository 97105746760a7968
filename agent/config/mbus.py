"""The keys of an M-Bus meter."""

from typing import NamedTuple

from agent.config.table import Table


class MbusOptions(NamedTuple):
    address: int | None = None


def read_mbus(table: Table) -> MbusOptions:
    table.require("address")
    return MbusOptions(table.integer("address", None, 0, 250))
