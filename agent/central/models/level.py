"""Has consumption moved to a new level in the period, beyond what weather, fleet and the meter's past explain?

A regression on the reference mostly finds buildings that changed months ago, and whatever the whole town did.
Here it only takes out the weather. The fleet's median goes next, and what is left is forecast from the weeks before.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agent.baseline.regression import Floats, equal_count_knots, hat_basis, robust_solve
from agent.baseline.schedule import Integers
from agent.central.history import History, Mask, daily_means
from agent.central.models.drawing import EXPECTED, METER, OTHERS, add_legend, axis_label, new_figure
from agent.central.models.forecast import Weeks, surprise
from agent.central.models.model import FINDING, MIN_PEERS, CannotJudge, Model, Picture, Verdict, by_kind, guarded
from agent.central.models.signature import (
    each_channel,
    has_weather,
    is_water_saving,
    require_hours,
    weather_c,
    worst_channel,
)
from agent.central.models.words import noun
from agent.central.scope import Meter
from agent.central.workers import Workers
from agent.channels import THERMAL_KINDS, describe

CHANNELS = ("power_kw", "flow_m3h")
SEGMENTS = 4
MIN_REFERENCE_DAYS = 14
MIN_PAST_WEEKS = 2
MAX_PAST_WEEKS = 160  # the forecast's cost grows with their cube
MIN_WEEKEND_DAYS = 10
INERTIA_SHARE, INERTIA_DAYS = 0.4, 1.5  # of the temperature that a building feels: the days before, and their half-life
MIN_EXPECTED_SHARE = 0.02  # of the reference's mean
MIN_LOAD = 0.03
DAY_CLIP = 0.2  # how far a single day may pull its week
NOTABLE_CHANGE = 0.12  # even the steadiest meter is not worth a visit for less
NOTABLE_SIGMAS = 0.75  # a few wild weeks inflate the forecast's uncertainty: half of real errors are under 0.5 of it
SHOWN_DAYS = 90
_ALL_WEATHER_DAYS = 270  # a reference this long has seen every season
_COLD_REACH_K, _WARM_REACH_K = 6.0, 1.0  # how far beyond a shorter one's weather the period may lie
_MIN_OPEN_DAYS = 7  # of the period; with fewer outside the year's end, those days are judged too
_LOST_SUPPLY_CHANGE = -0.5  # a customer who gets so much less is not weighed by the kilowatt-hour


class Study(NamedTuple):
    weeks: Weeks  # the same weeks for every meter; NaN where unknown
    total: float  # kWh or m³ on the days of the period that count
    weatherless: bool  # a thermal meter without an outdoor temperature


class Level(Model):
    name = "level"
    title = "Level"
    weight = 0.9

    def study(self, history: History) -> dict[str, Study]:
        return each_channel(history, CHANNELS, _study)

    def conclude(self, studies: dict[Meter, dict[str, Study]], workers: Workers) -> dict[Meter, Verdict]:
        tasks = {}
        for group in by_kind(studies):
            alike: dict[tuple[str, bool], list[Study]] = defaultdict(list)
            for study in group.values():
                for channel, own in study.items():
                    alike[channel, own.weatherless].append(own)
            common = {key: _fleet_level(peers) for key, peers in alike.items()}
            for meter, study in group.items():
                tasks[meter] = {channel: (own, common[channel, own.weatherless]) for channel, own in study.items()}
        return dict(zip(tasks, workers.map("levels", partial(guarded, _judge), list(tasks.values())), strict=True))

    def pictures(self, history: History, verdict: Verdict) -> Iterator[Picture]:
        channel = verdict.figures["channel"]
        measured, expected, _ = _days(history, channel)
        period = history.days_of(history.in_period)
        first, last = np.flatnonzero(period)[[0, -1]]
        shown = slice(max(0, first - SHOWN_DAYS), last + 1)
        figure, axes = new_figure(f"{axis_label(channel)}, daily mean", dates=True)
        axes.axvspan(history.days[first], history.days[last], color=OTHERS, alpha=0.18, linewidth=0, label="period")
        forecast = np.where(period, expected * verdict.detail, np.nan)
        axes.plot(history.days[shown], expected[shown], color=OTHERS, linewidth=1, label="by the reference")
        axes.plot(history.days[shown], forecast[shown], color=EXPECTED, linewidth=1.4, label="expected")
        axes.plot(history.days[shown], measured[shown], color=METER, linewidth=1.4, label="measured")
        axes.set_ylim(bottom=0)
        add_legend(axes)
        caption = "Expected is the reference in this weather, corrected for the meter's recent weeks and for the fleet."
        yield Picture("Day by day", caption, figure)


def _days(history: History, channel: str) -> tuple[Floats, Floats, Floats]:
    """Each day's measured and expected load, and its outdoor temperature. Days without load are left to `silence`."""
    require_hours(history, channel, 24 * MIN_REFERENCE_DAYS)
    measured = daily_means(history[channel])
    reference = history.days_of(history.in_reference)
    if np.nansum(measured[reference]) < 0:  # some cooling meters count downwards
        measured = -measured
    measured[measured <= 0] = np.nan
    outdoor_c = daily_means(weather_c(history), min_hours=12)
    before_c = pd.Series(outdoor_c).ewm(halflife=INERTIA_DAYS).mean().shift().to_numpy()
    felt_c = outdoor_c + INERTIA_SHARE * np.nan_to_num(before_c - outdoor_c)
    known = reference & np.isfinite(measured) & np.isfinite(felt_c)
    if known.sum() < MIN_REFERENCE_DAYS:
        raise CannotJudge(f"fewer than {MIN_REFERENCE_DAYS} whole days with {noun(channel)} in the reference")
    return measured, expected_days(measured, felt_c, history.week_hour[12::24] // 24, known), felt_c


def expected_days(measured: Floats, outdoor_c: Floats, weekday: Integers, known: Mask) -> Floats:
    """One curve from the working days, scaled for each weekday. Weekends get an offset too: often only base load."""
    floor = MIN_EXPECTED_SHARE * measured[known].mean()
    working = known & (weekday < 5) if (known & (weekday < 5)).any() else known
    basis = _extended_basis(outdoor_c, equal_count_knots(outdoor_c[working], min(SEGMENTS, working.sum() // 20)))
    curve = np.maximum(basis @ robust_solve(basis[working], measured[working]), floor)
    expected = np.full(len(measured), np.nan)
    for number in np.unique(weekday[known]):
        days = weekday == number
        own = days & known
        if number >= 5 and own.sum() > MIN_WEEKEND_DAYS and np.ptp(curve[own]) > floor:
            line = np.column_stack([curve, np.ones(len(curve))])
            expected[days] = line[days] @ robust_solve(line[own], measured[own])
        else:
            expected[days] = curve[days] * np.median(measured[own] / curve[own])
    return np.where(np.isfinite(outdoor_c), np.maximum(expected, floor), np.nan)


def _extended_basis(x: Floats, knots: Floats) -> Floats:
    """Like `hat_basis`, but the outer segments go on: the coldest days are often beyond the reference's."""
    basis = hat_basis(x, knots)
    if len(knots) > 1:
        for end, inner, beyond in ((0, 1, x < knots[0]), (-1, -2, x > knots[-1])):
            basis[beyond, inner] = (x[beyond] - knots[end]) / (knots[inner] - knots[end])
            basis[beyond, end] = 1 - basis[beyond, inner]
    return basis


def _study(history: History, channel: str) -> Study:
    measured, expected, outdoor_c = _days(history, channel)
    period = history.days_of(history.in_period)
    level = np.log(measured / expected)
    closed = period & _is_year_end(history.days)
    if np.isfinite(level[period & ~closed]).sum() >= _MIN_OPEN_DAYS:
        level[closed] = np.nan
    if not np.isfinite(level[period]).any():
        raise CannotJudge(f"no whole day with {noun(channel)} above zero in the period")
    if history.meter.kind in THERMAL_KINDS:
        _require_like_weather(outdoor_c[history.days_of(history.in_reference) & np.isfinite(level)], outdoor_c[period])
    first = np.flatnonzero(period)[0]
    day = np.arange(len(period))
    # Nothing after the period is used, unless it is the reference: a ranking must not change as later data arrive.
    level[(day > first) & ~period & ~history.days_of(history.in_reference)] = np.nan
    high = np.nanquantile(expected[history.days_of(history.in_reference)], 0.75)
    load = np.sqrt(expected * np.minimum(measured, expected)) / high
    days = pd.DataFrame({"level": level, "load": load, "outdoor_c": outdoor_c, "day": day})
    # A week that the period's end cuts becomes two.
    week = 2 * ((day - first) // 7) + period
    middle = days["level"].groupby(week).transform("median")
    days["load"] = days["load"].where(days["level"].notna(), 0)
    days["level"] = days["level"].clip(middle - DAY_CLIP, middle + DAY_CLIP) * days["load"]
    sums, means = days.groupby(week).sum(), days.groupby(week).mean()
    weeks = Weeks(
        means["day"].to_numpy(),
        means["outdoor_c"].to_numpy(),
        sums["load"].to_numpy() / 7,
        (sums["level"] / sums["load"]).where(sums["load"] > 7 * MIN_LOAD).to_numpy(),
        np.asarray(sums.index % 2 == 1),
    )
    known = np.isfinite(weeks.level)
    if not (known & weeks.in_period).any():
        raise CannotJudge("next to no load in the period")
    if (known & ~weeks.in_period).sum() < MIN_PAST_WEEKS:
        raise CannotJudge(f"fewer than {MIN_PAST_WEEKS} weeks with load outside the period")
    total = 24 * float(measured[period & np.isfinite(level)].sum())
    return Study(weeks, total, history.meter.kind in THERMAL_KINDS and not has_weather(history))


def _is_year_end(days: NDArray[np.datetime64]) -> Mask:
    """From 23 December to 2 January some buildings close and others do not, so the fleet cannot speak for one."""
    dates = pd.DatetimeIndex(days)
    return np.asarray(((dates.month == 12) & (dates.day >= 23)) | ((dates.month == 1) & (dates.day <= 2)))


def _require_like_weather(reference_c: Floats, period_c: Floats) -> None:
    """A curve carries some way into the cold, but cannot know where the heating stops."""
    if len(reference_c) >= _ALL_WEATHER_DAYS:
        return
    coldest_c, warmest_c = np.quantile(reference_c, [0.1, 0.9])
    if not coldest_c - _COLD_REACH_K <= np.nanmedian(period_c) <= warmest_c + _WARM_REACH_K:
        raise CannotJudge("the reference has too little weather like the period's")


def _fleet_level(studies: list[Study]) -> Floats:
    """The median meter's level in each week; NaN where too few meters have one."""
    levels = np.array([study.weeks.level for study in studies])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # weeks that no meter has
        return np.where(np.isfinite(levels).sum(axis=0) >= MIN_PEERS, np.nanmedian(levels, axis=0), np.nan)


def _judge(channels: dict[str, tuple[Study, Floats]]) -> Verdict:
    verdicts = {channel: _judge_channel(channel, *task) for channel, task in channels.items()}
    judged = {channel: verdict for channel, verdict in verdicts.items() if not verdict.cause}
    if not judged:
        return next(iter(verdicts.values()))
    flow, power = judged.get("flow_m3h"), judged.get("power_kw")
    improvement = None
    if flow and power and is_water_saving(flow.figures["change"], power.figures["change"]):
        judged["flow_m3h"] = flow.without_finding()
        if flow.score >= FINDING > power.score:
            saved = -flow.figures["change"]
            improvement = f"Improved: {saved * 100:.0f} % less water than its past suggests, for the energy"
    found = sorted((verdict for verdict in judged.values() if verdict.score >= FINDING), key=lambda v: -v.score)
    return worst_channel(judged)._replace(
        reasons=tuple(reason for verdict in found for reason in verdict.reasons),
        energy_kwh=next((verdict.energy_kwh for verdict in found if verdict.energy_kwh), None),
        excess_m3=next((verdict.excess_m3 for verdict in found if verdict.excess_m3), None),
        by_stake=all(verdict.figures["change"] > _LOST_SUPPLY_CHANGE for verdict in found),
        improvement=improvement,
    )


def _judge_channel(channel: str, study: Study, fleet_level: Floats) -> Verdict:
    weeks = study.weeks
    period = weeks.in_period & np.isfinite(weeks.level)
    with_fleet = np.isfinite(fleet_level[period]).all()
    if study.weatherless and not with_fleet:
        return Verdict(cause="no outdoor temperature, and too few meters like it to tell a change from the season")
    known = np.flatnonzero(np.isfinite(weeks.level))
    distance = np.where(weeks.in_period, 0, np.abs(weeks.middle_day - weeks.middle_day[period].mean()))
    known = known[np.argsort(distance[known], kind="stable")][: MAX_PAST_WEEKS + period.sum()]
    change, sigma = surprise(Weeks._make(part[known] for part in weeks), np.nan_to_num(fleet_level[known]) * with_fleet)
    excess = study.total * float(-np.expm1(-change))
    reason = (
        f"{describe(channel).label} is {abs(np.expm1(change)) * 100:.0f} % {'above' if change > 0 else 'below'} "
        f"what {'the fleet and its own past suggest' if with_fleet else 'its own past suggests'} for the period"
    )
    return Verdict(
        float(abs(np.expm1(change)) / np.hypot(np.expm1(NOTABLE_SIGMAS * sigma), NOTABLE_CHANGE)),
        (reason,),
        {"change": np.expm1(change), "uncertainty": sigma},
        energy_kwh=excess if channel == "power_kw" else None,
        excess_m3=excess if channel == "flow_m3h" else None,
        detail=np.exp(np.average(weeks.level[period], weights=weeks.load[period]) - change),
    )
