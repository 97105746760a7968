"""The [meter.baseline] table."""

from typing import NamedTuple

from agent.config.table import Table


class BaselineSettings(NamedTuple):
    enabled: bool = True


def read_baseline(table: Table) -> BaselineSettings:
    settings = BaselineSettings(table.boolean("enabled", True))
    table.finish()
    return settings
