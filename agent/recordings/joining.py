"""Puts series that each have their own times into common rows."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

from agent.channels import COUNTERS
from agent.recordings.recording import usual_interval_s

SAME_READOUT_S, SAME_READOUT_SHARE = 5.0, 0.1  # values this near in time, and in share of the step, make one row
LONGEST_HOLD_S = 86400.0
STEPS_S = (1, 5, 10, 30, 60, 300, 600, 900, 1800, 3600)
MOST_ROWS_A_CHANGE = 100


class Joined(NamedTuple):
    times_s: Sequence[float]
    columns: list[Sequence[float]]  # one for each series


class Series(NamedTuple):
    channel: str
    times_s: Sequence[float]
    values: Sequence[float]


def join_samples(series: list[Series]) -> Joined:
    """A row for each readout."""
    return join_times(series, _same_readout_s(_fastest_step_s(series)))


def join_times(series: list[Series], near_s: float = 0.0) -> Joined:
    """Times up to `near_s` apart share a row. Of a series' values in one row, the last is kept."""
    times_s, row_at = array("d"), {}
    for time_s in sorted(set(chain.from_iterable(one.times_s for one in series))):
        if not times_s or time_s - times_s[-1] > near_s:
            times_s.append(time_s)
        row_at[time_s] = len(times_s) - 1
    columns: list[Sequence[float]] = []
    for one in series:
        columns.append(column := array("d", [math.nan]) * len(times_s))
        for time_s, value in zip(one.times_s, one.values, strict=True):
            column[row_at[time_s]] = value
    return Joined(times_s, columns)


def join_changes(series: list[Series]) -> Joined:
    """Each value holds until the next. The rows are evenly spaced, with a gauge's mean and a counter's reading."""
    all_times_s = sorted(chain.from_iterable(one.times_s for one in series))
    if not all_times_s:
        return join_samples(series)
    # One row's date may be far off, so only the time in which some value holds is counted.
    held_s = sum(min(later - earlier, LONGEST_HOLD_S) for earlier, later in pairwise(all_times_s))
    least_s = max(0.9 * _fastest_step_s(series), held_s / len(all_times_s) / MOST_ROWS_A_CHANGE)
    if least_s > STEPS_S[-1] * 2:
        return join_samples(series)
    step_s = next((step_s for step_s in STEPS_S if step_s >= least_s), STEPS_S[-1])
    end_s = _snapped(all_times_s[-1], step_s) // step_s * step_s + step_s
    return join_times([_on_even_steps(one, step_s, end_s) for one in series])


def _on_even_steps(series: Series, step_s: int, end_s: float) -> Series:
    by_time = _readings(series, step_s, end_s) if series.channel in COUNTERS else _means(series, step_s, end_s)
    return Series(series.channel, array("d", by_time), array("d", by_time.values()))


def _same_readout_s(step_s: float) -> float:
    return min(SAME_READOUT_S, SAME_READOUT_SHARE * step_s)


def _fastest_step_s(series: list[Series]) -> float:
    return min(usual_interval_s(one.times_s) for one in series)


def _snapped(time_s: float, step_s: int) -> float:
    nearest_s = round(time_s / step_s) * step_s
    return nearest_s if abs(time_s - nearest_s) <= _same_readout_s(step_s) else time_s


def _spans(series: Series, step_s: int, end_s: float) -> Iterator[tuple[float, float, float]]:
    """Each value, with the times from and until which it holds."""
    times_s = [*(_snapped(time_s, step_s) for time_s in series.times_s), end_s]
    for value, (from_s, to_s) in zip(series.values, pairwise(times_s), strict=True):
        if not math.isnan(value):
            yield value, from_s, min(to_s, from_s + LONGEST_HOLD_S)


def _means(series: Series, step_s: int, end_s: float) -> dict[float, float]:
    totals: dict[float, float] = defaultdict(float)
    covered_s: dict[float, float] = defaultdict(float)
    for value, from_s, to_s in _spans(series, step_s, end_s):
        for start_s in range(int(from_s // step_s) * step_s, math.ceil(to_s), step_s):
            seconds = min(to_s, start_s + step_s) - max(from_s, start_s)
            totals[start_s] += value * seconds
            covered_s[start_s] += seconds
    return {start_s: round(totals[start_s] / seconds, 9) for start_s, seconds in covered_s.items() if seconds > 0}


def _readings(series: Series, step_s: int, end_s: float) -> dict[float, float]:
    """The first reading moves back to a row and each later one forward, so that no growth is lost."""
    readings: dict[float, float] = {}
    for value, from_s, to_s in _spans(series, step_s, end_s):
        if not readings:
            readings[from_s // step_s * step_s] = value
        next_s = math.ceil(from_s / step_s) * step_s
        readings |= dict.fromkeys(range(next_s, max(next_s + 1, math.ceil(to_s)), step_s), value)
    return readings
