"""Farouq's five distances, each from one meter's daily values to every row of a table of such values."""

from collections.abc import Callable

import numpy as np

from agent.baseline.regression import Floats

MIN_SIGMA = 1e-9


def euclidean(target: Floats, others: Floats) -> Floats:
    return np.asarray(np.linalg.norm(others - target, axis=1))


def wasserstein(target: Floats, others: Floats) -> Floats:
    return np.asarray(np.abs(np.sort(others, axis=1) - np.sort(target)).mean(axis=1))


def energy(target: Floats, others: Floats) -> Floats:
    gaps, widths = _distribution_gaps(target, others)
    return np.asarray(np.sqrt(2 * np.sum(gaps**2 * widths, axis=1)))


def hellinger(target: Floats, others: Floats) -> Floats:
    """Between normal distributions with the samples' means and standard deviations (equation 8)."""
    own, theirs = max(target.std(ddof=1), MIN_SIGMA), np.maximum(others.std(axis=1, ddof=1), MIN_SIGMA)
    variances = own**2 + theirs**2
    overlap = np.sqrt(2 * own * theirs / variances) * np.exp(-((others.mean(1) - target.mean()) ** 2) / (4 * variances))
    return np.asarray(np.sqrt(np.maximum(1 - overlap, 0)))


def kolmogorov_smirnov(target: Floats, others: Floats) -> Floats:
    gaps, widths = _distribution_gaps(target, others)
    return np.asarray(np.max(np.abs(gaps) * (widths > 0), axis=1))


def _distribution_gaps(target: Floats, others: Floats) -> tuple[Floats, Floats]:
    """The difference of the two distribution functions between each pooled value and the next, and that width.

    SciPy's functions take one pair a call, which is a hundred times slower over a fleet.
    """
    pooled = np.hstack([np.broadcast_to(target, others.shape), others])
    order = np.argsort(pooled, axis=1)
    gaps = np.cumsum(np.where(order < len(target), 1, -1), axis=1)[:, :-1] / len(target)
    return gaps, np.diff(np.take_along_axis(pooled, order, axis=1), axis=1)


DISTANCES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "euclidean": euclidean,
    "wasserstein": wasserstein,
    "energy": energy,
    "hellinger": hellinger,
    "kolmogorov-smirnov": kolmogorov_smirnov,
}
