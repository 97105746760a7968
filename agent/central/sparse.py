"""Turns readings that are days or months apart into hours."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from agent.baseline.regression import Floats
from agent.baseline.schedule import Integers
from agent.central.scope import HOUR_S, Period
from agent.recordings.intervals import GAP_STEPS, NEIGHBOURS

_LATEST_STEPS = 15
_ROUND_STEPS = (1000.0, 100.0, 10.0, 1.0, 0.1, 0.01, 0.001)


class Growths(NamedTuple):
    """What a counter grew by between its readings, in order of time."""

    ends_s: Floats
    spans_s: Floats
    amounts: Floats

    def lasting(self, shortest_s: float, longest_s: float) -> "Growths":
        chosen = (self.spans_s > shortest_s) & (self.spans_s <= longest_s) & (self.amounts >= 0)
        return Growths(self.ends_s[chosen], self.spans_s[chosen], self.amounts[chosen])

    def rates(self, span: Period) -> Floats:
        """The mean growth an hour, for each hour of `span`; NaN where there is none."""
        rates = np.full((span.to_s - span.from_s) // HOUR_S, np.nan)
        for end_s, span_s, amount in zip(*(part.tolist() for part in self), strict=True):
            end, start = (round((time_s - span.from_s) / HOUR_S) for time_s in (end_s, end_s - span_s))
            rates[max(0, start) : max(0, end)] = amount / (end - start)
        return rates

    def resolution(self, period: Period) -> float:
        """The largest round step that the counter moves in, if the period rests on it; else 0."""
        amounts = self.amounts[self.amounts > 0]
        if not len(amounts) or not (self.ends_s[self.amounts >= 0] > period.from_s).any():
            return 0.0
        if len(amounts) == len(self.amounts) and not np.ptp(amounts):  # one round amount proves nothing
            return 0.0
        whole = (step for step in _ROUND_STEPS if np.allclose(amounts, (amounts / step).round() * step, rtol=0))
        return next(whole, 0.0)


def held(values: Floats, least_step_hours: int = 2) -> Floats:
    """A copy in which readings that are usually that many hours apart last until the next, but not across a gap."""
    filled, known = values.copy(), np.flatnonzero(np.isfinite(values))
    steps = np.diff(known)
    if (steps >= least_step_hours).sum() < 2:
        return filled
    usual = median_filter(steps, size=2 * NEIGHBOURS + 1, mode="mirror")
    lengths = np.append(np.where(steps <= GAP_STEPS * usual, steps, usual), usual[-1])
    long = lengths >= least_step_hours
    for first, length in zip(known[long].tolist(), lengths[long].tolist(), strict=True):
        filled[first : first + length] = values[first]
    return filled


def latest_step_s(read_s: Integers, long: Growths, until_s: float) -> int | None:
    """How far apart the last readings before that time usually are, from the hours read and the long growths."""
    steps_s = np.diff(read_s) if len(read_s) > 2 else np.empty(0)
    starts_s = np.concatenate([read_s[: len(steps_s)], long.ends_s - long.spans_s])
    order = np.argsort(starts_s)
    steps_s = np.concatenate([steps_s, long.spans_s])[order[starts_s[order] < until_s]]
    if not len(steps_s):
        return None
    return HOUR_S * round(float(np.quantile(steps_s[-_LATEST_STEPS:], 0.5, method="lower")) / HOUR_S)
