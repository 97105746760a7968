"""Turns a recording of any interval into hours, with the columns of `schema.windows`."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agent.central.schema import COUNTER_CHANNELS, MEAN_CHANNELS, WEIGHTED_CHANNELS
from agent.recordings.recording import Recording

HOUR_S = 3600
JITTER_S = 300  # an hourly logger that stamps 06:59:58 means 07:00
_GAP_STEPS = 1.5  # a step longer than this many usual ones holds a gap
_NEIGHBOURING_STEPS = 9

Floats = NDArray[np.float64]


def to_hours(recording: Recording) -> pd.DataFrame:
    """Indexed by the hours' starts in seconds. A row's gauges stand for the time until the next row."""
    times_s = np.asarray(recording.times_s, dtype=float)
    columns = {channel: np.asarray(values, dtype=float) for channel, values in recording.columns.items()}
    usual_s = _usual_steps_s(times_s)
    full_hours_s = np.round(times_s / HOUR_S) * HOUR_S
    on_the_hour = (usual_s >= HOUR_S - JITTER_S) & (np.abs(times_s - full_hours_s) <= JITTER_S)
    times_s = np.maximum.accumulate(np.where(on_the_hour, full_hours_s, times_s))
    gauges = _gauges(times_s, usual_s, columns)
    counters = [_counter(times_s, columns[channel], channel) for channel in COUNTER_CHANNELS if channel in columns]
    hours = pd.concat([gauges, *(counter.drop(columns="reset") for counter in counters)], axis=1, sort=True)
    if counters:
        resets = pd.concat([counter["reset"] for counter in counters], axis=1).max(axis=1)
        hours["reset"] = resets.astype(float)
        spans_s = hours.filter(like="_span_s").min(axis=1)
        counted = (spans_s / HOUR_S).clip(upper=1).where(spans_s <= _GAP_STEPS * HOUR_S)
        hours["coverage"] = hours["coverage"].fillna(counted)
    return hours


def _usual_steps_s(times_s: Floats) -> Floats:
    """Around each row, since a logger's interval may change along a file."""
    steps_s = pd.Series(np.diff(times_s, append=np.nan))
    usual_s = steps_s.rolling(_NEIGHBOURING_STEPS, center=True, min_periods=1).quantile(0.5, interpolation="lower")
    return np.asarray(usual_s.fillna(HOUR_S))


def _gauges(times_s: Floats, usual_s: Floats, columns: dict[str, Floats]) -> pd.DataFrame:
    steps_s = np.diff(times_s, append=np.inf)
    held_s = np.clip(np.where(steps_s <= _GAP_STEPS * usual_s, steps_s, usual_s), 1e-3, HOUR_S)
    starts_s, hour = np.unique((times_s // HOUR_S).astype(np.int64) * HOUR_S, return_inverse=True)

    def mean(values: Floats, weights: Floats) -> Floats:
        known = np.isfinite(values) & np.isfinite(weights)
        weights = np.where(known, weights, 0)
        with np.errstate(invalid="ignore"):
            shares = weights / np.bincount(hour, weights)[hour]  # exactly 1 for an hour's only row
        return np.asarray(np.bincount(hour, np.where(known, values, 0) * shares), dtype=float)

    present = [channel for channel in MEAN_CHANNELS if channel in columns]
    hours = {channel: mean(columns[channel], held_s) for channel in present}
    load = columns.get("flow_m3h", columns.get("power_kw"))
    for channel in WEIGHTED_CHANNELS:
        if load is not None and channel in columns:
            hours[f"{channel}_weighted"] = mean(columns[channel], held_s * np.abs(load))
    # The weather says nothing of whether the meter was read.
    read = np.zeros(len(times_s), dtype=bool)
    for channel in set(present) - {"outdoor_c"} or present:
        read |= np.isfinite(columns[channel])
    coverage = np.minimum(np.bincount(hour, held_s * read) / HOUR_S, 1)
    table = pd.DataFrame({**hours, "coverage": np.where(coverage > 0, coverage, np.nan)}, index=starts_s)
    return table.dropna(how="all")


def _counter(times_s: Floats, values: Floats, channel: str) -> pd.DataFrame:
    """A reading on the full hour ends the hour before it."""
    known = np.isfinite(values)
    starts_s = (np.ceil(times_s[known] / HOUR_S).astype(np.int64) - 1) * HOUR_S
    readings = pd.DataFrame({"time_s": times_s[known], "value": values[known]}, index=starts_s)
    last = readings.groupby(level=0).last()
    before = last.shift()
    if len(readings) > 1 and starts_s[0] == starts_s[1]:  # the first hour grows from its own first reading
        before.iloc[0] = readings.iloc[0]
    growth = last - before
    fell = growth["value"] < 0
    # The rise back from a drop-out to zero is no more a consumption than the fall was.
    reset = fell | (fell.shift(fill_value=False) & (last["value"] >= before["value"].shift()))
    reset |= (before["value"] == 0) & (last["value"] >= before["value"].cummax()) & (before["value"].cummax() > 0)
    return pd.DataFrame(
        {
            f"{channel}_last": last["value"],
            f"{channel}_delta": growth["value"].round(9).mask(reset),
            f"{channel}_span_s": growth["time_s"].mask(reset),
            "reset": reset,
        }
    )
