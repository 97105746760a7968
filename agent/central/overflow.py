"""The energy and the water that a substation drew, and from them its cooling (ΔT) and its overflow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from agent.baseline.regression import Floats
from agent.central.history import History, HistoryReader, Mask, daily_means
from agent.central.scope import Meter, Period, Scope
from agent.water import CHILLED_KWH_M3_K, HEAT_KWH_M3_K

_MIN_DIFFERENCE_K = 3.0  # from less, a missing flow cannot be worked out
_IDLE_SHARE = 0.02  # of the mean daily volume
_JUMP_PEAKS = 10  # a day with this many times a high day's energy or volume holds a counter's jump


class Drawn(NamedTuple):
    """Temperatures are weighted by flow, and NaN where the meter has none."""

    days: float
    energy_kwh: float
    volume_m3: float
    cooling_k: float  # positive for district cooling too
    supply_c: float
    return_c: float

    def overflow_m3(self, target_k: float) -> float:
        return overflow_m3(self.volume_m3, self.cooling_k, target_k)


class Days(NamedTuple):
    """By UTC day, of the hours that have both energy and volume. NaN where there are none."""

    starts_s: Floats
    hours: Floats
    energy_kwh: Floats
    volume_m3: Floats
    supply_c: Floats
    return_c: Floats
    outdoor_c: Floats
    chilled: bool  # district cooling

    @property
    def kelvin_m3(self) -> Floats:
        """The energy, as the volume that it would need at a cooling of 1 K."""
        return self.energy_kwh / _kwh_m3_k(self.chilled)

    @property
    def cooling_k(self) -> Floats:
        """NaN on days with next to no water."""
        loaded = self.volume_m3 > _IDLE_SHARE * np.nanmean(self.volume_m3)
        return self.kelvin_m3 / np.where(loaded, self.volume_m3, np.nan)

    def total(self, chosen: Mask) -> Drawn:
        chosen = chosen & np.isfinite(self.volume_m3)
        volumes_m3 = self.volume_m3[chosen]
        volume_m3 = float(volumes_m3.sum())
        return Drawn(
            days=float(self.hours[chosen].sum()) / 24,
            energy_kwh=float(self.energy_kwh[chosen].sum()),
            volume_m3=volume_m3,
            cooling_k=float(self.kelvin_m3[chosen].sum()) / volume_m3 if volume_m3 else np.nan,
            supply_c=_weighted(self.supply_c[chosen], volumes_m3),
            return_c=_weighted(self.return_c[chosen], volumes_m3),
        )


def overflow_m3(volume_m3: float, cooling_k: float, target_k: float) -> float:
    """The volume less what the same energy needs at the target cooling; 0 for a substation that does better."""
    return max(0.0, volume_m3 * (1 - cooling_k / target_k)) if volume_m3 else 0.0


def read_days(connection: Connection, meter: Meter, period: Period) -> Days:
    return drawn_days(HistoryReader(connection, Scope(period, period, lead_in_days=0)).read(meter))


def drawn_days(history: History, hours: Mask | None = None) -> Days:
    """Of these hours; by default of all up to the period's end."""
    chilled = _is_chilled(history)
    energy_kwh, volume_m3 = _hourly(history, chilled)
    known = np.isfinite(energy_kwh + volume_m3) & (history.starts_s < history.scope.period.to_s)
    jumped = _jumps(_by_day(np.where(known, energy_kwh, 0))) | _jumps(_by_day(np.where(known, volume_m3, 0)))
    if hours is not None:
        known &= hours
    counts = _by_day(known.astype(float))
    energy_kwh, volume_m3 = np.where(known, energy_kwh, 0), np.where(known, volume_m3, 0)
    absent = jumped | (counts == 0)

    def weighted(channel: str) -> Floats:
        values = history.spread[channel]
        weights = _by_day(volume_m3 * np.isfinite(values))
        return _by_day(volume_m3 * values) / np.where(weights > 0, weights, np.nan)

    return Days(
        starts_s=history.starts_s[::24].astype(float),
        hours=counts,
        energy_kwh=np.where(absent, np.nan, _by_day(energy_kwh)),
        volume_m3=np.where(absent, np.nan, _by_day(volume_m3)),
        supply_c=weighted("supply_c"),
        return_c=weighted("return_c"),
        outdoor_c=daily_means(history["outdoor_c"], min_hours=12),
        chilled=chilled,
    )


def cooling_in_hours_k(history: History, days: Mask, clock_hours: Sequence[int]) -> float:
    """Over these local hours of those days."""
    return drawn_days(history, np.isin(history.week_hour % 24, clock_hours)).total(days).cooling_k


def _is_chilled(history: History) -> bool:
    """A meter of both services is judged for the one that it had in most of the period's hours under load."""
    if history.meter.kind != "heat-cooling":
        return history.meter.kind == "cooling"
    difference_k = (history.spread["supply_c"] - history.spread["return_c"])[history.in_period]
    return bool(np.nansum(np.sign(difference_k) * (history.spread["power_kw"][history.in_period] != 0)) < 0)


def _hourly(history: History, chilled: bool) -> tuple[Floats, Floats]:
    """A meter without energy, or without volume, gets it from the other and the temperatures."""
    energy_kwh, volume_m3 = history.spread["power_kw"], np.abs(history.spread["flow_m3h"])
    if history.meter.kind != "heat" or np.nansum(energy_kwh) < 0:  # signs are the meter's own
        energy_kwh = np.abs(energy_kwh)
    difference_k = (history.spread["supply_c"] - history.spread["return_c"]) * (-1 if chilled else 1)
    kwh_m3 = _kwh_m3_k(chilled) * difference_k
    if not np.isfinite(volume_m3[history.in_period]).any():
        volume_m3 = np.abs(energy_kwh) / np.where(difference_k >= _MIN_DIFFERENCE_K, kwh_m3, np.nan)
        volume_m3[(energy_kwh == 0) & np.isfinite(difference_k)] = 0
    elif not np.isfinite(energy_kwh[history.in_period]).any():
        energy_kwh = volume_m3 * kwh_m3
    if history.meter.kind == "heat-cooling":
        volume_m3 = np.where(difference_k >= 0, volume_m3, np.nan)
    return np.maximum(energy_kwh, 0), volume_m3


def _kwh_m3_k(chilled: bool) -> float:
    return CHILLED_KWH_M3_K if chilled else HEAT_KWH_M3_K


def _by_day(values: Floats) -> Floats:
    return np.asarray(np.nansum(values.reshape(-1, 24), axis=1))


def _jumps(daily: Floats) -> Mask:
    loaded = daily[daily > 0]
    return np.asarray(daily > (_JUMP_PEAKS * np.quantile(loaded, 0.9, method="lower") if len(loaded) else np.inf))


def _weighted(values: Floats, weights: Floats) -> float:
    known = np.isfinite(values) & (weights > 0)
    return float(np.average(values[known], weights=weights[known])) if known.any() else np.nan
