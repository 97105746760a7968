"""The four error models: each gives the bound that 95 % of the absolute errors stay under (section 2.4.1)."""

from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.central.models.hermans.inputs import Hours, within_range

TAU = 0.95
GAUSSIAN_SIGMAS = 1.96
KINDS = ("gaussian", "constant", "linear", "basis")
ITERATIONS = 30
SMOOTHING = 1e-3  # of the errors' mean: rounds the pinball loss's corner


class ErrorShape(NamedTuple):
    kind: str
    seasonal: bool = False  # whether the time of year is an input
    supply: bool = False  # likewise the supply temperature
    bases: int = 0  # Gaussian functions for each input
    penalty: float = 0.0


class Bound(NamedTuple):
    low: Floats  # of each input in training
    high: Floats
    weights: Floats
    least: float  # a line through the quantiles may dip below every error seen

    def predict(self, hours: Hours, expected: Floats, shape: ErrorShape) -> Floats:
        terms = _terms(within_range(_inputs(hours, expected, shape), self.low, self.high), shape)
        return np.asarray(np.maximum(terms @ self.weights, self.least))


def fit_bound(hours: Hours, expected: Floats, shape: ErrorShape) -> Bound:
    errors = np.abs(hours.target - expected)
    inputs = _inputs(hours, expected, shape)
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    if shape.kind == "gaussian":
        weights = np.array([GAUSSIAN_SIGMAS * np.sqrt(np.mean(errors**2))])
    elif shape.kind == "constant":
        weights = np.quantile(errors, [TAU])
    else:
        weights = quantile_weights(_terms(within_range(inputs, low, high), shape), errors, TAU, shape.penalty)
    return Bound(low, high, weights, float(np.median(errors)))


def quantile_weights(terms: Floats, values: Floats, tau: float, penalty: float) -> Floats:
    """Minimises the pinball loss plus an L2 penalty on all but the first term, which is 1.

    By reweighted least squares, because scikit-learn's QuantileRegressor has only an L1 penalty and takes seconds.
    """
    scale = float(np.mean(np.abs(values))) or 1.0
    values = values / scale
    ridge = np.diag([0.0] + [4 * len(values) * max(penalty, 1e-9)] * (terms.shape[1] - 1))
    tilt = (2 * tau - 1) * terms.sum(axis=0)
    weights = np.zeros(terms.shape[1])
    weights[0] = np.quantile(values, tau)
    for _ in range(ITERATIONS):
        weighted = terms.T / (np.abs(values - terms @ weights) + SMOOTHING)
        weights = np.linalg.solve(weighted @ terms + ridge, weighted @ values + tilt)
    return weights * scale


def _inputs(hours: Hours, expected: Floats, shape: ErrorShape) -> Floats:
    if shape.kind in ("gaussian", "constant"):
        return np.empty((len(expected), 0))
    chosen = [hours.time_of_year] * shape.seasonal + [hours.supply] * shape.supply
    return np.column_stack([expected, hours.time_of_day, hours.weather, *chosen])


def _terms(inputs: Floats, shape: ErrorShape) -> Floats:
    if shape.kind == "basis":
        centres, width = np.linspace(-1, 1, shape.bases, retstep=True)
        inputs = np.exp(-((inputs[:, :, None] - centres) ** 2) / (2 * width**2)).reshape(len(inputs), -1)
    return np.column_stack([np.ones(len(inputs)), inputs])
