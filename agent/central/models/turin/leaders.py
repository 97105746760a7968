"""Follow-the-leader clustering of three periods of the day, and the rare sequences of their labels (section 5.1)."""

import numpy as np

from agent.baseline.regression import Floats
from agent.baseline.schedule import Integers
from agent.central.faults import PARTS

MIN_CLUSTERS = (2, 3, 2)  # for each period
MAX_CLUSTERS = 30
# For each hour of the period, in standard deviations of the load. The paper's 20 to 100 kWh are about 0.12 to 0.6.
THRESHOLDS = np.linspace(0.12, 0.6, 9)
MAX_PASSES = 20
RARE_SHARE = 0.027  # the paper's 30 days in three years
MAX_RARE_SHARE = 0.15  # of all days; a meter without habits must keep enough to learn from


def follow_the_leader(profiles: Floats, threshold: float) -> Integers:
    """A profile joins the nearest centroid within the threshold, or else leads a new cluster; until none moves."""
    from scipy.spatial.distance import cdist

    sums, counts = np.zeros_like(profiles), np.zeros((len(profiles), 1))
    labels, found = np.zeros(len(profiles), dtype=np.int64), 0
    for index, profile in enumerate(profiles):
        distances = np.append(((sums[:found] / counts[:found] - profile) ** 2).sum(axis=1), threshold**2)
        labels[index] = nearest = distances.argmin()
        sums[nearest] += profile
        counts[nearest] += 1
        found = max(found, int(nearest) + 1)
    for _ in range(MAX_PASSES):
        distances = cdist(profiles, [profiles[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
        while (nearest_distance := distances.min(axis=1)).max() > threshold:
            distances = np.column_stack([distances, cdist(profiles, profiles[[nearest_distance.argmax()]])])
        before, labels = labels, np.unique(distances.argmin(axis=1), return_inverse=True)[1]
        if (before == labels).all():
            break
    return labels


def best_partition(profiles: Floats, sigma: float, min_clusters: int) -> Integers:
    """At the threshold with the lowest Davies-Bouldin index; one cluster if none gives enough."""
    from sklearn.metrics import davies_bouldin_score

    partitions = [follow_the_leader(profiles, share * sigma * profiles.shape[1]) for share in THRESHOLDS]
    allowed = [
        labels for labels in partitions if min_clusters <= labels.max() + 1 <= min(MAX_CLUSTERS, len(labels) - 1)
    ]
    return min(allowed, key=lambda labels: davies_bouldin_score(profiles, labels), default=0 * partitions[0])


def rare_sequences(power: Floats) -> Integers:
    """For each day the number of its sequence if that is rare, else -1."""
    labels = [
        best_partition(power[:, hours], float(power.std()), least)
        for hours, least in zip(PARTS.values(), MIN_CLUSTERS, strict=True)
    ]
    _, sequence, counts = np.unique(np.column_stack(labels), axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(counts, kind="stable")
    few = (counts[order] < RARE_SHARE * len(power)) & (counts[order].cumsum() <= MAX_RARE_SHARE * len(power))
    return np.where(np.isin(sequence.ravel(), order[few]), sequence.ravel(), -1)
