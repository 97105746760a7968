"""Keeps a bound at its 95 % after training, by tracking the quantile from day to day."""

import math

import numpy as np

from agent.baseline.regression import Floats
from agent.central.models.hermans.bounds import TAU

STEP = 1.0  # of the scale's logarithm, for a day with every hour above the bound


def recalibrated(error: Floats, bound: Floats, low: Floats, high: Floats) -> Floats:
    """The bound, scaled for each day by the days before it and held from `low` to `high`. NaN errors teach nothing."""
    sizes, bound, low, high = (part.reshape(-1, 24) for part in (np.abs(error), bound, low, high))
    scales, scale = np.ones(len(sizes)), 1.0
    for day, known in enumerate(np.isfinite(sizes)):
        scales[day] = scale
        if known.any():
            size, own, least, most = (part[day, known] for part in (sizes, bound, low, high))
            surplus = (size > np.clip(scale * own, least, most)).sum() - (1 - TAU) * len(size)
            # A scale that ran on beyond the limits would take months to come back.
            scale = np.clip(scale * math.exp(STEP * surplus / 24), (least / own).min(), (most / own).max())
    return np.asarray(np.clip(scales[:, None] * bound, low, high).ravel())
