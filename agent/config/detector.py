"""A meter's detector settings: the only part of the configuration that a command may change."""

from typing import NamedTuple

from agent.config.baseline import BaselineSettings, read_baseline
from agent.config.table import Table

DETECTOR_KEYS = ("contract_kw", "limits", "checks", "baseline")


class Detector(NamedTuple):
    contract_kw: float | None = None
    baseline: BaselineSettings = BaselineSettings()


def read_detector(meter: Table, kind: str) -> Detector:
    """Reads DETECTOR_KEYS, and no other key, from a [[meter]] table."""
    meter.table("limits")
    meter.table("checks")
    return Detector(meter.number("contract_kw", None, 0.001), read_baseline(meter.table("baseline")))
