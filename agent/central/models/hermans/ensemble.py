"""Baselines with their bounds, trained on the reference and on windows that slide on from it (section 2.4.2)."""

from typing import NamedTuple

import numpy as np

from agent.baseline.regression import MAD_TO_SIGMA, Floats
from agent.central.history import History, Mask
from agent.central.models.hermans.baseline import Baseline, Shape, fit_baseline
from agent.central.models.hermans.bounds import Bound, ErrorShape, fit_bound
from agent.central.models.hermans.inputs import Hours
from agent.central.models.hermans.recalibration import recalibrated
from agent.central.models.hermans.tuning import tune
from agent.central.models.kept import kept
from agent.central.models.signature import REACH_K
from agent.central.scope import DAY_S, Period

MIN_TRAINING_HOURS = 14 * 24
LATER_MEMBERS = 4
MIN_STRIDE_DAYS = 14
MIN_LOAD_SHARE = 0.05  # of the peak: below it the substation is at rest
MIN_BOUND_SHARE = 0.01  # of the peak: a steady signal's last digit is no anomaly
MIN_WEEK_HOURS = 48
ALARM_SHARE = 0.25  # of a week's hours above the bound, where 0.05 is normal
BIAS_SIGMAS = 3.0
MIN_BIAS_DAYS = 21  # to know the usual bias from
CLIP_BOUNDS = 3.0
NOTABLE_SHARE = 0.1  # of the expected load
MIN_SCALE, MAX_SCALE = 0.5, 3.0  # of a recalibrated bound


class Member(NamedTuple):
    """Arrays have a value for each hour of the history."""

    window: Period
    error: Floats  # measured less expected; NaN where unknown, at rest, or in weather that it has not seen
    expected: Floats
    bound: Floats  # as trained
    least_bound: float
    bias_limit: float  # for a week's mean of error over bound
    judges: Mask  # the hours after its window; for the reference's member also the period

    def current_bound(self) -> Floats:
        """Recalibrated on the judged days before."""
        low = np.maximum(MIN_SCALE * self.bound, self.least_bound)
        high = np.maximum(MAX_SCALE * self.bound, NOTABLE_SHARE * np.abs(self.expected))
        return recalibrated(np.where(self.judges, self.error, np.nan), self.bound, low, high)

    def share_above(self, bound: Floats, hours: Mask) -> float:
        return float((np.abs(self.error) > bound)[hours & np.isfinite(self.error)].mean())

    def warning_levels(self) -> Floats:
        """For each day, of the week up to it. From 1 it warns: of too many errors above the bound, or of their mean."""
        judged = self.judges & np.isfinite(self.error)
        bias, load = _weekly_bias(self.error, self.expected, self.bound, judged)
        bias_limit = np.maximum(self.bias_limit, NOTABLE_SHARE * load)
        above = np.abs(self.error) > self.bound  # not the current bound, which a lasting fault widens
        return np.asarray(np.fmax(weekly_means(above, judged) / ALARM_SHARE, np.abs(bias) / bias_limit))


def _weekly_bias(error: Floats, expected: Floats, bound: Floats, chosen: Mask) -> tuple[Floats, Floats]:
    """The mean error and the mean load, both in bounds. A week whose load drowns in the bound has no bias."""
    bias = weekly_means(np.clip(error / bound, -CLIP_BOUNDS, CLIP_BOUNDS), chosen)
    load = weekly_means(np.abs(expected) / bound, chosen)
    return np.where(load >= 1, bias, np.nan), load


def weekly_means(values: Floats | Mask, chosen: Mask) -> Floats:
    """Of the chosen hours in the week up to each day that has any. A few hours count as if the rest were zero."""
    sums, counts = (np.where(chosen, part, 0).reshape(-1, 24).sum(axis=1) for part in (values, chosen))
    week_sums, week_counts = (np.convolve(part, np.ones(7))[: len(part)] for part in (sums, counts))
    return np.where(counts > 0, week_sums / np.maximum(week_counts, MIN_WEEK_HOURS), np.nan)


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
        if can_train(hours.target[hours.known & history.within(window)])
    ]


def can_train(target: Floats) -> bool:
    return len(target) >= MIN_TRAINING_HOURS and bool(np.quantile(np.abs(target), 0.95))


def train_member(history: History, hours: Hours, window: Period, shape: Shape, error_shape: ErrorShape) -> Member:
    known = hours.known
    seen = known & history.within(window)
    training = hours.at(seen)
    peak = float(np.quantile(np.abs(training.target), 0.99))
    least = MIN_BOUND_SHARE * peak

    def loaded(measured: Floats, expected: Floats) -> Mask:
        return np.asarray(np.maximum(np.abs(measured), np.abs(expected)) >= MIN_LOAD_SHARE * peak)

    def fit() -> tuple[Baseline, Bound, float]:
        baseline, unseen = fit_baseline(training, shape)
        rows = loaded(training.target, unseen)
        bound = fit_bound(training.at(rows), unseen[rows], error_shape)
        held_out, bounds = np.full((2, len(seen)), np.nan)
        held_out[seen], bounds[seen] = unseen, np.maximum(bound.predict(training, unseen, error_shape), least)
        bias, _ = _weekly_bias(hours.target - held_out, held_out, bounds, loaded(hours.target, held_out))
        sizes = np.abs(bias[np.isfinite(bias)])
        return baseline, bound, MAD_TO_SIGMA * float(np.median(sizes)) if len(sizes) >= MIN_BIAS_DAYS else CLIP_BOUNDS

    inputs = (*training, repr((shape, error_shape)))
    baseline, bound, bias_sigma = kept(history, "quantile", inputs, fit, most=2 * (LATER_MEMBERS + 2))
    expected, bounds = np.full((2, len(known)), np.nan)
    expected[known] = Baseline(*baseline).predict(hours.at(known), shape)
    bounds[known] = Bound(*bound).predict(hours.at(known), expected[known], error_shape)
    coldest, warmest = training.weather.min(axis=0) - REACH_K, training.weather.max(axis=0) + REACH_K
    familiar = ((hours.weather >= coldest) & (hours.weather <= warmest)).all(axis=1)
    error = np.where(familiar & loaded(hours.target, expected), hours.target - expected, np.nan)
    judges = history.starts_s >= window.to_s
    if window == history.scope.reference:
        judges |= history.in_period
    judges &= history.starts_s < history.scope.period.to_s
    return Member(window, error, expected, np.maximum(bounds, least), least, BIAS_SIGMAS * bias_sigma, judges)
