"""`daily-profile` on the Turin recording: the hourly error, and days of night or weekend running."""

import numpy as np
import pandas as pd

from agent.central.models.turin.days import whole_days
from agent.central.models.turin.detector import fit_detector, mape
from agent.central.models.turin.network import fit_network
from agent.central.models.turin.rules import daily_energy
from agent.central.scope import Scope
from tests.benchmarks.papers_data import RECORDINGS, history_of, period, read, show

DEVELOPMENT = period("2014-06-01", "2015-06-01"), period("2015-06-01", "2016-01-01")
HELD_OUT = period("2015-01-01", "2016-01-01"), period("2016-01-01", "2016-07-01")
RUNNING_KW = (100, 50)  # less than half of one of the paper's chillers, and half of that
NIGHT = [*range(6), *range(20, 24)]


def measure(periods):
    scope = Scope(*periods, timezone="Europe/Rome", country="IT")
    history = history_of(read(RECORDINGS / "electricity-turin.csv"), "turin", "electricity", scope)
    every_day, in_reference, in_period = whole_days(history)
    reference, days = every_day.at(in_reference), every_day.at(in_period)
    detector = fit_detector(reference)
    normal, rare = reference.at(detector.sequences < 0), reference.at(detector.sequences >= 0)
    energy = daily_energy(detector.rules, normal)
    fifth = np.random.default_rng(0).random(normal.power.shape) < 0.2
    errors = normal.power - fit_network(normal, energy, fifth)[0].predict(normal, energy)
    expected, unmoved = detector.follow(every_day, in_period), detector.predict(days)

    def flagged(days, expected):
        return 100 * (detector.count_bad_hours(days, expected) >= detector.bad_hours).mean()

    rows = {
        "reference: MAPE of a random fifth of the hours": (100 * mape(normal.power[fifth], errors[fifth]), None, 9.1),
        "reference: fault-free days flagged": (flagged(normal, detector.predict(normal)), None, 5),
        "reference: rare days detected": (flagged(rare, detector.predict(rare)), None, 93.7),
        "unseen: MAPE": [100 * mape(days.power, days.power - own) for own in (expected, unmoved)],
        "unseen: untouched days flagged": [flagged(days, own) for own in (expected, unmoved)],
    }
    # A day's band rests on the days before it, so this injects each day alone into an untouched history.
    running = ~days.working[:, None] | np.isin(np.arange(24), NIGHT)
    for extra_kw in RUNNING_KW:
        injected = days._replace(power=days.power + extra_kw * running)
        for label, chosen in (("night", days.working), ("weekend", ~days.working), ("either", days.weekday >= 0)):
            rows[f"unseen: {extra_kw} kW of {label} running detected"] = [
                flagged(injected.at(chosen), own[chosen]) for own in (expected, unmoved)
            ]
    show(
        f"Turin, %: reference {scope.reference} with {len(rare.dates)} rare days; unseen {scope.period} with "
        f"{len(days.dates)} days; {detector.bad_hours} bad hours make a bad day",
        pd.DataFrame(rows.values(), index=list(rows), columns=["ours", "network alone", "the paper"], dtype=float),
    )
