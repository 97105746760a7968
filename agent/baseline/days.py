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


class Day(NamedTuple):
    number: int
    load_kw: float | None  # the mean size of the power over all hours; None if too many are missing
    swing: float  # its standard deviation over its mean: small on a day when nobody came
    # Channels over the running hours (loads as logarithms), and what explains them. Empty but for the weather on a
    # day without load. Taking running hours alone makes a longer night stop no fall in power.
    figures: dict[str, float]
    walls: list[float]  # the day's number and the temperature that the building remembers, for the next day


def summarise(number: int, rows: Sequence[Row], idle_kw: float, walls: list[float], may_export: bool) -> Day:
    figures = {}
    outdoor = [value for row in rows if (value := row[OUTDOOR]) is not None]
    if len(outdoor) >= MIN_OUTDOOR_HOURS:
        outdoor_c = sum(outdoor) / len(outdoor)
        walls_c = walls[1] if walls and 0 < number - walls[0] <= WALLS_FORGET_DAYS else outdoor_c
        figures = {"outdoor_c": outdoor_c, "inertia_k": walls_c - outdoor_c}
        walls = [number, (walls_c + outdoor_c) / 2]
    if len(rows) < MIN_HOURS:
        return Day(number, None, 0.0, figures, walls)
    sizes = [abs(row[POWER] or 0.0) for row in rows]
    load_kw = sum(sizes) / len(sizes)
    running = [(size, row) for size, row in zip(sizes, rows, strict=True) if size > idle_kw]
    # What is left of a load after the site's own generation says nothing about the load.
    if len(running) < MIN_RUNNING_HOURS or (may_export and any((row[POWER] or 0.0) < 0 for _, row in running)):
        return Day(number, load_kw, 0.0, figures, walls)
    angle = 2 * pi * number / YEAR_DAYS
    figures["season_cos"], figures["season_sin"] = cos(angle), sin(angle)
    figures["duty"] = log(len(running) / len(rows))
    figures["power_kw"] = log(sum([size for size, _ in running]) / len(running))
    enough = 0.75 * len(running)
    flows = [abs(value) for _, row in running if (value := row[FLOW])]
    if len(flows) >= enough:
        figures["flow_m3h"] = log(sum(flows) / len(flows))
    for channel, at in (("supply_c", SUPPLY), ("return_c", RETURN)):
        total = weight = count = 0.0
        for size, row in running:
            if (value := row[at]) is not None:
                total, weight, count = total + size * value, weight + size, count + 1
        if count >= enough:
            figures[channel] = total / weight
    variance = sum([size * size for size in sizes]) / len(sizes) - load_kw**2
    return Day(number, load_kw, sqrt(max(variance, 0.0)) / load_kw, figures, walls)
