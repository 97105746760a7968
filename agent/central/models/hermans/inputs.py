"""What the baseline and the error models are given for each hour."""

from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.baseline.schedule import Integers
from agent.central.history import History, Mask
from agent.central.models.model import CannotJudge
from agent.channels import THERMAL_KINDS

TEMPERATURES = ("outdoor_c", "supply_c", "return_c")
MAX_LAG_HOURS = 2
MIN_KNOWN_SHARE = 0.7  # of the target's hours, in both the reference and the period, for a temperature to be used


class Hours(NamedTuple):
    """Each field has a row for each hour."""

    starts_s: Integers
    target: Floats
    temperatures: Floats  # [hour, lag, temperature]
    weather: Floats  # the mean outdoor temperature of the last 24 hours; no column without one
    supply: Floats  # no column without a supply temperature
    week_hour: Integers

    def at(self, rows: Mask | Integers) -> "Hours":
        return Hours._make(part[rows] for part in self)

    @property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.target) & np.isfinite(self.temperatures).all(axis=(1, 2)))

    @property
    def time_of_day(self) -> Floats:
        return _circle(self.week_hour / 24)

    @property
    def time_of_year(self) -> Floats:
        return _circle(self.starts_s / (365.25 * 86400))

    @property
    def days(self) -> float:
        return float(np.ptp(self.starts_s)) / 86400


def hours_of(history: History, channel: str) -> Hours:
    read = np.isfinite(history[channel])
    names = [
        name
        for name in TEMPERATURES
        if all(
            history.count(name, part & read) >= MIN_KNOWN_SHARE * (part & read).sum()
            for part in (history.in_reference, history.in_period)
        )
    ]
    if history.meter.kind in THERMAL_KINDS and not names:
        raise CannotJudge("no outdoor, supply or return temperature to predict the load from")
    frame = history.frame()[names]
    lagged = [frame.shift(lag).fillna(frame).to_numpy(float) for lag in range(MAX_LAG_HOURS + 1)]
    weather = frame.filter(["outdoor_c"]).rolling(24, min_periods=1).mean().to_numpy(float)
    supply = frame.filter(["supply_c"]).to_numpy(float)
    return Hours(history.starts_s, history[channel], np.stack(lagged, axis=1), weather, supply, history.week_hour)


def within_range(columns: Floats, low: Floats, high: Floats) -> Floats:
    """Scaled to -1..1 over the training range, and held there: a polynomial is wild beyond it."""
    low, high = np.asarray(low), np.asarray(high)
    return np.asarray(np.clip((2 * columns - low - high) / np.where(high > low, high - low, np.inf), -1, 1))


def _circle(turns: Floats) -> Floats:
    return np.column_stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)])
