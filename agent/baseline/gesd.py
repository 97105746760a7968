"""Rosner's generalised extreme studentised deviate test, with modified Z scores (Sandin et al. 2013, chapter 4)."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.baseline.regression import Floats

EXPANSION_FROM_DEGREES = 100


class Outliers(NamedTuple):
    indices: NDArray[np.int64]  # into the values given, most extreme first
    z_scores: Floats  # signed, against the mean and standard deviation of the other values; infinite if those are alike
    statistics: Floats  # Rosner's R, one for each candidate tested
    critical: Floats  # Rosner's lambda, likewise
    mean: float  # of the values that are no outliers
    sigma: float


def gesd(values: Floats, max_outliers: int, alpha: float = 0.05) -> Outliers:
    """Finds up to `max_outliers`, and fewer than half of the values. NaNs are skipped."""
    known = np.flatnonzero(np.isfinite(values))
    order = known[np.argsort(values[known])]
    ranked = values[order]
    if len(ranked) == 0:
        return Outliers(order, ranked, ranked, ranked, math.nan, math.nan)
    # Sums run outwards from the median, so that a huge outlier leaves no rounding error behind when it goes.
    half = len(ranked) // 2
    offsets = ranked - ranked[half]
    sums, squares = (
        np.concatenate([np.cumsum(terms[:half][::-1])[::-1], np.cumsum(terms[half:])])
        for terms in (offsets, offsets**2)
    )
    low, high = 0, len(ranked) - 1
    candidates, statistics, critical = [], [], []
    for _ in range(min(max_outliers, (len(ranked) - 1) // 2)):
        count = high - low + 1
        mean = (sums[low] + sums[high]) / count
        variance = (squares[low] + squares[high] - count * mean**2) / (count - 1)
        if variance <= 0:
            break
        if offsets[high] - mean >= mean - offsets[low]:
            extreme, high = high, high - 1
        else:
            extreme, low = low, low + 1
        candidates.append(extreme)
        statistics.append(abs(offsets[extreme] - mean) / math.sqrt(variance))
        critical.append(critical_value(count, alpha))
    found = max((i + 1 for i in range(len(candidates)) if statistics[i] > critical[i]), default=0)
    outliers = np.array(candidates[:found], dtype=np.int64)
    clean = np.delete(ranked, outliers)
    mean, sigma = float(clean.mean()), float(clean.std(ddof=1)) if len(clean) > 1 else 0.0
    with np.errstate(divide="ignore"):
        z_scores = (ranked[outliers] - mean) / sigma
    return Outliers(order[outliers], z_scores, np.array(statistics), np.array(critical), mean, sigma)


def critical_value(count: int, alpha: float) -> float:
    """The standard score beyond which the most extreme of `count` values is an outlier."""
    t = student_quantile(1 - alpha / (2 * count), count - 2)
    return (count - 1) * t / math.sqrt((count - 2 + t * t) * count)


def student_quantile(probability: float, degrees: int) -> float:
    """For probabilities from 0.5. Abramowitz and Stegun 26.7.5, or bisection where that expansion is poor."""
    if degrees >= EXPANSION_FROM_DEGREES:
        z = NormalDist().inv_cdf(probability)
        terms = (
            z,
            (z**3 + z) / 4,
            (5 * z**5 + 16 * z**3 + 3 * z) / 96,
            (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
            (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
        )
        return float(sum(term / degrees**order for order, term in enumerate(terms)))
    low, high = 0.0, math.pi / 2
    for _ in range(45):
        angle = (low + high) / 2
        if _central_probability(angle, degrees) < 2 * probability - 1:
            low = angle
        else:
            high = angle
    return math.sqrt(degrees) * math.tan(angle)


def _central_probability(angle: float, degrees: int) -> float:
    """P(|t| < √degrees · tan(angle)); Abramowitz and Stegun 26.7.3 and 26.7.4."""
    odd, cosine = degrees % 2, math.cos(angle)
    term, series = cosine if odd else 1.0, 0.0
    for power in range(odd, degrees - 1, 2):
        series += term
        term *= cosine * cosine * (power + 1) / (power + 2)
    return (angle + math.sin(angle) * series) * 2 / math.pi if odd else math.sin(angle) * series
