"""K-means over standardised series, with K by silhouette or elbow (section 3.2)."""

import warnings
from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.baseline.schedule import Integers
from agent.central.models.kept import SEED

MAX_CLUSTERS = 20
MIN_MEMBERS = 6
CLEAR_SILHOUETTE = 0.5  # below it the index shows no clusters, and the elbow decides
COMPONENTS = 100  # keep all distances of a fleet up to this size, and most of a larger one
SILHOUETTE_METERS = 1000
STARTS = 5


class Grouping(NamedTuple):
    labels: Integers
    chosen_by: str
    silhouette: float  # at the K that was chosen


def group(series: Floats) -> Grouping:
    """A row for each meter; at least MIN_MEMBERS."""
    from sklearn.cluster import KMeans
    from sklearn.decomposition import PCA
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.metrics import silhouette_score

    distinct = len({row.tobytes() for row in series})
    if len(series) < 2 * MIN_MEMBERS or distinct < 2:
        return Grouping(np.zeros(len(series), dtype=np.int64), "size", np.nan)
    points = PCA(min(COMPONENTS, *series.shape), random_state=SEED).fit_transform(series).astype(float)
    counts = range(1, min(MAX_CLUSTERS, len(points) - 1, distinct) + 1)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # meters that are copies
        fits = [KMeans(count, n_init=STARTS, random_state=SEED).fit(points) for count in counts]
    silhouettes = [np.nan] + [
        silhouette_score(points, fit.labels_, sample_size=SILHOUETTE_METERS, random_state=SEED) for fit in fits[1:]
    ]
    clear = np.nanmax(silhouettes) >= CLEAR_SILHOUETTE
    best = int(np.nanargmax(silhouettes)) if clear else elbow(np.array([fit.inertia_ for fit in fits]))
    labels = dissolve_small(points, fits[best].labels_, fits[best].cluster_centers_)
    return Grouping(labels, "silhouette" if clear else "elbow", silhouettes[best])


def elbow(sums_of_squares: Floats) -> int:
    """The index of the point furthest below the line between the curve's ends."""
    return int(np.argmax(np.linspace(sums_of_squares[0], sums_of_squares[-1], len(sums_of_squares)) - sums_of_squares))


def dissolve_small(points: Floats, labels: Integers, centres: Floats) -> Integers:
    """Takes away the smallest cluster's centre and clusters again from the others, until none is too small."""
    from sklearn.cluster import KMeans

    while len(centres) > 1 and (sizes := np.bincount(labels, minlength=len(centres))).min() < MIN_MEMBERS:
        centres = np.delete(centres, sizes.argmin(), axis=0)
        fit = KMeans(len(centres), init=centres, n_init=1, random_state=SEED).fit(points)
        labels, centres = fit.labels_, fit.cluster_centers_
    return labels
