"""Forms and tests reference groups (Farouq et al., sections 3.2 to 3.5). A table has a row a meter, a column a day."""

import warnings
from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.baseline.schedule import Integers
from agent.central.history import Mask
from agent.central.models.distances import DISTANCES, hellinger

MIN_K = 10
MAX_K = 200  # the largest that Farouq tried
STABLE_SHARE = 0.6
STABILITY_TARGETS = 100  # enough for a median, and it keeps the cost linear in the fleet's size
MIN_CORRELATION = 0.6
MAX_HELLINGER = 0.4
CONTAMINATION = 0.1
TREES = 50


class Adequacy(NamedTuple):
    correlation: float  # of the target with its group's mean
    hellinger: float  # the median distance to the members

    @property
    def met(self) -> bool:
        return self.correlation >= MIN_CORRELATION and self.hellinger <= MAX_HELLINGER


def nearest(table: Floats, target: int, distance: str, eligible: Mask) -> Integers:
    """The other eligible rows, nearest first."""
    order = np.argsort(DISTANCES[distance](table[target], table), kind="stable")
    return np.asarray(order[eligible[order] & (order != target)])


def stable_k(before: Integers, after: Integers) -> int:
    """The least k from MIN_K at which STABLE_SHARE of the first k in one order are among the other's first k."""
    places = np.maximum(np.argsort(before), np.argsort(after))  # both orders hold the same rows
    shared = np.cumsum(np.bincount(places, minlength=len(before)))
    sizes = np.arange(1, len(before) + 1)
    return int(sizes[(shared / sizes >= STABLE_SHARE) & (sizes >= min(MIN_K, len(before)))][0])


def choose_distance(before: Floats, after: Floats, eligible: Mask) -> tuple[str, int]:
    """The distance whose groups are stable at the least median k, and that k (equations 5 and 6)."""
    targets = np.random.default_rng(0).permutation(np.flatnonzero(eligible))[:STABILITY_TARGETS]
    sizes = {
        name: np.median(
            [stable_k(*(nearest(table, row, name, eligible) for table in (before, after))) for row in targets]
        )
        for name in DISTANCES
    }
    name = min(sizes, key=lambda name: sizes[name])
    return name, min(MAX_K, round(sizes[name]))


def adequacy(target: Floats, members: Floats) -> Adequacy:
    mean = members.mean(axis=0)
    correlation = np.corrcoef(target, mean)[0, 1] if np.ptp(target) and np.ptp(mean) else 0.0
    return Adequacy(float(correlation), float(np.median(hellinger(target, members))))


def features(table: Floats) -> Floats:
    return np.column_stack([table.mean(axis=1), table.std(axis=1, ddof=1)])


def is_isolated(target: Floats, members: Floats) -> bool:
    """Whether an isolation forest counts the target among the group's most isolated tenth."""
    from sklearn.ensemble import IsolationForest  # a second's import, which other methods need not pay

    points = features(np.vstack([target, members]))
    scores = IsolationForest(n_estimators=TREES, random_state=0).fit(points).score_samples(points)
    return bool(scores[0] <= np.quantile(scores, CONTAMINATION) and scores[0] < np.median(scores))


def global_outliers(table: Floats) -> Mask:
    """The tenth of the fleet that lies farthest out by the minimum covariance determinant."""
    from sklearn.covariance import MinCovDet

    points = features(table)
    try:
        with warnings.catch_warnings(action="ignore"):  # about rank, where a feature is the same for all
            distances = MinCovDet(random_state=0).fit(points).mahalanobis(points)
    except ValueError:  # most meters are identical
        return np.zeros(len(table), dtype=bool)
    return np.asarray(distances > np.quantile(distances, 1 - CONTAMINATION))
