"""Turns stored hours into the arrays and days that learning works on, with faulty periods left out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.baseline.calendar import Calendar
from agent.baseline.days import Day, summarise
from agent.baseline.regression import Floats
from agent.baseline.rows import CHANNELS, LOADS, POWER, RESTING_KW, idle_kw, row_of
from agent.baseline.schedule import Integers
from agent.config.file import find_timezone
from agent.messages import Hour, Json

PEAK_QUANTILE = 0.95


class History(NamedTuple):
    """Values are as they would be without the accepted changes."""

    start_s: Floats
    day: Integers
    week_hour: Integers
    table: Floats  # a row an hour, with NaN for what is missing or was faulty
    running: NDArray[np.bool_]
    peak_kw: float
    days: list[Day]  # holidays are left out


def read_history(request: Json, hours: Sequence[Hour]) -> History | None:
    """None if the plant has never run."""
    from_s, to_s = request["from_s"], request["to_s"]
    # Of an hour that a clock step has repeated, the later one counts.
    by_start = {hour.start_s: hour for hour in hours if from_s <= hour.start_s < to_s}
    usable = [(by_start[start_s], row) for start_s in sorted(by_start) if (row := row_of(by_start[start_s]))]
    # A meter is often read for weeks before the plant is started.
    started = next((at for at, (_, row) in enumerate(usable) if abs(row[POWER] or 0.0) > RESTING_KW), len(usable))
    del usable[: started - started % 24]
    if not usable:
        return None
    start_s = np.array([hour.start_s for hour, _ in usable], dtype=float)
    table = np.array([row for _, row in usable], dtype=float)
    flagged = [(number, hour.flags) for number, (hour, _) in enumerate(usable) if hour.flags]
    sound = np.ones((len(table), len(CHANNELS)), dtype=bool)
    for at, channel in enumerate(CHANNELS):
        sound[[number for number, flags in flagged if f"outlier:{channel}" in flags], at] = False
        _apply_verdicts(request["channels"][channel], channel, start_s, table[:, at], sound[:, at])
    size = np.abs(table[:, POWER])
    loaded = size[sound[:, POWER] & (size > RESTING_KW)]
    if not len(loaded):
        return None
    peak_kw = float(np.quantile(loaded, PEAK_QUANTILE))
    calendar = Calendar(find_timezone(request["timezone"]), frozenset(request["holidays"]))
    places = [calendar.place(hour.start_s) for hour, _ in usable]
    day, week_hour = (np.array(column) for column in zip(*places, strict=True))
    # Where the power was wrong, so may be all that goes with it.
    table[:, : len(CHANNELS)][~(sound & sound[:, [POWER]])] = np.nan
    days = _days(day, table, idle_kw(peak_kw), request["kind"])
    days = [each for each in days if not calendar.is_holiday(each.number)]
    return History(start_s, day, week_hour, table, sound[:, POWER] & (size > idle_kw(peak_kw)), peak_kw, days)


def _apply_verdicts(verdicts: Json, channel: str, start_s: Floats, values: Floats, sound: NDArray[np.bool_]) -> None:
    for since_s, accepted_s, shift in verdicts["changes"]:
        after = start_s >= since_s
        values[after] = values[after] * np.exp(-shift) if channel in LOADS else values[after] - shift
        sound |= after & (start_s < accepted_s)
    for from_s, to_s in verdicts["faulty"]:
        sound &= (start_s < from_s) | (start_s >= to_s)


def _days(day: Integers, table: Floats, idle_below_kw: float, kind: str) -> list[Day]:
    known = np.isfinite(table[:, POWER])
    rows = np.where(np.isnan(table), None, table)[known].tolist()  # type: ignore[call-overload]
    numbers, firsts = np.unique(day[known], return_index=True)
    days: list[Day] = []
    for number, first, end in zip(numbers.tolist(), firsts, [*firsts[1:], len(rows)], strict=True):
        walls = days[-1].walls if days else []
        days.append(summarise(number, rows[first:end], idle_below_kw, walls, kind == "electricity"))
    return days
