"""The real data as the models see it, for the `papers` benchmark."""

from functools import cache

import numpy as np
import pandas as pd

from agent.central.history import CHANNELS, History
from agent.central.scope import HOUR_S, Meter, Period, Scope
from tests.benchmarks.fleet_auc import FLEETS

RECORDINGS = FLEETS.parent / "recordings"


@cache
def read(path):
    frame = pd.read_csv(path, index_col="time")
    return frame.groupby(pd.to_datetime(frame.index).as_unit("s").astype("int64") // HOUR_S * HOUR_S).mean()


def period(start, end):
    return Period(*(int(pd.Timestamp(moment).timestamp()) for moment in (start, end)))


def history_of(frame, name, kind, scope: Scope):
    hours = frame.reindex(index=np.arange(*scope.span, HOUR_S), columns=list(CHANNELS))
    channels = {channel: hours[channel].to_numpy(float, copy=True) for channel in CHANNELS}
    return History(Meter(0, "imported", name, kind, "imported"), scope, channels)


def fleet_histories(name, kind, scope):
    outdoor = read(FLEETS / name / "outdoor.csv.gz")
    paths = sorted((FLEETS / name / "meters").glob("*.csv.gz"))
    return [history_of(read(path).join(outdoor), path.name.split(".")[0], kind, scope) for path in paths]


def scaled(history, channel, factors):
    """A copy, with the channel multiplied in the period by a number or by one for each of its hours."""
    values = history[channel].copy()
    values[history.in_period] *= factors
    return History(history.meter, history.scope, {**history.channels, channel: values})


def show(title, table):
    print(f"\n{title}\n{table.round(1).to_string(na_rep='')}", flush=True)
