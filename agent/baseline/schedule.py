"""The weekly schedule of a building's load (Sandin et al. 2013, section 3.1)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.baseline.regression import Floats

Integers = NDArray[np.int64]

WEEK_HOURS = 168
LOW, MIXED, HIGH = 0, 1, 2
BIMODAL_ABOVE = 0.6  # Sandin: cycles are barely visible at this coefficient
MIN_HOURS_A_DEGREE = 5
# A schedule must tell high from low: skewed or on-off loads are bimodal without following the clock.
MIN_CONTRAST_SIGMAS = 1.0


class Schedule(NamedTuple):
    bimodality: float
    levels: Integers | None  # LOW, MIXED or HIGH for each hour from Monday 00:00; None without a schedule


def standardised_power(power: Floats, outdoor_c: Floats) -> Floats:
    """Standard scores among the hours within the same degree outdoors; NaN where those are few or all alike."""
    scores = np.full(len(power), np.nan)
    known = np.isfinite(power) & np.isfinite(outdoor_c)
    _, degree, count = np.unique(np.floor(outdoor_c[known]), return_inverse=True, return_counts=True)
    offset = power[known] - (np.bincount(degree, power[known]) / count)[degree]
    sigma = np.sqrt(np.bincount(degree, offset**2) / count)[degree]
    usable = (count[degree] >= MIN_HOURS_A_DEGREE) & (sigma > 1e-9 * np.abs(power[known]))
    scores[known] = offset / np.where(usable, sigma, np.nan)
    return scores


def bimodality_coefficient(values: Floats) -> float:
    """(skewness² + 1) / kurtosis: 1/3 for a normal distribution, 1 for two points, 0 without spread."""
    values = values[np.isfinite(values)]
    if len(values) < 4 or values.min() == values.max():
        return 0.0
    scores = (values - values.mean()) / values.std()
    squares = scores * scores
    return float((np.mean(squares * scores) ** 2 + 1) / np.mean(squares * squares))


def weekly_schedule(
    power: Floats, outdoor_c: Floats, week_hour: Integers, bimodal_above: float = BIMODAL_ABOVE
) -> Schedule:
    """`week_hour` counts local hours from Monday 00:00. For heat, pass the cold hours: cycles show best there."""
    scores = standardised_power(power, outdoor_c)
    known = np.isfinite(scores)
    bimodality = bimodality_coefficient(scores)
    count = np.bincount(week_hour[known], minlength=WEEK_HOURS)
    seen = count > 0
    if bimodality <= bimodal_above or seen.sum() < WEEK_HOURS / 2:
        return Schedule(bimodality, None)
    profile = np.bincount(week_hour[known], scores[known], WEEK_HOURS)[seen] / count[seen]
    (low, high), _ = k_means(profile, np.quantile(profile, [0.1, 0.9]))
    if high - low < MIN_CONTRAST_SIGMAS:
        return Schedule(bimodality, None)
    levels = np.full(WEEK_HOURS, MIXED, dtype=np.int64)
    _, levels[seen] = k_means(profile, np.array([low, (low + high) / 2, high]))
    return Schedule(bimodality, levels)


def k_means(values: Floats, centres: Floats) -> tuple[Floats, Integers]:
    """Lloyd's algorithm in one dimension: the centres, and each value's cluster."""
    for _ in range(100):
        cluster = np.abs(values[:, None] - centres).argmin(axis=1)
        count = np.bincount(cluster, minlength=len(centres))
        moved = np.where(count > 0, np.bincount(cluster, values, len(centres)) / np.maximum(count, 1), centres)
        if np.array_equal(moved, centres):
            break
        centres = moved
    return centres, cluster
