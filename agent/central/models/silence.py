"""Gateways that have gone silent, and meters that send nothing or only zeros."""

import math

import numpy as np

from agent.central.gateways import SILENT_AFTER_S
from agent.central.history import History, daily_means
from agent.central.models.model import FINDING, CannotJudge, Model, Verdict
from agent.central.models.signature import MIN_REFERENCE_HOURS, MODELLED, signature_of
from agent.central.models.words import counted, day
from agent.central.scope import DAY_S, HOUR_S
from agent.checks.wording import duration

MAX_SCORE = 5.0
ENDED_IMPORT_SCORE = 1.2  # an imported history that ends early is more often a short file than a dead meter
NOTABLE_GAP_SHARE = 0.2  # of the period, for gaps that have ended
NOTABLE_ZERO_DAYS = 3  # a long weekend
LOAD_SHARE = 0.25  # of the reference's mean: the least expected load at which a zero day counts
USUAL_ZERO_SHARE = 0.1  # of such days in the reference, from which the plant is simply switched off at times


class Silence(Model):
    name = "silence"
    title = "Silence"
    weight = 0.9

    def study(self, history: History) -> Verdict:
        if history.tagged[history.in_period].all():
            raise CannotJudge("the whole period is tagged")
        zeros = _zeros(history)
        out_of_service = history.gateway.get("renamed_to") or history.gateway.get("retired_s")
        found = [zeros] if out_of_service else [_silent_gateway(history), _missing(history), zeros]
        return Verdict(
            max(verdict.score for verdict in found),
            tuple(reason for verdict in found if verdict.score >= FINDING for reason in verdict.reasons),
            {name: value for verdict in found for name, value in verdict.figures.items()},
            energy_kwh=zeros.energy_kwh,
        )


def _lasting(seconds: float) -> float:
    """1 at three hours, 2.5 at a day, 4 at a week."""
    return min(MAX_SCORE, 1 + math.log2(max(1.0, seconds / SILENT_AFTER_S)) / 2)


def _silent_gateway(history: History) -> Verdict:
    seen_s, scope = history.gateway["last_seen_s"], history.scope
    later = history.last_s is not None and history.last_s >= scope.period.to_s  # today is not that period's concern
    if seen_s is None or later or history.tagged[history.in_period][-1]:
        return Verdict()
    silent_s = max(0.0, scope.now_s - seen_s)
    offline = history.gateway["online"] is False
    if silent_s < SILENT_AFTER_S and not offline:
        return Verdict()
    state = "offline and silent" if offline else "silent"
    reason = f"The gateway has been {state} for {duration(silent_s)}, since {day(seen_s)}; check its power and link"
    return Verdict(_lasting(silent_s), (reason,), {"silent_s": silent_s})


def _missing(history: History) -> Verdict:
    hours = history.spread if history.step_s > HOUR_S else history.channels
    read = np.any([np.isfinite(hours[channel]) for channel in (*MODELLED, "return_c")], axis=0)
    read &= history.starts_s < history.scope.period.to_s
    if not read.any():  # it has none of these channels, or came later
        return Verdict()
    first_s, last_s = history.starts_s[read][[0, -1]]
    due = history.in_period & ~history.tagged & (history.starts_s >= first_s)
    missing = due & ~read
    figures = {"missing_hours": int(missing.sum())}
    ending_s = HOUR_S * int((missing & (history.starts_s > last_s)).sum())
    if ending_s >= max(DAY_S, 2 * history.step_s):  # files and backlogs do not all end at the same hour
        ceiling = ENDED_IMPORT_SCORE if history.gateway["last_seen_s"] is None else MAX_SCORE
        return Verdict(min(_lasting(ending_s), ceiling), (f"No readings since {day(last_s)}",), figures)
    if history.step_s > HOUR_S:  # the next reading is not due yet
        missing &= history.starts_s <= last_s
    # A meter that is off at night has always had gaps.
    before = ~history.in_period & ~history.tagged & history.within((first_s, history.scope.period.from_s))
    usual = 1 - read[before].mean() if before.any() else 0.0
    share = missing.sum() / max(1, due.sum())
    reason = f"{counted(int(missing.sum()), 'hour')} without readings, {share * 100:.0f} % of the period"
    return Verdict(max(0.0, share - usual) / NOTABLE_GAP_SHARE, (reason,), figures)


def _zeros(history: History) -> Verdict:
    power_kw = daily_means(np.abs(history["power_kw"]))
    reference, period = history.days_of(history.in_reference), history.days_of(history.in_period)
    if not (power_kw[period] == 0).any() or history.count("power_kw", history.in_reference) < MIN_REFERENCE_HOURS:
        return Verdict()
    try:
        expected_kw = daily_means(np.abs(signature_of(history, "power_kw").expected))
    except CannotJudge:
        return Verdict()
    mean_kw = np.nanmean(np.abs(history["power_kw"][history.in_reference]))
    loaded = (expected_kw > LOAD_SHARE * mean_kw) & np.isfinite(power_kw)
    weekday = history.week_hour[12::24] // 24
    # A meter that died before the period must not pass as one that often reads zero.
    first, last = np.flatnonzero(period)[[0, -1]]
    last_alive = max(np.flatnonzero(power_kw[: last + 1] > 0), default=len(period))
    reference[last_alive + 1 : last + 1] = False
    if power_kw[first] == 0:  # nor must one that has come back since
        reference[max(np.flatnonzero(power_kw[:first] > 0), default=first) + 1 : first] = False
    for number in range(7):
        usual = power_kw[loaded & reference & (weekday == number)]
        if not len(usual) or (usual == 0).mean() >= USUAL_ZERO_SHARE:
            loaded &= weekday != number
    zero = loaded & period & (power_kw == 0)
    days = int(zero.sum())
    if not days:
        return Verdict()
    ongoing = zero[loaded & period][-1] and last_alive < np.flatnonzero(zero)[-1]
    score = days / NOTABLE_ZERO_DAYS if ongoing else days / max(NOTABLE_ZERO_DAYS, NOTABLE_GAP_SHARE * period.sum())
    reason = (
        f"Power read zero on {counted(days, 'day')} when load was expected, first on "
        f"{day(history.starts_s[::24][zero][0])}{', and still does' if ongoing else ''}"
    )
    return Verdict(min(MAX_SCORE, score), (reason,), {"zero_days": days}, -24 * float(expected_kw[zero].sum()))
