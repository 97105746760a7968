"""Gap filling and smoothing (section 3.1)."""

import numpy as np

from agent.baseline.regression import Floats
from agent.baseline.schedule import Integers
from agent.central.history import History
from agent.central.models.runs import runs
from agent.channels import THERMAL_KINDS

MAX_GAP_HOURS = 336
MAX_CONSTANT_HOURS = 24
SIDE_HOURS = 24
MIN_SIDE_HOURS = 6
SMOOTHING_HOURS = 1  # on each side


def prepared_power(history: History) -> Floats:
    """Filled and smoothed. What is constant in the period stays as it is, since it may be the anomaly."""
    power = history["power_kw"].copy()
    for start, end in runs(np.diff(power) == 0):
        at_rest = power[start] == 0 and history.meter.kind in THERMAL_KINDS
        if MAX_CONSTANT_HOURS <= end - start < MAX_GAP_HOURS and not at_rest:
            power[start : end + 1][~history.in_period[start : end + 1]] = np.nan
    return smoothed(filled(power))


def filled(values: Floats) -> Floats:
    """Equation 1: a daily sine and a line, fitted to the day before and the day after each gap."""
    result = values.copy()
    for start, end in runs(np.isnan(values)):
        around = np.arange(max(0, start - SIDE_HOURS), min(len(values), end + SIDE_HOURS))
        known = around[np.isfinite(values[around])]
        if end - start > MAX_GAP_HOURS or min((known < start).sum(), (known >= end).sum()) < MIN_SIDE_HOURS:
            continue
        weights = np.linalg.lstsq(_terms(known - start), values[known], rcond=None)[0]
        result[start:end] = np.clip(_terms(np.arange(end - start)) @ weights, values[known].min(), values[known].max())
    return result


def smoothed(values: Floats) -> Floats:
    """Equation 2: the centred moving average, over the hours that are known."""
    known, window = np.isfinite(values), np.ones(2 * SMOOTHING_HOURS + 1)
    sums = np.convolve(np.where(known, values, 0), window, "same")
    return np.asarray(sums / np.where(known, np.convolve(known, window, "same"), np.nan))


def _terms(hours: Integers) -> Floats:
    angle = 2 * np.pi * hours / 24
    return np.column_stack([np.sin(angle), np.cos(angle), hours, np.ones(len(hours))])
