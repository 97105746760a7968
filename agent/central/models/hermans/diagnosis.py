"""Reads the ensemble: an abrupt fault, a gradual drift, or a badly trained member (figure 4)."""

from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.central.models.hermans.ensemble import Member

WARNS = 1.0
QUIET = 0.6
MIN_LONELY_DAYS = 7
STAGGER_DAYS = 14  # onsets further apart than this are not one event
LOOK_BACK_DAYS = 60
RISE_DAYS = (1, 3, 7, 14, 21, 30, 45, 60, 90, 120, 180)
ABRUPT_DAYS = 7
SUDDEN_DAYS = 3  # so quick a rise is abrupt even if the members began to warn one by one
MIN_DAYS_A_SIDE = 2
RAMP_COST_DAYS = 4  # a ramp has a parameter more than a step, and must fit better by so many days' misfit


class Change(NamedTuple):
    abrupt: bool
    day: int  # of the history, on which it began


def badly_trained(levels: Floats) -> list[int]:
    """The members that mostly warn while the one before and the one after are both quiet. Levels are [member, day]."""
    found = []
    for index in range(1, len(levels) - 1):
        before, own, after = levels[index - 1 : index + 2]
        warns = (own >= WARNS) & np.isfinite(before + after)
        lonely = warns & (before < QUIET) & (after < QUIET)
        if lonely.sum() >= MIN_LONELY_DAYS and 2 * lonely.sum() > warns.sum():
            found.append(index)
    return found


def onset(levels: Floats, day: int) -> int | None:
    """The first day of a member's warning that lasts until `day`."""
    if not levels[day] >= WARNS:
        return None
    quiet = max(np.flatnonzero(levels[:day] < QUIET), default=-1)
    return int(quiet + 1 + np.argmax(levels[quiet + 1 :] >= WARNS))


def staggered(levels: Floats, day: int) -> bool:
    """Whether members that were already watching began to warn weeks apart, the older first, as a drift makes them."""
    onsets = [onset(own, day) for own in levels]
    first = min((start for start in onsets if start is not None), default=day)
    watching = [day if start is None else start for start, own in zip(onsets, levels, strict=True) if own[first] >= 0]
    return len(watching) > 1 and watching == sorted(watching) and watching[-1] - watching[0] > STAGGER_DAYS


def diagnose(judge: Member, levels: Floats, day: int) -> Change:
    """Of the judge's warning on that day. Levels are those of the well-trained members.

    Members with nearly the same window agree even on a drift, so then the rise of the error decides.
    """
    first = onset(judge.warning_levels(), day) or day
    start, rise_days = fit_rise(judge, max(0, first - LOOK_BACK_DAYS), day)
    return Change(rise_days <= (SUDDEN_DAYS if staggered(levels, day) else ABRUPT_DAYS), min(start, first))


def fit_rise(member: Member, first: int, last: int) -> tuple[int, int]:
    """The start and the length of the ramp between two levels that best fits the daily relative error."""
    known = np.isfinite(member.error)
    # In bounds, so that mild days and start-up hours count for little.
    load = np.where(known, np.abs(member.expected) / member.bound, 0).reshape(-1, 24).sum(axis=1)
    error = np.where(known, member.error / member.bound, 0).reshape(-1, 24).sum(axis=1)
    days = first + np.flatnonzero(load[first : last + 1] > 0)
    if len(days) <= 2 * MIN_DAYS_A_SIDE:
        return last, 1
    level, weights = error[days] / load[days], load[days] ** 2 / (load[days] ** 2).sum()
    level -= weights @ level
    starts = days[MIN_DAYS_A_SIDE : 1 - MIN_DAYS_A_SIDE]
    misfits = []
    for rise_days in RISE_DAYS:
        ramps = np.clip((days - starts[:, None] + 1) / rise_days, 0, 1)
        ramps -= (ramps @ weights)[:, None]
        misfit = weights @ level**2 - (ramps @ (weights * level)) ** 2 / (ramps**2 @ weights)
        if rise_days > 1:
            misfit = np.where(last - starts >= ABRUPT_DAYS, misfit * (1 + RAMP_COST_DAYS / len(days)), np.inf)
        misfits.append(misfit)
    rise, start = np.unravel_index(np.argmin(misfits), (len(misfits), len(starts)))
    return int(starts[start]), RISE_DAYS[rise]
