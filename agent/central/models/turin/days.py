"""A history as cleaned daily profiles, in local time (section 3)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agent.baseline.regression import MAD_TO_SIGMA, Floats
from agent.baseline.schedule import Integers
from agent.central.history import History, Mask
from agent.central.models.runs import runs
from agent.central.models.signature import weather_c

HAMPEL_HOURS = 2  # on each side
HAMPEL_SIGMAS = 3.0
MAX_GAP_HOURS = 3


class Days(NamedTuple):
    """Each field has a row for each day."""

    dates: NDArray[np.datetime64]
    weekday: Integers  # from Monday; a public holiday is a Sunday
    power: Floats  # [day, hour]
    outdoor_c: Floats  # likewise

    def at(self, rows: Mask | Integers) -> "Days":
        return Days._make(part[rows] for part in self)

    @property
    def working(self) -> Mask:
        return self.weekday < 5

    @property
    def month(self) -> Integers:
        """From 0."""
        return self.dates.astype("datetime64[M]").astype(np.int64) % 12


def whole_days(history: History) -> tuple[Days, Mask, Mask]:
    """The local days that lack no more than three hours in a row; which lie mostly in the reference, and the period."""
    power = history["power_kw"]
    outliers = hampel_outliers(power, float(np.nanstd(power[history.in_reference])))
    table = pd.DataFrame(
        {
            "power": _bridged(np.where(outliers, np.nan, power)),
            "outdoor_c": weather_c(history),
            "weekday": history.week_hour // 24,
            "reference": history.in_reference.astype(float),
            "period": history.in_period.astype(float),
        }
    )
    # Where the clocks change, the double hour is averaged and the absent one bridged.
    table = table.groupby(history.local_times.floor("h")).mean()
    first, last = table.index[[0, -1]].normalize()
    grid = pd.date_range(first, last + pd.Timedelta(hours=23), freq="h")
    absent = ~grid.isin(table.index)
    table = table.reindex(grid)
    table[absent] = table.interpolate(limit_area="inside")[absent]
    power, outdoor_c, weekday, reference, period = (table[name].to_numpy().reshape(-1, 24) for name in table)
    whole = np.isfinite(power + outdoor_c).all(axis=1)
    dates = grid[::24].to_numpy().astype("datetime64[D]")
    days = Days(dates[whole], weekday[whole, 12].astype(np.int64), power[whole], outdoor_c[whole])
    return days, reference[whole].sum(axis=1) > 12, period[whole].sum(axis=1) > 12


def hampel_outliers(values: Floats, least: float) -> Mask:
    """Points far from the median of their window, and further than `least`: a morning's rise is no outlier."""
    padded = np.pad(pd.Series(values).ffill().bfill().to_numpy(), HAMPEL_HOURS, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * HAMPEL_HOURS + 1)
    median = np.median(windows, axis=1)
    sigma = MAD_TO_SIGMA * np.median(np.abs(windows - median[:, None]), axis=1)
    return np.asarray(np.abs(values - median) > np.maximum(HAMPEL_SIGMAS * sigma, least))


def _bridged(values: Floats) -> Floats:
    for start, end in runs(np.isnan(values)):
        if end - start <= MAX_GAP_HOURS and start > 0 and end < len(values):
            values[start:end] = np.linspace(values[start - 1], values[end], end - start + 2)[1:-1]
    return values
