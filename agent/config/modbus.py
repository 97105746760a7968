"""The keys of a Modbus meter."""

from typing import NamedTuple

from agent.config.table import Table


class ModbusOptions(NamedTuple):
    address: int


def read_modbus(table: Table, protocol: str) -> ModbusOptions:
    table.require("address", "profile")
    return ModbusOptions(table.integer("address", 1, 0, 255))
