"""Hourly loads with known habits, for the slow central models."""

import numpy as np

from tests.support.fleet import STARTS_S
from tests.support.gateway_messages import START_S

DAY = (STARTS_S - START_S) / 86400  # from the period's start, a Monday
HOUR = STARTS_S // 3600 % 24
WORKING = DAY // 1 % 7 < 5
NIGHT = (HOUR < 6) | (HOUR >= 20)
OUTDOOR_C = 3 + 5 * np.sin(DAY / 1.7) + 3 * np.sin(2 * np.pi * (HOUR - 9) / 24)


def noise(seed):
    return np.random.default_rng(seed).normal(size=len(DAY))


def office(seed=0):
    return 100 + 150 * (WORKING & ~NIGHT) * np.sin(np.pi * (HOUR - 5) / 15) + 3 * noise(seed)


def street_lights(seed=0):
    return 20 + 30 * NIGHT + noise(seed)


def heating(seed=0):
    """With errors of 3 % of the load."""
    return 6 * (17 - OUTDOOR_C) * (1 + 0.03 * noise(seed))
