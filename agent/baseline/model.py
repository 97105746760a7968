"""Evaluates a learned model, which is a small table of JSON values. docs/methods/baseline.md describes its parts."""

from bisect import bisect
from typing import NamedTuple

from agent.baseline.calendar import weekday
from agent.baseline.days import Day
from agent.messages import Json

FORMAT = 1
LOADED_SHARE = 0.25  # of the load on a peak day; below it, days are too erratic to judge
FULL_SHARE = 0.5  # from here the plant has no choice but to run
CLOSED_SWING = 0.5  # of the weekday's usual swing
WORKING_SWING = 1.5  # times the swing of the calmest weekday

Curve = list[list[float]]  # knots, and the values at them


class Band(NamedTuple):
    expected: float
    low: float
    high: float


class Verdict(NamedTuple):
    """One day of one channel; loads are logarithms."""

    value: float
    expected: float
    tolerance: float


def at(curve: Curve, x: float) -> float:
    """Straight between the knots, level beyond them."""
    knots, values = curve
    right = bisect(knots, x)
    if right == 0 or right == len(knots):
        return values[-1] if right else values[0]
    left = right - 1
    return values[left] + (values[right] - values[left]) * (x - knots[left]) / (knots[right] - knots[left])


def hourly_band(model: Json, channel: str, week_hour: int, outdoor_c: float) -> Band | None:
    """None in weather that the channel has not been seen in."""
    learned = model["hourly"].get(channel)
    if not learned or not learned["range"][0] <= outdoor_c <= learned["range"][1]:
        return None
    return _band(learned["levels"][int(model["schedule"][week_hour])], outdoor_c)


def widest_band(model: Json, channel: str, outdoor_c: float) -> tuple[float, float]:
    """What is usual at some hour of the week: a closed day or a late evening is no fault."""
    bands = [_band(level, outdoor_c) for level in model["hourly"][channel]["levels"]]
    return min(band.low for band in bands), max(band.high for band in bands)


def knows_weather(model: Json, day_mean_c: float) -> bool:
    weather = model["weather"]
    return bool(weather and weather["range"][0] <= day_mean_c <= weather["range"][1])


def load_share(model: Json, day_mean_c: float) -> float:
    """The usual load of a day in this weather, over that of a peak day."""
    return at(model["weather"]["load_share"], day_mean_c)


def judge_day(model: Json, channel: str, day: Day, least_tolerance: float) -> Verdict | None:
    """None without load, in unknown weather, and on a working day when the building was evidently closed."""
    learned, figures = model["daily"].get(channel), day.figures
    if not learned or day.load_kw is None or not all(name in figures for name in (channel, *learned["slopes"])):
        return None
    driver = figures.get(learned["driver"]) if learned["driver"] else 0.0
    if driver is None or not learned["range"][0] <= driver <= learned["range"][1]:
        return None
    share = seen_share = day.load_kw / model["peak_day_kw"]
    if learned["driver"] == "outdoor_c":
        share = load_share(model, driver)
    elif not learned["driver"]:
        share = 1.0
    # In mild weather, switching the heating off is as normal as leaving it on.
    if share < LOADED_SHARE or (share < FULL_SHARE and seen_share < LOADED_SHARE):
        return None
    swings, today = model["swings"], weekday(day.number)
    if swings[today] > WORKING_SWING * min(swings) and day.swing < CLOSED_SWING * swings[today]:
        return None
    expected = at(learned["curve"], driver) + learned["weekdays"][today]
    expected += sum(slope * figures[name] for name, slope in learned["slopes"].items())
    # Sun and habits move the load by about as many kilowatts on a mild day as on a cold one.
    widening = learned["caution"] * max(1.0, FULL_SHARE / share)
    return Verdict(figures[channel], expected, max(least_tolerance, learned["wander"]) * widening)


def _band(level: Json, outdoor_c: float) -> Band:
    expected = at(level["curve"], outdoor_c)
    return Band(expected, expected + at(level["below"], outdoor_c), expected + at(level["above"], outdoor_c))
