"""A Gaussian process over day and hour: Matérn 3/2 + RBF + white noise (section 3.4)."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.baseline.schedule import Integers

WEEK_HOURS = 168
HORIZON_HOURS = 24
MAX_ITERATIONS = 15
LEVEL_VARIANCE = 10.0  # leaves the level to the context, whatever it was when the parameters were learned
WEATHER_PENALTY = 100.0  # K² × hours: holds the slope back where the weeks had much the same weather


class Hours(NamedTuple):
    """For each hour of a history."""

    power: Floats
    week_hour: Integers
    weather_c: Floats  # the mean of the last 24 hours; zero where the load is not taken to follow it


class Process(NamedTuple):
    theta: Floats  # the logarithms of the kernel's parameters
    scale_kw: float
    profile_kw: Floats  # the mean function: by hour of a working day, a Saturday and a Sunday
    slope_kw_k: float

    def mean(self, hours: Hours, rows: Integers) -> Floats:
        profile = np.asarray(self.profile_kw)[_slots(hours.week_hour[rows])]
        return np.asarray(profile + self.slope_kw_k * hours.weather_c[rows])


def fit_process(weeks: Hours) -> Process:
    """Whole weeks without a gap. Each is one draw of the process, since a forecast sees a week at most."""
    from scipy.optimize import minimize
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor

    def optimise(loss: Any, theta: Floats, bounds: Floats) -> tuple[Floats, float]:
        found = minimize(loss, theta, method="L-BFGS-B", jac=True, bounds=bounds, options={"maxiter": MAX_ITERATIONS})
        return found.x, found.fun

    profile, slope = _fit_mean(weeks)
    residuals = weeks.power - profile[_slots(weeks.week_hour)] - slope * weeks.weather_c
    scale = max(float(residuals.std()), 1e-3 * float(np.abs(weeks.power).mean()), 1e-9)
    regressor = GaussianProcessRegressor(_kernel(), optimizer=optimise)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # a parameter may rest at its bound
        regressor.fit(_plane(np.arange(WEEK_HOURS)), residuals.reshape(-1, WEEK_HOURS).T / scale)
    return Process(regressor.kernel_.theta, scale, profile, slope)


def kernel_of(process: Process) -> Any:
    return _kernel().clone_with_theta(np.asarray(process.theta))


def forecast(process: Process, kernel: Any, hours: Hours, context: Integers, rows: Integers) -> tuple[Floats, Floats]:
    """The mean and the deviation at `rows`, each from the part of the context that is 24 hours older or more.

    Equations 22 and 23. The Cholesky factor of a context holds those of its beginnings, so one serves all rows.
    """
    from scipy.linalg import cholesky, solve_triangular

    covariance = kernel(_plane(np.concatenate([context, rows]))) + LEVEL_VARIANCE
    size = len(context)
    factor = cholesky(covariance[:size, :size], lower=True)
    residuals = (hours.power[context] - process.mean(hours, context)) / process.scale_kw
    solved = solve_triangular(factor, np.column_stack([residuals, covariance[:size, size:]]), lower=True)
    gains = solved[:, 1:] * (context[:, None] <= rows - HORIZON_HOURS)
    variance = covariance.diagonal()[size:] - (gains**2).sum(axis=0)
    return process.mean(hours, rows) + process.scale_kw * (solved[:, 0] @ gains), process.scale_kw * np.sqrt(variance)


def _kernel() -> Any:
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

    size = (1e-2, 1e1)
    return (
        ConstantKernel(0.5, size) * Matern([0.7, 3.0], (0.1, 100), nu=1.5)
        + ConstantKernel(0.3, size) * RBF([3.0, 12.0], (0.5, 100))
        + WhiteKernel(0.05, size)
    )


def _plane(rows: Integers) -> Floats:
    """Equation 30."""
    return np.column_stack(np.divmod(rows, 24)).astype(float)


def _slots(week_hour: Integers) -> Integers:
    return np.asarray(np.maximum(week_hour // 24 - 4, 0) * 24 + week_hour % 24)


def _fit_mean(weeks: Hours) -> tuple[Floats, float]:
    slots = _slots(weeks.week_hour)
    counts = np.bincount(slots, minlength=3 * 24)

    def by_slot(values: Floats) -> Floats:
        return np.where(counts > 0, np.bincount(slots, values, 3 * 24) / np.maximum(counts, 1), values.mean())

    weather = weeks.weather_c - by_slot(weeks.weather_c)[slots]
    slope = float(weather @ weeks.power / (weather @ weather + WEATHER_PENALTY))
    return by_slot(weeks.power - slope * weeks.weather_c), slope
