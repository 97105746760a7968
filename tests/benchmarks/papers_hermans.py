"""`quantile` on the heat recordings: how well the bounds hold, and whether steps are told from ramps."""

import numpy as np
import pandas as pd

from agent.central.models.hermans.bounds import ErrorShape
from agent.central.models.hermans.diagnosis import staggered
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
FAULT_DAYS = (15, 30)
FACTORS = (0.7, 1.3)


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
            row[label] = 100 * member.above[history.in_period & np.isfinite(member.error)].mean()
        yield row


def injections(name):
    """A step, or a ramp that reaches the same size at the period's end."""
    for start in STARTS[name.split("-")[0]]:
        clean = recording(name, period(start, pd.Timestamp(start) + pd.Timedelta(days=90)))
        channel = target_of(clean)
        shapes = tuned_shapes(clean, hours_of(clean, channel))
        days = np.arange(90 * 24) / 24
        cases = [("none", 1.0)]
        for factor, begin in zip(FACTORS * 2, np.repeat(FAULT_DAYS, 2), strict=True):
            cases.append(("abrupt", 1 + (factor - 1) * (days >= begin)))
            cases.append(("gradual", 1 + (factor - 1) * np.clip((days - begin) / (90 - begin), 0, 1)))
        for truth, factors in cases:
            history = scaled(clean, channel, factors)
            members = train_ensemble(history, hours_of(history, channel), *shapes)
            verdict = read_ensemble(history, channel, members)
            told = verdict.figures.get("change", "none")
            warned = np.flatnonzero(np.isfinite(verdict.detail.shares).any(axis=0))[-1]
            by_onsets = "gradual" if staggered(verdict.detail.shares, warned) else "abrupt"
            yield {"recording": name, "injected": truth, "told": told, "onsets": told if told == "none" else by_onsets}


def measure(names=DEVELOPMENT + HELD_OUT):
    table = pd.DataFrame([row for name in names for row in seasons(name)]).set_index(["recording", "season"])
    show("Hours with load above the 95 % bound, %, each season unseen (aim: 3 to 8)", table)
    cases = pd.DataFrame([row for name in names for row in injections(name)])
    show("Injected 30 % steps and ramps", pd.crosstab([cases["recording"], cases["injected"]], cases["told"]))
    for label, part in (("development", DEVELOPMENT), ("held out", HELD_OUT)):
        shares = table[table.index.isin(part, level="recording")]
        own = cases[cases["recording"].isin(part) & (cases["injected"] != "none")]
        right, by_onsets = ((own[column] == own["injected"]).sum() for column in ("told", "onsets"))
        print(
            f"{label}: of {len(shares)} seasons, {shares['quantile'].between(3, 8).sum()} within the aim (Gaussian: "
            f"{shares['Gaussian'].between(3, 8).sum()}); of {len(own)} faults, {(own['told'] != 'none').sum()} found "
            f"and {right} told rightly (aim: 80 %; by the members' onsets alone: {by_onsets})"
        )
