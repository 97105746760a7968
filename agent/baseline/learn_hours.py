"""Learns what a single hour looks like: curves on outdoor temperature, quantile bands, and the usual pauses."""

import numpy as np

from agent.baseline.calendar import HOUR_S
from agent.baseline.days import YEAR_DAYS
from agent.baseline.gesd import critical_value, gesd
from agent.baseline.history import History
from agent.baseline.regression import Floats, fit_piecewise, stored_curve
from agent.baseline.rows import CHANNELS, LOADS, OUTDOOR, POWER, RETURN, SUPPLY
from agent.baseline.schedule import HIGH, LOW, MIXED, WEEK_HOURS, Integers, weekly_schedule
from agent.messages import Json

MIN_HOURS = 72
MAX_POINTS = 1500  # of one curve; more would cost time and change nothing
WEATHER_MARGIN_K = 3.0
BAND_QUANTILES = (0.01, 0.99)
BAND_BINS, HOURS_A_BIN = 5, 200
SEASON_DAYS, OFF_SEASON_WEIGHT = 45, 0.25
GESD_ALPHA, GESD_MOST = 0.05, 40
PAUSE_QUANTILE = 0.95
SHUT_OFF_HOURS = 96  # longer than a long weekend: a shut-off, which says nothing about pauses


def learn_schedule(history: History, kind: str) -> Integers:
    """A level for each hour of the week; all the same where the building has no schedule."""
    power, outdoor_c = np.abs(history.table[:, POWER]), history.table[:, OUTDOOR]
    telling = np.isin(history.day, history.day[history.running]) & np.isfinite(outdoor_c)
    if telling.any() and kind in ("heat", "cooling"):
        colder = outdoor_c <= np.median(outdoor_c[telling])
        telling &= colder if kind == "heat" else ~colder
    levels = weekly_schedule(power[telling], outdoor_c[telling], history.week_hour[telling]).levels
    return np.full(WEEK_HOURS, LOW) if levels is None else levels


def learn_bands(history: History, channel: str, schedule: Integers) -> Json | None:
    """A curve and its band for each level of the schedule; None without enough hours with outdoor temperature."""
    values, outdoor_c = _values(history, channel), history.table[:, OUTDOOR]
    known = np.isfinite(values + outdoor_c)
    if known.sum() < MIN_HOURS:
        return None
    # Bands depend on the season (Hermans et al.): this time of any year counts most.
    days_ago = history.day[-1] - history.day
    days_off = np.abs(days_ago - YEAR_DAYS * np.round(days_ago / YEAR_DAYS))
    weights = np.where(days_off <= SEASON_DAYS, 1.0, OFF_SEASON_WEIGHT)
    hour_levels = schedule[history.week_hour]
    levels = []
    for level in (LOW, MIXED, HIGH) if schedule.any() else (LOW,):
        own = np.flatnonzero(known & (hour_levels == level))
        chosen = own if len(own) >= MIN_HOURS else np.flatnonzero(known)
        levels.append(_curve_and_band(outdoor_c[chosen], values[chosen], weights[chosen]))
    coldest, warmest = np.sort(outdoor_c[known])[[2, -3]].tolist()
    return {"range": [round(coldest - WEATHER_MARGIN_K, 1), round(warmest + WEATHER_MARGIN_K, 1)], "levels": levels}


def learn_weekly_reach(history: History, channel: str) -> float | None:
    """How far from the past week's mean an hour must lie for GESD to call it an outlier (Sandin 2.2)."""
    values = history.table[:, CHANNELS.index(channel)]
    known = np.isfinite(values)
    start_s, values = history.start_s[known], values[known]
    sums = np.concatenate([[0.0], np.cumsum(values)])
    first = np.searchsorted(start_s, start_s - WEEK_HOURS * HOUR_S)  # of each hour's past week
    last = np.flatnonzero((np.arange(len(values)) - first >= MIN_HOURS) & history.running[known])
    if len(last) < MIN_HOURS:
        return None
    first = first[last]
    residuals = values[last] - (sums[last] - sums[first]) / (last - first)
    clean = gesd(residuals, GESD_MOST, GESD_ALPHA)
    return round(abs(clean.mean) + critical_value(len(residuals), GESD_ALPHA) * clean.sigma, 4)


def learn_pause_hours(history: History, busy_days: list[int]) -> int:
    """The longest that the plant usually stands still, on days that call for load."""
    known = np.isfinite(history.table[:, POWER])
    position, day = np.arange(known.sum()), history.day[known]
    running = history.running[known]
    last_ran = np.maximum.accumulate(np.where(running, position, -1))
    next_runs = np.minimum.accumulate(np.where(running, position, len(position))[::-1])[::-1]
    numbers, firsts = np.unique(day, return_index=True)
    longest = np.maximum.reduceat(np.maximum(next_runs - last_ran - 1, 0), firsts)[np.isin(numbers, busy_days)]
    longest = longest[longest <= SHUT_OFF_HOURS]
    return int(np.quantile(longest, PAUSE_QUANTILE)) if len(longest) else 0


def learn_working_temperatures(history: History) -> list[list[float]] | None:
    """The ranges of supply, return and their difference that show water to be flowing.

    None where the pipes look the same at rest, as they do behind a bypass.
    """
    supply_c, return_c = history.table[:, SUPPLY], history.table[:, RETURN]
    known = np.isfinite(supply_c + return_c)
    if (known & history.running).sum() < MIN_HOURS:
        return None
    columns = np.column_stack([supply_c, return_c, np.abs(supply_c - return_c)])
    low, middle, high = np.quantile(columns[known & history.running], [0.1, 0.5, 0.9], axis=0)
    reach = np.maximum(high - low, WEATHER_MARGIN_K)
    low, high = middle - reach, middle + reach
    low[2] = max(low[2], middle[2] / 2)
    resting = columns[known & ~history.running]
    if len(resting) >= MIN_HOURS and ((resting >= low) & (resting <= high)).all(axis=1).mean() > 0.5:
        return None
    return [[round(least, 2), round(most, 2)] for least, most in zip(low.tolist(), high.tolist(), strict=True)]


def _values(history: History, channel: str) -> Floats:
    """Still water takes the temperature of the room, so temperatures count only under load."""
    values = history.table[:, CHANNELS.index(channel)]
    return values if channel in LOADS else np.where(history.running, values, np.nan)


def _curve_and_band(outdoor_c: Floats, values: Floats, weights: Floats) -> Json:
    order = np.argsort(outdoor_c)
    outdoor_c, values, weights = outdoor_c[order], values[order], weights[order]
    spread = np.linspace(0, len(order) - 1, min(len(order), MAX_POINTS)).astype(int)
    curve = fit_piecewise(outdoor_c[spread], values[spread], min(8, 1 + len(order) // HOURS_A_BIN))
    residuals = values - curve.predict(outdoor_c)
    centres, edges = [], []
    for members in np.array_split(np.arange(len(order)), min(BAND_BINS, 1 + len(order) // HOURS_A_BIN)):
        ranked = members[np.argsort(residuals[members])]
        cumulative = np.cumsum(weights[ranked])
        centres.append(outdoor_c[members].mean())
        edges.append(residuals[ranked[np.searchsorted(cumulative / cumulative[-1], BAND_QUANTILES)]])
    below, above = np.array(edges).T
    return {
        "curve": stored_curve(*curve),
        "below": stored_curve(np.array(centres), np.minimum(below, 0)),
        "above": stored_curve(np.array(centres), np.maximum(above, 0)),
    }
