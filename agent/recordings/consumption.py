"""Tells a column of each interval's consumption from a column of counter readings."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import groupby, islice, pairwise
from statistics import median

RATES = {"energy_kwh": "power_kw", "cooling_energy_kwh": "power_kw", "volume_m3": "flow_m3h"}  # of the counters
JUDGED_ROWS = 20_000
RATED_ROWS = 500  # under load
LEAST_AGREEMENT, MOST_AGREEMENT = 0.75, 1.33  # of an amount with what the power or flow adds up to
OFTEN, NOW_AND_THEN = 0.25, 0.03  # shares of the changes that are falls
RESTART = 0.25  # a fall to less than this share may be a counter's new start,
RESTART_STEPS = 4  # if it then reads no more than this many of its larger steps,
MOST_RESTARTS = 0.1  # and if no more than this share of its changes are falls
FINE_STEP, COARSE_STEP = 0.003, 0.03  # as shares of the level
NET_STEP = 0.0005  # no load is this even, but a counter that runs backwards during export is
LONG_RISE = 12  # changes


def is_consumption(
    times_s: Sequence[float], values: Sequence[float], rates: Sequence[float] | None, expected: bool | None
) -> bool | None:
    """None where the values do not show it. `expected` is what the header suggests; that tips a close call."""
    if rates is not None and (verdict := _by_rates(times_s, values, rates)) is not None:
        return verdict
    # Zeros say nothing: a plant may be off, or a logger may have missed the counter.
    levels = _levels(value for value in values if abs(value) > 0)
    if len(levels) < 2:
        return None
    level = median(map(abs, levels))
    steps = sorted(abs(after - before) / level for before, after in pairwise(levels))
    falls = [(before, after) for before, after in pairwise(levels) if after < before]
    small_step, usual_step, large_step = (steps[quarters * len(steps) // 4] for quarters in (1, 2, 3))
    wanders = len(falls) > 1 and _wanders(levels)
    if usual_step < FINE_STEP:  # a net counter falls too, and so does a very even load
        return None if wanders else False
    if len(falls) >= OFTEN * len(steps) and expected is not False and small_step > COARSE_STEP:
        return True
    if wanders:
        fresh = RESTART_STEPS * level * large_step
        unexplained = sum(after > min(RESTART * before, fresh) for before, after in falls)
        are_restarts = len(falls) <= MOST_RESTARTS * len(steps) and unexplained < NOW_AND_THEN * len(steps)
        return None if are_restarts else True
    if len(steps) >= LONG_RISE or (not falls and usual_step < COARSE_STEP):
        return False
    return None


def share_of_falls(values: Sequence[float]) -> float:
    """Of the changes, those to zero included and the finest left out; 0 where there are too few to tell."""
    levels = _levels(value for value in values if not math.isnan(value))
    falls = sum(before - after > NET_STEP * abs(before) for before, after in pairwise(levels))
    return falls / (len(levels) - 1) if falls > 1 else 0.0


def _levels(values: Iterable[float]) -> list[float]:
    """The first values, without those that repeat the one before."""
    return [level for level, _ in islice(groupby(values), JUDGED_ROWS)]


def _by_rates(times_s: Sequence[float], values: Sequence[float], rates: Sequence[float]) -> bool | None:
    """Whether it is the values or their growth that the power or the flow bears out, in most rows."""
    as_values = as_growth = judged = 0
    for row in range(min(len(values) - 1, JUDGED_ROWS)):
        if judged == RATED_ROWS:
            break
        amount = abs(rates[row]) * (times_s[row + 1] - times_s[row]) / 3600
        if amount > 0 and not math.isnan(growth := abs(values[row + 1] - values[row])):
            judged += 1
            as_values += LEAST_AGREEMENT < values[row] / amount < MOST_AGREEMENT
            as_growth += LEAST_AGREEMENT < growth / amount < MOST_AGREEMENT
    return None if 2 * max(as_values, as_growth) <= judged or as_values == as_growth else as_values > as_growth


def _wanders(levels: list[float]) -> bool:
    """Most of a counter's readings lie on one rising line, whatever its glitches; about 2√n of n random values do."""
    rising: list[float] = []
    for level in levels:
        place = bisect_left(rising, level)
        rising[place : place + 1] = [level]
    count = len(levels)
    return len(rising) <= min(0.6 * count, max(2.5 * math.sqrt(count), 0.3 * count))
