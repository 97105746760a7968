"""Finds the day on which a substation's cooling last changed for good, as by a fault or a repair."""

from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats

_MIN_DAYS = 3  # on each side
_MIN_STEP = 0.08  # of the target
_COMPARED_DAYS = 28  # after the step
_LIKE_DAYS = 5  # the earlier days that each of them is compared with
_LIKE_K = 3.0  # how far apart the outdoor temperatures of like days may be
_AGREEING_SHARE = 0.85  # of the days after the step, which must show half of it
_SUDDEN_SHARE = 0.7  # of the step, between the days just before and just after it
_WEEK_DAYS = 7


class Step(NamedTuple):
    day: int  # the first one after it
    size: float  # as a share of the target; positive for an improvement
    before: float  # the level that it left


def last_step(attained: Floats, outdoor_c: Floats) -> Step | None:
    """`attained` is each day's cooling less its target, as a share, and NaN where unknown.

    Splits the days where their means differ most, then the later part again, and keeps the last split that holds.
    """
    days = np.flatnonzero(np.isfinite(attained) & np.isfinite(outdoor_c))
    attained, outdoor_c = attained[days], outdoor_c[days]
    step, since, split = None, 0, 0
    while len(days) - split >= 2 * _MIN_DAYS:
        split += _best_split(attained[split:])
        if size := _size(attained[since:], outdoor_c[since:], split - since):
            after = float(np.median(attained[split : split + _COMPARED_DAYS]))
            step, since = Step(int(days[split]), size, after - size), split
    return step


def _best_split(values: Floats) -> int:
    before = np.arange(_MIN_DAYS, len(values) - _MIN_DAYS + 1)
    sums = np.cumsum(values - values.mean())[before - 1]
    return int(before[np.argmax(sums**2 / (before * (len(values) - before)))])


def _size(attained: Floats, outdoor_c: Floats, split: int) -> float:
    """How far the days after the split differ from earlier days of like weather; 0 if that is no lasting step."""
    before, after = attained[:split], attained[split : split + _COMPARED_DAYS]
    apart_k = np.abs(outdoor_c[split : split + _COMPARED_DAYS, None] - outdoor_c[:split])
    age = np.arange(split, 0, -1)
    # Of the days with like weather the latest count; failing those, the nearest in temperature.
    like = np.lexsort((np.broadcast_to(age, apart_k.shape), np.maximum(apart_k, _LIKE_K / 2)))[:, :_LIKE_DAYS]
    changes = after - np.median(before[like], axis=1)
    size = float(np.median(changes))
    if abs(size) < _MIN_STEP or np.mean(changes / size > 0.5) < _AGREEING_SHARE:
        return 0.0
    sign = np.sign(size)
    if len(after) < _WEEK_DAYS and min(after * sign) <= np.quantile(before[-_COMPARED_DAYS:] * sign, 0.9):
        return 0.0  # a fault that comes and goes has had such days before
    if np.median(np.take_along_axis(apart_k, like, axis=1)) <= _LIKE_K:
        return size
    # No earlier days had such weather. Only a sudden step in steady weather is not the heating season's start or end.
    sudden = (np.median(after[:_MIN_DAYS]) - np.median(before[-_MIN_DAYS:])) / size > _SUDDEN_SHARE
    turn_k = outdoor_c[split : split + _WEEK_DAYS].mean() - outdoor_c[:split][-_WEEK_DAYS:].mean()
    return size if sudden and abs(turn_k) <= _LIKE_K else 0.0
