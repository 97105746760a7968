"""Turns stored hours into the arrays and days that learning works on, with faulty periods left out."""

from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.baseline.calendar import DAY_S, HOUR_S, Calendar
from agent.baseline.days import Day, Totals, day_of
from agent.baseline.regression import Floats
from agent.baseline.rows import CHANNELS, FLOW, LOADS, OUTDOOR, POWER, RESTING_KW, RETURN, SUPPLY, idle_kw, row_of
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
    start_s, table, flagged = _arrays(hours)
    # Of an hour that a clock step has repeated, the later one counts.
    order = np.argsort(start_s, kind="stable")
    start_s = start_s[order]
    wanted = (np.diff(start_s, append=np.inf) > 0) & (start_s >= request["from_s"]) & (start_s < request["to_s"])
    wanted &= np.isfinite(table[order, POWER])
    order, start_s = order[wanted], start_s[wanted]
    # A meter is often read for weeks before the plant is started.
    started = np.flatnonzero(np.abs(table[order, POWER]) > RESTING_KW)
    if not len(started):
        return None
    first = started[0] - started[0] % 24
    order, start_s = order[first:], start_s[first:]
    table = table[order]
    sound = ~flagged[order]
    for at, channel in enumerate(CHANNELS):
        _apply_verdicts(request["channels"][channel], channel, start_s, table[:, at], sound[:, at])
    size = np.abs(table[:, POWER])
    loaded = size[sound[:, POWER] & (size > RESTING_KW)]
    if not len(loaded):
        return None
    peak_kw = float(np.quantile(loaded, PEAK_QUANTILE))
    calendar = Calendar(find_timezone(request["timezone"]), frozenset(request["holidays"]))
    day, week_hour = _places(calendar, start_s)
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


def _arrays(hours: Sequence[Hour]) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The hours' starts, their rows, and which of their channels were outliers."""
    unusable = [nan] * (OUTDOOR + 1)
    outliers = [f"outlier:{channel}" for channel in CHANNELS]
    starts_s: list[int] = []
    values: list[float | None] = []  # flat: a list for each hour would keep the garbage collector busy
    flagged = np.zeros((len(hours), len(CHANNELS)), dtype=bool)
    for hour in hours:
        if hour.flags:
            flagged[len(starts_s)] = [name in hour.flags for name in outliers]
        starts_s.append(hour.start_s)
        values += row_of(hour) or unusable
    table = np.fromiter(values, float, len(values)).reshape(-1, len(unusable))
    return np.fromiter(starts_s, float, len(hours)), table, flagged


def _places(calendar: Calendar, start_s: Floats) -> tuple[Integers, Integers]:
    """`Calendar.place` of every hour, which needs asking only once a day."""
    utc_days, counts = np.unique(start_s // DAY_S, return_counts=True)
    offsets_s = [calendar.offset_s(int(utc_day)) for utc_day in utc_days.tolist()]
    day, hour = np.divmod((start_s + np.repeat(offsets_s, counts)).astype(np.int64) // HOUR_S, 24)
    days, position = np.unique(day, return_inverse=True)
    return day, np.array([calendar.first_week_hour(each) for each in days.tolist()])[position] + hour


def _days(day: Integers, table: Floats, idle_below_kw: float, kind: str) -> list[Day]:
    """`summarise` for all days at once."""
    known = np.isfinite(table[:, POWER])
    columns = table[known].T.copy()
    numbers, firsts = np.unique(day[known], return_index=True)
    given = np.isfinite(columns)
    values = np.where(given, columns, 0.0)
    size, flow = np.abs(values[POWER]), np.abs(values[FLOW])
    running = size > idle_below_kw
    with_supply, with_return = running & given[SUPPLY], running & given[RETURN]
    terms = {
        "hours": given[POWER],
        "kw": size,
        "kw_squares": size * size,
        "outdoor_hours": given[OUTDOOR],
        "outdoor_c": values[OUTDOOR],
        "running_hours": running,
        "running_kw": running * size,
        "export_hours": running & (values[POWER] < 0),
        "flow_hours": running & (flow > 0),
        "flow_m3h": running * flow,
        "supply_hours": with_supply,
        "supply_kw": with_supply * size,
        "supply_kw_c": with_supply * size * values[SUPPLY],
        "return_hours": with_return,
        "return_kw": with_return * size,
        "return_kw_c": with_return * size * values[RETURN],
    }
    sums = [np.add.reduceat(terms[name], firsts, dtype=float).tolist() for name in Totals._fields]
    days: list[Day] = []
    for number, totals in zip(numbers.tolist(), map(Totals, *sums), strict=True):
        days.append(day_of(number, totals, days[-1].walls if days else (), kind == "electricity"))
    return days
