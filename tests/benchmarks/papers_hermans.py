"""`quantile` on the heat recordings: how well the bounds hold, and whether steps are told from ramps."""

import numpy as np
import pandas as pd

from agent.central.models.hermans.bounds import ErrorShape
from agent.central.models.hermans.diagnosis import WARNS, staggered
from agent.central.models.hermans.ensemble import train_ensemble, train_member, tuned_shapes
from agent.central.models.hermans.inputs import hours_of
from agent.central.models.quantile import read_ensemble, target_of
from agent.central.scope import DAY_S, Period, Scope
from tests.benchmarks.papers_data import RECORDINGS, history_of, period, read, scaled, show

ZONES = {"nis": "Europe/Belgrade", "tartu": "Europe/Tallinn", "cbe": "America/Los_Angeles"}
DEVELOPMENT = ("nis-l4", "tartu-10045")
HELD_OUT = ("nis-l8", "nis-l12", "cbe-29")
SEASONS = {12: "winter", 3: "spring", 6: "summer", 9: "autumn"}
MIN_REFERENCE_DAYS = 140
MIN_LOAD_HOURS = 300  # a season with fewer has no load
# The first days of periods of 90 days that have load throughout.
STARTS = {"nis": ("2022-12-01", "2023-12-01"), "tartu": ("2019-07-01",), "cbe": ("2019-01-01", "2019-03-01")}
FAULTS = ((0.7, 15), (1.3, 15), (0.7, 35), (1.3, 35), (0.5, 25), (1.5, 25))  # the factor, and the day it begins


def recording(name, judged):
    """Against up to a year before the period."""
    frame = read(RECORDINGS / f"heat-{name}.csv")
    reference = Period(max(int(frame.index[0]), judged.from_s - 365 * DAY_S), judged.from_s)
    return history_of(frame, name, "heat", Scope(reference, judged, timezone=ZONES[name.split("-")[0]]))


def seasons(name):
    frame = read(RECORDINGS / f"heat-{name}.csv")
    first, last = pd.to_datetime(frame.index[[0, -1]], unit="s")
    for start in pd.date_range(first.normalize() + pd.Timedelta(days=MIN_REFERENCE_DAYS), last, freq="QS-DEC"):
        history = recording(name, period(start, start + pd.DateOffset(months=3)))
        if (history["power_kw"][history.in_period] > 0).sum() < MIN_LOAD_HOURS:
            continue
        hours = hours_of(history, target_of(history))
        shape, chosen = tuned_shapes(history, hours)
        row = {"recording": name, "season": f"{start.year} {SEASONS[start.month]}", "chosen": chosen.kind}
        for label, error_shape in (("quantile", chosen), ("Gaussian", ErrorShape("gaussian"))):
            member = train_member(history, hours, history.scope.reference, shape, error_shape)
            row[label] = 100 * member.share_above(member.current_bound(), history.in_period)
            row[f"{label} as trained"] = 100 * member.share_above(member.bound, history.in_period)
        yield row


def injections(name):
    """A step, or a ramp that reaches the same size at the period's end."""
    for start in STARTS[name.split("-")[0]]:
        clean = recording(name, period(start, pd.Timestamp(start) + pd.Timedelta(days=90)))
        channel = target_of(clean)
        shapes = tuned_shapes(clean, hours_of(clean, channel))
        days = np.arange(90 * 24) / 24
        cases = [("none", 0, 1.0)]
        for factor, begin in FAULTS:
            size = round(100 * abs(factor - 1))
            cases.append(("abrupt", size, 1 + (factor - 1) * (days >= begin)))
            cases.append(("gradual", size, 1 + (factor - 1) * np.clip((days - begin) / (90 - begin), 0, 1)))
        for truth, size, factors in cases:
            history = scaled(clean, channel, factors)
            members = train_ensemble(history, hours_of(history, channel), *shapes)
            verdict = read_ensemble(history, channel, members)
            told = verdict.figures.get("change", "none")
            warned = max(np.flatnonzero((verdict.detail.levels >= WARNS).any(axis=0)), default=0)
            onsets = told if told == "none" else "gradual" if staggered(verdict.detail.levels, warned) else "abrupt"
            yield {"recording": name, "injected": truth, "size, %": size, "told": told, "onsets": onsets}


def measure():
    for label, names in (("development", DEVELOPMENT), ("held out", HELD_OUT)):
        shares = pd.DataFrame([row for name in names for row in seasons(name)]).set_index(["recording", "season"])
        show(f"{label}: hours with load above the 95 % bound in unseen seasons, % (aim: 3 to 8)", shares)
        for model in shares.columns.drop("chosen"):
            within = shares[model].between(3, 8).sum()
            print(f"{model}: {within} of {len(shares)} seasons within the aim; median {shares[model].median():.1f}")
        cases = pd.DataFrame([row for name in names for row in injections(name)])
        table = pd.crosstab([cases["recording"], cases["size, %"], cases["injected"]], cases["told"])
        show(f"{label}: injected steps and ramps (aim: 80 % told rightly)", table)
        for size, own in cases[cases["injected"] != "none"].groupby("size, %"):
            right, by_onsets = ((own[column] == own["injected"]).sum() for column in ("told", "onsets"))
            print(
                f"{size} %: of {len(own)}, {(own['told'] != 'none').sum()} found and {right} told rightly "
                f"({by_onsets} by the members' onsets alone)"
            )
