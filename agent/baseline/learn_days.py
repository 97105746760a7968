"""Learns what a whole day looks like, given the weather and the way that the plant was run."""

from operator import itemgetter

import numpy as np

from agent.baseline.calendar import weekday
from agent.baseline.days import YEAR_DAYS, Day
from agent.baseline.model import FULL_SHARE, LOADED_SHARE
from agent.baseline.regression import (
    Floats,
    equal_count_knots,
    fit_piecewise,
    hat_basis,
    middle,
    robust_solve,
    stored_curve,
)
from agent.baseline.rows import LOADS
from agent.baseline.schedule import Integers
from agent.messages import Json

GUARD_DAYS = 21  # the latest days are judged, not learned, or a drift would drag its own reference along
ANCHOR_DAYS = 180
SEGMENTS, DAYS_A_SEGMENT = 4, 30
MARGINS = {"outdoor_c": 3.0, "power_kw": 0.2, "": 0.0}  # how far beyond the learned range a driver may lie
# What else explains a day: its usual spread, and the days of evidence that it takes to believe half of its effect.
INFLUENCES = {
    "inertia_k": (2.5, 3),
    "duty": (0.2, 3),
    "season_cos": (0.7, 20),  # sun and habits
    "season_sin": (0.7, 20),
    "supply_c": (4.0, 3),
    "power_kw": (0.3, 3),
}
_GIVEN = {"power_kw": ("supply_c",), "flow_m3h": ("supply_c",), "return_c": ("supply_c", "power_kw"), "supply_c": ()}
WEEKDAY_DAYS, AGEING_DAYS, BEND_DAYS = 0.3, 2.0, 0.5  # days of evidence, likewise
WANDER_QUANTILE, WANDER_FACTOR = 0.75, 1.5
FITTED_MEDIANS = 6
# A model of this many days has twice the tolerance. Temperatures are regulated, so fewer days show their habits.
LOAD_CAUTION_DAYS, TEMPERATURE_CAUTION_DAYS = 25, 12
SEEN_BOTH_SIDES_K, SEEN_SLOPE = 15.0, 1.3


