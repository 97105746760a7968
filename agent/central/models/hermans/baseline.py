"""The polynomial ridge regression of the load (section 2.1.1)."""

from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.baseline.schedule import Integers
from agent.central.models.hermans.inputs import Hours, within_range

FOLDS = 4
BLOCK_DAYS = 28  # errors are alike for weeks, so shorter blocks would flatter the model


class Shape(NamedTuple):
    degree: int
    lags: int
    seasonal: bool  # whether the time of year is an input
    penalty: float


class Baseline(NamedTuple):
    low: Floats  # of each input in training
    high: Floats
    weights: Floats
    intercept: float
    least: float  # of the target in training, and at most 0

    def predict(self, hours: Hours, shape: Shape) -> Floats:
        terms = _terms(hours, shape, self.low, self.high)
        return np.asarray(np.maximum(terms @ self.weights + self.intercept, self.least))


def folds_of(hours: Hours) -> Integers:
    """Blocks of hours, dealt out in turn."""
    count = len(hours.starts_s)
    blocks = FOLDS * max(2, round(hours.days / BLOCK_DAYS / FOLDS))
    return np.arange(count) * blocks // count % FOLDS


def fit_baseline(hours: Hours, shape: Shape) -> tuple[Baseline, Floats]:
    """Also predicts each hour by a fit that did not see its block."""
    from sklearn.linear_model import ridge_regression

    inputs = _inputs(hours, shape)
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    terms, folds, least = _terms(hours, shape, low, high), folds_of(hours), min(0.0, hours.target.min())

    def solve(x: Floats, y: Floats) -> tuple[Floats, float]:
        middle = x.mean(axis=0)
        weights = ridge_regression(x - middle, y - y.mean(), shape.penalty * len(y), solver="cholesky")
        return weights, y.mean() - middle @ weights

    unseen = np.empty(len(folds))
    for fold in range(FOLDS):
        weights, intercept = solve(terms[folds != fold], hours.target[folds != fold])
        unseen[folds == fold] = terms[folds == fold] @ weights + intercept
    return Baseline(low, high, *solve(terms, hours.target), least), np.maximum(unseen, least)


def _inputs(hours: Hours, shape: Shape) -> Floats:
    lagged = [hours.temperatures[:, lag] for lag in range(shape.lags + 1)]
    season = [hours.time_of_year] if shape.seasonal else []
    return np.column_stack([*lagged, hours.weather, hours.time_of_day, hours.week_hour >= 5 * 24, *season])


def _terms(hours: Hours, shape: Shape, low: Floats, high: Floats) -> Floats:
    """Powers of each input, from degree 2 the products of pairs too, and a level for each hour and weekday."""
    inputs = within_range(_inputs(hours, shape), low, high)
    terms = [inputs**power for power in range(1, shape.degree + 1)]
    if shape.degree > 1:
        first, second = np.triu_indices(inputs.shape[1], 1)
        terms.append(inputs[:, first] * inputs[:, second])
    return np.column_stack([*terms, np.eye(24)[hours.week_hour % 24], np.eye(7)[hours.week_hour // 24]])
