"""How long each row of a recording lasts."""

import math
from array import array
from bisect import bisect_left, bisect_right
from calendar import monthrange
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from statistics import median_low

from agent.recordings.recording import DEFAULT_INTERVAL_S

HOUR_S, DAY_S = 3600, 86400
GAP_STEPS = 1.5  # a step longer than this many usual ones holds a gap
NEIGHBOURS = 4  # on each side; a logger's interval may change along a file
SAME_STEP = 0.1  # the share by which steps of one pace may differ, as months do
_LAST_INCLUDED_S = (1, 60, DAY_S)  # as in 00:00 to 00:59, or 1 to 31 January


def lengths_from_steps(times_s: Sequence[float], backwards: bool, zone: tzinfo | None) -> "array[float]":
    """The step to the next row, or `backwards` from the row before; beside a gap, the usual step there."""
    ordered_s = times_s[::-1] if backwards else times_s
    steps_s = [abs(later - earlier) for earlier, later in pairwise(ordered_s)]
    lengths_s = array("d")
    for row, time_s in enumerate(ordered_s):
        step_s = steps_s[row] if row < len(steps_s) else math.inf
        if row == 0 or step_s != lengths_s[-1]:  # a step like the one before needs no look
            usual_s = median_low(steps_s[max(0, row - NEIGHBOURS) : row + NEIGHBOURS + 1] or [DEFAULT_INTERVAL_S])
            if step_s > GAP_STEPS * usual_s:
                step_s = _by_calendar(time_s, usual_s, -1 if backwards else 1, zone or UTC)
        lengths_s.append(step_s)
    return lengths_s[::-1] if backwards else lengths_s


def lengths_as_stated(times_s: Sequence[float], stated_s: Sequence[float], zone: tzinfo | None) -> "array[float]":
    """With the last second, minute or day that an end may include; no interval reaches into the next."""
    steps_s = [later - earlier for earlier, later in pairwise(times_s)]
    left_s = [step_s - length_s for step_s, length_s in zip(steps_s, stated_s, strict=False) if length_s >= 0]
    included_s = median_low(left_s) if left_s and median_low(left_s) in _LAST_INCLUDED_S else 0
    rows = zip(stated_s, [*steps_s, math.inf], lengths_from_steps(times_s, False, zone), strict=True)
    return array("d", (min(stated + included_s, step) if stated > 0 else usual for stated, step, usual in rows))


def lengths_of_amounts(
    times_s: Sequence[float], lengths_s: Sequence[float], rows: list[int], backwards: bool, zone: tzinfo | None
) -> Sequence[float]:
    """The rows' lengths, made longer for the `rows` with an amount if those keep a slower pace of their own.

    So an hour's energy among quarter-hourly temperatures lasts an hour. Blanks at odd times are only missing values.
    """
    own_times_s = [times_s[row] for row in rows]
    steps_s = [later - earlier for earlier, later in pairwise(own_times_s)]
    if len(steps_s) < 2 or (usual_s := median_low(steps_s)) <= GAP_STEPS * median_low(lengths_s):
        return lengths_s
    if sum(is_same_step(step_s, usual_s) for step_s in steps_s) < 0.75 * len(steps_s):
        return lengths_s
    longer_s = array("d", lengths_s)
    for row, length_s in zip(rows, lengths_from_steps(own_times_s, backwards, zone), strict=True):
        longer_s[row] = length_s
    return longer_s


def spread_amounts(
    times_s: Sequence[float], amounts: Sequence[float], rows: list[int], backwards: bool, zone: tzinfo | None
) -> Sequence[float] | None:
    """The amounts shared out by time among the `rows` that they span. None if they keep those rows' pace."""
    rows_s = [times_s[row] for row in rows]
    lengths_s = lengths_from_steps(rows_s, backwards, zone)
    own = [place for place, row in enumerate(rows) if not math.isnan(amounts[row])]
    spans_s = lengths_of_amounts(rows_s, lengths_s, own, backwards, zone)
    if spans_s is lengths_s:
        return None
    spread = array("d", [math.nan]) * len(amounts)
    for place in own:
        if backwards:
            spanned = range(bisect_right(rows_s, rows_s[place] - spans_s[place]), place + 1)
        else:
            spanned = range(place, bisect_left(rows_s, rows_s[place] + spans_s[place]))
        total_s = sum(lengths_s[each] for each in spanned)
        for each in spanned:
            spread[rows[each]] = amounts[rows[place]] * lengths_s[each] / total_s
    return spread


def is_same_step(step_s: float, usual_s: float) -> bool:
    return abs(step_s - usual_s) <= SAME_STEP * usual_s


def ends_whole(unit_s: int, times_s: Sequence[float], zone: tzinfo | None) -> bool:
    """An export of whole days or hours that stamps each interval's end begins one step into one and stops on one."""
    if len(times_s) < 4 or not 60 <= (step_s := times_s[1] - times_s[0]) <= min(HOUR_S, unit_s / 2):
        return False
    edges = (datetime.fromtimestamp(time_s, zone or UTC) for time_s in (times_s[0] - step_s, times_s[-1]))
    return not any((HOUR_S * edge.hour + 60 * edge.minute + edge.second) % unit_s for edge in edges)


def _by_calendar(time_s: float, usual_s: float, direction: int, zone: tzinfo) -> float:
    """Months differ in length, and so do days when the clocks change."""
    if usual_s < DAY_S - HOUR_S:
        return usual_s
    moment, days = datetime.fromtimestamp(time_s, zone), round(usual_s / DAY_S)
    if 28 <= days <= 31:
        middle = moment + timedelta(days=14 * direction)
        days = monthrange(middle.year, middle.month)[1]
    return abs((moment + timedelta(days=days * direction)).timestamp() - time_s)
