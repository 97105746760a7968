"""Where a meter's level should be, given its past weeks: kriging with a covariance that the meter's own past picks."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from agent.baseline.regression import Floats
from agent.central.history import Mask

LASTING_DAYS = 365  # a change of use or of plant
PASSING_DAYS = 21
PASSING_SHARE = 0.7
SEASON_DAYS = 14  # how near in the calendar two weeks of different years are alike
YEAR_DAYS = 364
WEATHER_K = 5.0  # how near in outdoor temperature two weeks are alike
# Variances over a week's own noise: of lasting changes, of those that show in some weather only, and of the season.
CANDIDATES = tuple(itertools.product((1, 10, 100), (1, 10), (0.3, 2)))
FLEET_RESPONSE = 100  # likewise: a meter follows the fleet more or less strongly than the median one
EVIDENCE_SHARE = 0.5  # residuals have heavy tails, so the likelihood would be too sure of one candidate


class Weeks(NamedTuple):
    middle_day: Floats
    outdoor_c: Floats
    load: Floats  # as a share of a high load; the level of a week with little load is uncertain
    level: Floats  # the logarithm of measured over expected
    in_period: Mask


def surprise(weeks: Weeks, fleet_level: Floats) -> tuple[float, float]:
    """The period's level less its forecast from the fleet and the other weeks; and the forecast's uncertainty."""
    weeks = weeks._replace(level=weeks.level - fleet_level)
    apart = np.abs(weeks.middle_day[:, None] - weeks.middle_day)
    lasting = np.exp(-apart / LASTING_DAYS)
    in_such_weather = lasting * _bell(weeks.outdoor_c[:, None] - weeks.outdoor_c, WEATHER_K)
    noise = 1 / np.minimum(weeks.load, 1)
    noises = np.outer(noise, noise)
    seasonal = noises * _bell((apart + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2, SEASON_DAYS)
    passing = noises * (PASSING_SHARE * np.exp(-apart / PASSING_DAYS) + np.eye(len(noise)))
    always = passing + FLEET_RESPONSE * np.outer(fleet_level, fleet_level)
    log_likelihoods, errors, variances = np.transpose(
        [krige(weeks, always + a * lasting + b * in_such_weather + c * seasonal) for a, b, c in CANDIDATES]
    )
    belief = np.exp(EVIDENCE_SHARE * (log_likelihoods - log_likelihoods.max()))
    error = np.average(errors, weights=belief)
    return float(error), float(np.sqrt(np.average(variances + (errors - error) ** 2, weights=belief)))


def krige(weeks: Weeks, covariance: Floats) -> tuple[float, float, float]:
    """The past's log-likelihood at the best scale of the covariance; the forecast's error and its variance."""
    past = ~weeks.in_period
    shares = weeks.load * weeks.in_period / weeks.load[weeks.in_period].sum()
    factor = cho_factor(covariance[np.ix_(past, past)], check_finite=False)
    with_period = covariance[past] @ shares
    solved = cho_solve(factor, np.column_stack([weeks.level[past], with_period]), check_finite=False)
    scale = max(weeks.level[past] @ solved[:, 0] / past.sum(), 1e-12)
    return (
        float(-past.sum() / 2 * np.log(scale) - np.log(np.diag(factor[0])).sum()),
        float(shares @ weeks.level - with_period @ solved[:, 0]),
        float(scale * (shares @ covariance @ shares - with_period @ solved[:, 1])),
    )


def _bell(distance: Floats, width: float) -> Floats:
    return np.asarray(np.exp(-0.5 * (distance / width) ** 2))
