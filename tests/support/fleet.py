"""Histories and small fleets for the central models, without a database."""

import numpy as np

from agent.central.history import CHANNELS, History
from agent.central.models import MODELS
from agent.central.scope import DAY_S, Meter, Period, Scope
from agent.central.workers import Workers
from agent.simulator.fleet import HeatFleet
from tests.support.gateway_messages import START_S

SCOPE = Scope(Period(START_S - 56 * DAY_S, START_S), Period(START_S, START_S + 21 * DAY_S))
STARTS_S = np.arange(SCOPE.reference.from_s, SCOPE.period.to_s, 3600)
PERIOD = STARTS_S >= START_S


def history(name="meter", kind="heat", scope=SCOPE, starts_s=STARTS_S, **given):
    """`given` are channels with a value for each of `starts_s`."""
    channels = {channel: np.full(round(scope.span.days * 24), np.nan) for channel in CHANNELS}
    for channel, values in given.items():
        channels[channel][(starts_s - scope.span.from_s) // 3600] = values
    return History(Meter(0, "gw", name, kind, "region"), scope, channels)


def heat_fleet(faults, seed=1):
    """The faults begin with the period."""
    return HeatFleet(SCOPE.reference.from_s, SCOPE.period.to_s, START_S, faults, seed)


def simulated(count, faults, seed=1):
    fleet = heat_fleet(faults, seed)
    return [history(meter.name, outdoor_c=fleet.outdoor_c, **meter.channels) for meter in fleet.meters(count)]


def judge(method, histories):
    """The verdicts, in the histories' order."""
    model = MODELS[method]
    verdicts = model.conclude({one.meter: model.study(one) for one in histories}, Workers("", histories[0].scope))
    return [verdicts[one.meter] for one in histories]


def findings(verdicts):
    return [number for number, verdict in enumerate(verdicts) if verdict.score >= 1]
