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


def with_running(history, extra_kw):
    """Nights of working days, and all of the other days."""
    hours = (history.week_hour >= 5 * 24) | np.isin(history.week_hour % 24, NIGHT)
    power = history["power_kw"] + extra_kw * (hours & history.in_period)
    return type(history)(history.meter, history.scope, {**history.channels, "power_kw": power})


def measure(periods=HELD_OUT):
    scope = Scope(*periods, timezone="Europe/Rome", country="IT")
    history = history_of(read(RECORDINGS / "electricity-turin.csv"), "turin", "electricity", scope)
    reference, days = whole_days(history, history.in_reference), whole_days(history, history.in_period)
    detector = fit_detector(reference)
    normal = reference.at(detector.sequences < 0)
    energy = daily_energy(detector.rules, normal)
    random_hours = np.random.default_rng(0).random(normal.power.shape) < 0.2
    errors = normal.power - fit_network(normal, energy, random_hours)[0].predict(normal, energy)

    def flagged(days):
        return 100 * (detector.count_bad_hours(days) >= detector.bad_hours).mean()

    rows = {
        "MAPE, a random fifth of the reference's hours": (
            100 * mape(normal.power[random_hours], errors[random_hours]),
            9.1,
        ),
        "MAPE, the unseen period": (100 * mape(days.power, days.power - detector.band(days)[0]), np.nan),
        "flagged, the reference's fault-free days": (flagged(normal), 5),
        "flagged, the unseen period's days as they are": (flagged(days), np.nan),
        "detected, the reference's rare days": (flagged(reference.at(detector.sequences >= 0)), 93.7),
    }
    for extra_kw in RUNNING_KW:
        running = whole_days(with_running(history, extra_kw), history.in_period)
        for label, chosen in (("all", running.weekday >= 0), ("night", running.working), ("weekend", ~running.working)):
            rows[f"detected, {extra_kw} kW of running: {label}"] = (flagged(running.at(chosen)), np.nan)
    show(
        f"Reference {scope.reference}, {(detector.sequences >= 0).sum()} rare days; period {scope.period}, "
        f"{len(days.dates)} days; {detector.bad_hours} bad hours make a bad day",
        pd.DataFrame.from_dict(rows, orient="index", columns=["ours, %", "the paper, %"]),
    )
