"""The [meter.baseline] table."""

from typing import NamedTuple

from agent.config.table import Table


class BaselineSettings(NamedTuple):
    enabled: bool = True
    learn_days: int = 21  # days under load before the first verdict
    accept_days: int = 21  # a flag that has been up this long becomes the new normal; 0: never
    # The least that a day must be off by to count towards a drift. A restless building gets more by itself.
    load_tolerance: float = 0.10  # power and flow, as a share
    return_tolerance_k: float = 2.0
    supply_tolerance_k: float = 5.0

    def tolerance(self, channel: str) -> float:
        if channel == "return_c":
            return self.return_tolerance_k
        return self.supply_tolerance_k if channel == "supply_c" else self.load_tolerance


def read_baseline(table: Table) -> BaselineSettings:
    usual = BaselineSettings()
    settings = BaselineSettings(
        table.boolean("enabled", usual.enabled),
        table.integer("learn_days", usual.learn_days, 14, 365),
        table.integer("accept_days", usual.accept_days, 0, 365),
        table.number("load_tolerance", usual.load_tolerance, 0.01, 1),
        table.number("return_tolerance_k", usual.return_tolerance_k, 0.2, 50),
        table.number("supply_tolerance_k", usual.supply_tolerance_k, 0.2, 50),
    )
    table.finish()
    return settings
