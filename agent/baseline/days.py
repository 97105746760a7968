"""Sums up a day's hours into the few figures that drift is judged on."""

from collections.abc import Sequence
from math import cos, log, pi, sin, sqrt
from typing import NamedTuple

from agent.baseline.rows import FLOW, OUTDOOR, POWER, RETURN, SUPPLY, Row

MIN_HOURS = 18
MIN_RUNNING_HOURS = 4
MIN_OUTDOOR_HOURS = 12
YEAR_DAYS = 365.25
WALLS_FORGET_DAYS = 4


class Walls(NamedTuple):
    """The outdoor temperature that the building remembers."""

    day: int
    outdoor_c: float


class Day(NamedTuple):
    number: int
    load_kw: float | None  # the mean size of the power over all hours; None if too many are missing
    swing: float  # its standard deviation over its mean: small on a day when nobody came
    # Channels over the running hours (loads as logarithms), and what explains them. Empty but for the weather on a
    # day without load. Taking running hours alone makes a longer night stop no fall in power.
    figures: dict[str, float]
    walls: Sequence[float]  # `Walls` for the next day; empty until a day has had an outdoor temperature


class Totals(NamedTuple):
    """Sums over a day's hours. Powers are sizes, and from `running_hours` on only the hours with load count."""

    hours: float
    kw: float
    kw_squares: float
    outdoor_hours: float
    outdoor_c: float
    running_hours: float
    running_kw: float
    export_hours: float
    flow_hours: float
    flow_m3h: float
    supply_hours: float
    supply_kw: float
    supply_kw_c: float
    return_hours: float
    return_kw: float
    return_kw_c: float


def summarise(number: int, rows: Sequence[Row], idle_kw: float, walls: Sequence[float], may_export: bool) -> Day:
    sizes = [abs(row[POWER] or 0.0) for row in rows]
    outdoor = [value for row in rows if (value := row[OUTDOOR]) is not None]
    running = [(size, row) for size, row in zip(sizes, rows, strict=True) if size > idle_kw]
    flows = [abs(value) for _, row in running if (value := row[FLOW])]
    supplies = [(size, value) for size, row in running if (value := row[SUPPLY]) is not None]
    returns = [(size, value) for size, row in running if (value := row[RETURN]) is not None]
    totals = Totals(
        hours=len(rows),
        kw=sum(sizes),
        kw_squares=sum([size * size for size in sizes]),
        outdoor_hours=len(outdoor),
        outdoor_c=sum(outdoor),
        running_hours=len(running),
        running_kw=sum([size for size, _ in running]),
        export_hours=sum([(row[POWER] or 0.0) < 0 for _, row in running]),
        flow_hours=len(flows),
        flow_m3h=sum(flows),
        supply_hours=len(supplies),
        supply_kw=sum([size for size, _ in supplies]),
        supply_kw_c=sum([size * value for size, value in supplies]),
        return_hours=len(returns),
        return_kw=sum([size for size, _ in returns]),
        return_kw_c=sum([size * value for size, value in returns]),
    )
    return day_of(number, totals, walls, may_export)


def day_of(number: int, totals: Totals, walls: Sequence[float], may_export: bool) -> Day:
    figures = {}
    if totals.outdoor_hours >= MIN_OUTDOOR_HOURS:
        outdoor_c = totals.outdoor_c / totals.outdoor_hours
        before = Walls._make(walls) if walls else None  # a saved one is a list
        walls_c = before.outdoor_c if before and 0 < number - before.day <= WALLS_FORGET_DAYS else outdoor_c
        figures = {"outdoor_c": outdoor_c, "inertia_k": walls_c - outdoor_c}
        walls = Walls(number, (walls_c + outdoor_c) / 2)
    if totals.hours < MIN_HOURS:
        return Day(number, None, 0.0, figures, walls)
    load_kw = totals.kw / totals.hours
    # What is left of a load after the site's own generation says nothing about the load.
    if totals.running_hours < MIN_RUNNING_HOURS or (may_export and totals.export_hours):
        return Day(number, load_kw, 0.0, figures, walls)
    angle = 2 * pi * number / YEAR_DAYS
    figures["season_cos"], figures["season_sin"] = cos(angle), sin(angle)
    figures["duty"] = log(totals.running_hours / totals.hours)
    figures["power_kw"] = log(totals.running_kw / totals.running_hours)
    enough = 0.75 * totals.running_hours
    if totals.flow_hours >= enough:
        figures["flow_m3h"] = log(totals.flow_m3h / totals.flow_hours)
    if totals.supply_hours >= enough:
        figures["supply_c"] = totals.supply_kw_c / totals.supply_kw
    if totals.return_hours >= enough:
        figures["return_c"] = totals.return_kw_c / totals.return_kw
    variance = totals.kw_squares / totals.hours - load_kw**2
    return Day(number, load_kw, sqrt(max(variance, 0.0)) / load_kw, figures, walls)
