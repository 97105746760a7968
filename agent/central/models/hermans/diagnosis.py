"""Reads the ensemble: an abrupt fault, a gradual drift, or a badly trained member (figure 4)."""

from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.central.models.hermans.ensemble import Member

ALARM_SHARE = 0.25  # of a week's hours above the bound, where 0.05 is normal
QUIET_SHARE = 0.15
MIN_LONELY_DAYS = 7
STAGGER_DAYS = 14  # onsets further apart than this are not one event
LOOK_BACK_DAYS = 60
RISE_DAYS = (1, 3, 7, 14, 21, 30, 45, 60, 90, 120, 180)
ABRUPT_DAYS = 7
MIN_DAYS_A_SIDE = 2


class Change(NamedTuple):
    abrupt: bool
    day: int  # of the history, on which it began


def badly_trained(shares: Floats) -> list[int]:
    """The members that mostly warn while the one before and the one after are both quiet. Shares are [member, day]."""
    found = []
    for index in range(1, len(shares) - 1):
        before, own, after = shares[index - 1 : index + 2]
        warns = (own >= ALARM_SHARE) & np.isfinite(before + after)
        lonely = warns & (before < QUIET_SHARE) & (after < QUIET_SHARE)
        if lonely.sum() >= MIN_LONELY_DAYS and 2 * lonely.sum() > warns.sum():
            found.append(index)
    return found


def onset(shares: Floats, day: int) -> int | None:
    """The first day of a member's warning that lasts until `day`."""
    if not shares[day] >= ALARM_SHARE:
        return None
    quiet = max(np.flatnonzero(shares[:day] < QUIET_SHARE), default=-1)
    return int(quiet + 1 + np.argmax(shares[quiet + 1 :] >= ALARM_SHARE))


def staggered(shares: Floats, day: int) -> bool:
    """Whether members that were already watching began to warn weeks apart, the older first, as a drift makes them."""
    onsets = [onset(own, day) for own in shares]
    first = min((start for start in onsets if start is not None), default=day)
    watching = [day if start is None else start for start, own in zip(onsets, shares, strict=True) if own[first] >= 0]
    return len(watching) > 1 and watching == sorted(watching) and watching[-1] - watching[0] > STAGGER_DAYS


def diagnose(judge: Member, shares: Floats, day: int) -> Change:
    """Of the judge's warning on that day. Shares are those of the well-trained members.

    Members with nearly the same window agree even on a drift, so then the rise of the error decides.
    """
    first = onset(judge.weekly_share(), day) or day
    start, rise_days = fit_rise(judge, max(0, first - LOOK_BACK_DAYS), day)
    return Change(rise_days <= ABRUPT_DAYS and not staggered(shares, day), min(start, first))


def fit_rise(member: Member, first: int, last: int) -> tuple[int, int]:
    """The start and the length of the ramp between two levels that best fits the daily relative error."""
    known = np.isfinite(member.error)
    error, load = (np.where(known, part, 0).reshape(-1, 24).sum(axis=1) for part in (member.error, member.expected))
    load = np.abs(load) + np.abs(error) / 2
    days = first + np.flatnonzero(load[first : last + 1] > 0)
    if len(days) <= 2 * MIN_DAYS_A_SIDE:
        return last, 1
    level, weights = error[days] / load[days], load[days] / load[days].sum()
    level -= weights @ level
    starts = days[MIN_DAYS_A_SIDE : 1 - MIN_DAYS_A_SIDE]
    gains = []
    for rise_days in RISE_DAYS:
        ramps = np.clip((days - starts[:, None] + 1) / rise_days, 0, 1)
        ramps -= (ramps @ weights)[:, None]
        gain = (ramps @ (weights * level)) ** 2 / (ramps**2 @ weights)
        gains.append(np.where((last - starts >= ABRUPT_DAYS) | (rise_days == 1), gain, 0))
    rise, start = np.unravel_index(np.argmax(gains), (len(gains), len(starts)))
    return int(starts[start]), RISE_DAYS[rise]
