"""Baselines with their bounds, trained on the reference and on windows that slide on from it (section 2.4.2)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from agent.baseline.regression import Floats
from agent.central.history import History, Mask
from agent.central.models.hermans.baseline import Baseline, Shape, fit_baseline
from agent.central.models.hermans.bounds import Bound, ErrorShape, fit_bound
from agent.central.models.hermans.inputs import Hours
from agent.central.models.hermans.tuning import tune
from agent.central.models.kept import kept
from agent.central.scope import DAY_S, Period

MIN_TRAINING_HOURS = 14 * 24
LATER_MEMBERS = 4
MIN_STRIDE_DAYS = 14
MIN_LOAD_SHARE = 0.05  # of the peak: below it the substation is at rest
MIN_BOUND_SHARE = 0.01  # of the peak: a steady signal's last digit is no anomaly
MIN_WEEK_HOURS = 24


class Member(NamedTuple):
    """Arrays have a value for each hour of the history."""

    window: Period
    error: Floats  # measured less expected; NaN where unknown or at rest
    expected: Floats
    bound: Floats
    judges: Mask  # the hours after its window; for the reference's member also the period

    @property
    def above(self) -> Mask:
        return np.abs(self.error) > self.bound

    def weekly_share(self) -> Floats:
        """For each day, the share of judged hours above the bound in the week up to it."""
        judged = self.judges & np.isfinite(self.error)
        counts = pd.DataFrame({"above": self.above & judged, "judged": judged}).groupby(np.arange(len(judged)) // 24)
        days = counts.sum()
        weeks = days.rolling(7, min_periods=1).sum()
        shares = weeks["above"] / weeks["judged"].clip(lower=MIN_WEEK_HOURS)
        return np.asarray(shares.where(days["judged"] > 0))


def tuned_shapes(history: History, hours: Hours) -> tuple[Shape, ErrorShape]:
    training = hours.at(hours.known & history.in_reference)
    shape, error_shape = kept(history, "quantile-tuning", training, lambda: tune(training), most=3)
    return Shape(*shape), ErrorShape(*error_shape)


def sliding_windows(history: History) -> list[Period]:
    """The reference, one window before it, and up to four that follow towards the period's end."""
    reference, period = history.scope.reference, history.scope.period
    stride_s = DAY_S * max(MIN_STRIDE_DAYS, (period.to_s - reference.to_s) // DAY_S // (LATER_MEMBERS + 1))
    shifts_s = [step * stride_s for step in range(-1, LATER_MEMBERS + 1)]
    return [
        Period(reference.from_s + shift_s, reference.to_s + shift_s)
        for shift_s in shifts_s
        if not shift_s or reference.to_s + shift_s <= period.to_s - 7 * DAY_S
    ]


def train_ensemble(history: History, hours: Hours, shape: Shape, error_shape: ErrorShape) -> list[Member]:
    """Oldest first."""
    return [
        train_member(history, hours, window, shape, error_shape)
        for window in sliding_windows(history)
        if (hours.known & history.within(window)).sum() >= MIN_TRAINING_HOURS
    ]


def train_member(history: History, hours: Hours, window: Period, shape: Shape, error_shape: ErrorShape) -> Member:
    known = hours.known
    seen = known & history.within(window)
    training = hours.at(seen)
    peak = float(np.quantile(np.abs(training.target), 0.99))

    def loaded(measured: Floats, expected: Floats) -> Mask:
        return np.asarray(np.maximum(np.abs(measured), np.abs(expected)) >= MIN_LOAD_SHARE * peak)

    def fit() -> tuple[Baseline, Bound]:
        baseline, unseen = fit_baseline(training, shape)
        rows = loaded(training.target, unseen)
        return baseline, fit_bound(training.at(rows), unseen[rows], error_shape)

    inputs = [*training, repr((shape, error_shape))]
    baseline, bound = kept(history, "quantile", inputs, fit, most=2 * (LATER_MEMBERS + 2))
    expected, bounds = np.full((2, len(known)), np.nan)
    expected[known] = Baseline(*baseline).predict(hours.at(known), shape)
    bounds[known] = Bound(*bound).predict(hours.at(known), expected[known], error_shape)
    error = np.where(loaded(hours.target, expected), hours.target - expected, np.nan)
    judges = history.starts_s >= window.to_s
    if window == history.scope.reference:
        judges |= history.in_period
    judges &= history.starts_s < history.scope.period.to_s
    return Member(window, error, expected, np.maximum(bounds, MIN_BOUND_SHARE * peak), judges)
