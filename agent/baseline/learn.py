"""Fits a meter's model to its stored hours. The agent runs this in a child process, since it needs numpy."""

from collections.abc import Sequence

import numpy as np

from agent.baseline import learn_days, learn_hours
from agent.baseline.days import Day
from agent.baseline.history import PEAK_QUANTILE, History, read_history
from agent.baseline.model import FORMAT, FULL_SHARE, at
from agent.baseline.rows import CHANNELS, LOADS, idle_kw
from agent.messages import Hour, Json


def fit(request: Json, hours: Sequence[Hour]) -> Json | None:
    """Answers `Baseline.take_fit_request`; None while there are too few days under load."""
    history = read_history(request, hours)
    if history is None:
        return None
    kind, least_days, days = request["kind"], request["learn_days"], history.days
    loads_kw = [day.load_kw for day in days if day.load_kw and day.load_kw > idle_kw(history.peak_kw)]
    if len(loads_kw) < least_days:
        return None
    peak_day_kw = float(np.quantile(loads_kw, PEAK_QUANTILE))
    weather = learn_days.learn_weather(days, peak_day_kw, kind, least_days)
    schedule = learn_hours.learn_schedule(history, kind)
    channels = [channel for at, channel in enumerate(CHANNELS) if np.isfinite(history.table[:, at]).any()]
    daily = {
        channel: learn_days.learn_channel(days, channel, driver, peak_day_kw, least_days)
        for channel, driver in _drivers(kind, days, weather).items()
    }
    for learned in daily.values():
        if learned and weather and learned["driver"] == "outdoor_c":
            low, high = zip(learned["range"], weather["range"], strict=True)
            learned["range"] = [max(low), min(high)]
    return {
        "format": FORMAT,
        "kind": kind,
        "generation": request["generation"],
        "days_seen": request["days_seen"],
        "days": len(loads_kw),
        "peak_day_kw": peak_day_kw,
        **_load_limits(history),
        "weather": weather,
        "schedule": "".join(map(str, schedule)),
        "hourly": _known({name: learn_hours.learn_bands(history, name, schedule) for name in channels if weather}),
        "weekly": _known({name: learn_hours.learn_weekly_reach(history, name) for name in channels}),
        "daily": _known(daily),
        "swings": learn_days.learn_swings(days),
        "pause_hours": learn_hours.learn_pause_hours(history, _busy_days(days, weather, peak_day_kw)),
        "working_temperatures": learn_hours.learn_working_temperatures(history),
    }


def _drivers(kind: str, days: list[Day], weather: Json | None) -> dict[str, str]:
    """The channels that drift can be judged on, and what each mainly follows."""
    if weather and any("outdoor_c" in day.figures for day in days[-7:]):
        return dict.fromkeys(CHANNELS, "outdoor_c")
    # Without the weather, a heat load that drifts looks like a change of season.
    return {"power_kw": ""} if kind == "electricity" else {"return_c": "power_kw"}


def _load_limits(history: History) -> Json:
    peaks, never_negative = {"power_kw": history.peak_kw}, []
    for column, channel in zip(history.table.T, LOADS, strict=False):
        values = column[history.running & np.isfinite(column)]
        if len(values):
            peaks.setdefault(channel, float(np.quantile(np.abs(values), PEAK_QUANTILE)))
            never_negative += [channel] if values.min() >= 0 else []
    return {"peaks": peaks, "never_negative": never_negative}


def _busy_days(days: list[Day], weather: Json | None, peak_day_kw: float) -> list[int]:
    """Days whose weather, or else whose past week, calls for much load."""
    busy = []
    for position, day in enumerate(days):
        if weather and "outdoor_c" in day.figures:
            share = at(weather["load_share"], day.figures["outdoor_c"])
        else:
            week = days[max(0, position - 7) : position + 1]
            share = sum(each.load_kw or 0.0 for each in week) / len(week) / peak_day_kw
        if share >= FULL_SHARE:
            busy.append(day.number)
    return busy


def _known(parts: Json) -> Json:
    return {channel: part for channel, part in parts.items() if part is not None}