def learn_weather(days: list[Day], peak_day_kw: float, kind: str, least_days: int) -> Json | None:
    """The load of a day by its outdoor temperature, and the range of those in which verdicts are safe."""
    points = [(day.figures["outdoor_c"], day.load_kw) for day in days if "outdoor_c" in day.figures]
    known = np.array([point for point in points if point[1] is not None])
    if len(known) < least_days:
        return None
    outdoor_c, share = known[:, 0], known[:, 1] / peak_day_kw
    curve = fit_piecewise(outdoor_c, share, min(2 * SEGMENTS, 1 + len(share) // DAYS_A_SEGMENT))
    low, high = _range(outdoor_c, MARGINS["outdoor_c"])
    flat = curve.values.max() < SEEN_SLOPE * curve.values.min()
    if kind != "electricity" and flat and np.ptp(outdoor_c) < SEEN_BOTH_SIDES_K:
        # Only hot water so far: the heating may start at any temperature near the edge.
        low, high = (np.quantile(outdoor_c, [0.25, 0.75]) + np.array([-1.0, 1.0])).tolist()
    return {"range": [round(low, 1), round(high, 1)], "load_share": stored_curve(*curve)}


def learn_swings(days: list[Day]) -> list[float]:
    by_weekday: list[list[float]] = [[] for _ in range(7)]
    for day in days:
        if day.swing:
            by_weekday[weekday(day.number)].append(day.swing)
    return [round(sorted(swings)[len(swings) // 2], 3) if swings else 0.0 for swings in by_weekday]


def learn_channel(days: list[Day], channel: str, driver: str, peak_day_kw: float, least_days: int) -> Json | None:
    """A curve on `driver` (a figure of the day, or "" for none), plus weekdays and the other influences."""
    today = days[-1].number
    days = [day for day in days if channel in day.figures and (not driver or driver in day.figures)]
    wanted = ["duty", *_GIVEN[channel], *(["inertia_k"] if driver == "outdoor_c" else [])]
    if days and days[-1].number - days[0].number > YEAR_DAYS + 2 * GUARD_DAYS:  # until then, a drift looks the same
        wanted += ["season_cos", "season_sin"]
    # An influence must be known lately too, or a sensor that has gone would silence this channel.
    latest = days[-least_days:]
    names = [name for name in wanted if name != driver and 2 * sum(name in day.figures for day in latest) > len(latest)]
    needed = set(names)
    days = [day for day in days if day.figures.keys() >= needed]
    if len(days) < least_days:
        return None
    number = np.array([day.number for day in days], dtype=float)
    share = np.array([day.load_kw for day in days], dtype=float) / peak_day_kw
    pick = itemgetter(channel, *names, driver or channel)
    figures = np.array([pick(day.figures) for day in days])
    y, influences = figures[:, 0], figures[:, 1:-1]
    x = figures[:, -1] if driver else np.zeros(len(days))
    settled = _settled(number, x, today, least_days, MARGINS[driver])
    number, share, y, x, influences = (values[settled] for values in (number, share, y, x, influences))

    knots = equal_count_knots(x, min(SEGMENTS, 1 + len(x) // DAYS_A_SEGMENT))
    centres, spreads = influences.mean(axis=0), np.array([INFLUENCES[name][0] for name in names])
    # Ageing is fitted and then left out, so the reference stays where the history's first months had it.
    years = (number - number[number < number[0] + ANCHOR_DAYS].mean()) / YEAR_DAYS
    weekdays = np.eye(7)[[weekday(each) for each in number.astype(int).tolist()]]
    design = np.column_stack([hat_basis(x, knots), (influences - centres) / spreads, weekdays, years])
    doubts = [0.0] * len(knots) + [INFLUENCES[name][1] for name in names] + [WEEKDAY_DAYS] * 7 + [AGEING_DAYS]
    penalty = np.diag(doubts)
    bends = np.diff(np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None], axis=0) * np.ptp(x) / SEGMENTS
    penalty[: len(knots), : len(knots)] += BEND_DAYS * bends.T @ bends
    solution = robust_solve(design, y, np.clip(share / FULL_SHARE, 0.1, 1) ** 2, penalty, rounds=4)

    errors = y - design @ solution
    residuals = errors[share > LOADED_SHARE]
    if len(residuals) < 7:
        return None
    caution_days = LOAD_CAUTION_DAYS if channel in LOADS else TEMPERATURE_CAUTION_DAYS
    slopes = solution[len(knots) : -8] / spreads
    return {
        "driver": driver,
        "range": [round(edge, 3) for edge in _fitted_range(x, errors, MARGINS[driver])],
        "curve": stored_curve(*_extended(knots, solution[: len(knots)] - slopes @ centres, MARGINS[driver])),
        "slopes": dict(zip(names, slopes.round(6).tolist(), strict=True)),
        "weekdays": solution[-8:-1].round(4).tolist(),
        "wander": round(_wander(residuals), 4),
        "caution": round(1 + caution_days / len(residuals), 3),
    }


def _settled(number: Floats, x: Floats, today: int, least_days: int, margin: float) -> Integers:
    """The positions of the days to learn from: older ones, and recent ones in conditions that those do not cover."""
    guard_days = min(GUARD_DAYS, (len(number) - least_days) // 2)
    older = (number <= today - guard_days) | (np.arange(len(number)) < least_days)
    low, high = _range(x[older], margin * 2 / 3)
    return np.flatnonzero(older | (x < low) | (x > high))


def _range(x: Floats, margin: float) -> tuple[float, float]:
    """Without the most extreme day at each end."""
    low, high = np.sort(x)[[1, -2]].tolist()
    return low - margin, high + margin


def _fitted_range(x: Floats, errors: Floats, margin: float) -> tuple[float, float]:
    """A few days of extreme weather may be too few to bend the curve; then that weather is not learned yet."""
    fitted = np.abs(errors) <= FITTED_MEDIANS * middle(np.abs(errors))
    low, high = _range(x[fitted], 0.0)
    below, above = np.sort(x[~fitted & (x < low)])[::-1], np.sort(x[~fitted & (x > high)])
    # The margin is for weather not seen yet. It ends where two days have shown that the curve does not hold.
    return (
        max(low - margin, float(below[0])) if len(below) > 1 else low - margin,
        min(high + margin, float(above[0])) if len(above) > 1 else high + margin,
    )


def _extended(knots: Floats, values: Floats, margin: float) -> tuple[Floats, Floats]:
    """Carries the outer segments on."""
    if len(knots) < 2:
        return knots, values
    slopes = np.diff(values) / np.maximum(np.diff(knots), margin)
    return (
        np.concatenate([[knots[0] - margin], knots, [knots[-1] + margin]]),
        np.concatenate([[values[0] - margin * slopes[0]], values, [values[-1] + margin * slopes[-1]]]),
    )


def _wander(residuals: Floats) -> float:
    """How far whole weeks stray. Errors last for days, so the scatter of single days would promise too much."""
    weeks = np.sort(np.lib.stride_tricks.sliding_window_view(residuals, 7), axis=1)[:, 3]
    return WANDER_FACTOR * float(np.quantile(np.abs(weeks), WANDER_QUANTILE))
