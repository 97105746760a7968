"""Whether a visit helped: the days after it, each against the days before it that had like weather."""

from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection

from agent.baseline.regression import Floats
from agent.central.history import Mask
from agent.central.live.records import ALL, Record
from agent.central.live.visit_list import LiveMeter, read_ranked
from agent.central.live.visits import LATELY_S, Visit, flag_onsets, read_visits
from agent.central.models.cooling_target import fixed_target_k
from agent.central.models.model import CannotJudge
from agent.central.overflow import Days, overflow_m3, read_days
from agent.central.scope import DAY_S, Period
from agent.channels import THERMAL_KINDS

Verdict = Literal["helped", "no-change", "worse", "unknown"]

SPAN_DAYS = 28  # on either side
LEAST_DAYS = 3
LIKE_WEATHER_K = 2.0
LIKE_LOAD_SHARE = 0.15  # stands in where there is no outdoor temperature
_LEAST_HOURS_A_DAY = 18
_LEAST_CHANGE_SHARE = 0.1  # of the cooling; most plants wander by less from one month to the next
_STANDARD_ERRORS = 3.0  # wide, since one day is much like the next
_NO_SPREAD = 1e-6


class Side(Record):
    days: int
    cooling_k: float
    overflow_m3_a_day: float  # on both sides for the energy of the days after


class Effect(Record):
    verdict: Verdict
    cause: str | None = None  # of "unknown"
    before: Side | None = None
    after: Side | None = None
    target_k: float | None = None
    like: Literal["weather", "load"] | None = None


class Spans(NamedTuple):
    before: Period
    after: Period


def effect_of(connection: Connection, meter: LiveMeter, visit: Visit) -> Effect | None:
    """None where there is nothing to compare: nobody got in, or the meter measures no water."""
    if visit.found == "not-reached" or meter.kind not in THERMAL_KINDS:
        return None
    spans = _spans(connection, visit)
    try:
        days = read_days(connection, meter.as_meter(), Period(spans.before.from_s, spans.after.to_s))
        ranked = read_ranked(connection, meter)
        return compare(days, spans, (ranked and ranked.target_k) or fixed_target_k(days.chilled))
    except CannotJudge as cause:
        return Effect(verdict="unknown", cause=str(cause))


def compare(days: Days, spans: Spans, target_k: float) -> Effect:
    before, after = _usable(days, spans.before, "before"), _usable(days, spans.after, "after")
    has_weather = all(np.isfinite(days.outdoor_c[side]).sum() >= LEAST_DAYS for side in (before, after))
    condition = days.outdoor_c if has_weather else days.energy_kwh / np.maximum(days.hours, 1)
    before, after = before & np.isfinite(condition), after & np.isfinite(condition)
    apart = condition[after, None] - condition[before]  # a row for each day after, a column for each day before
    alike = np.abs(apart) <= (LIKE_WEATHER_K if has_weather else LIKE_LOAD_SHARE * condition[after, None])
    matched, used = alike.any(axis=1), alike.any(axis=0)
    if min(matched.sum(), used.sum()) < LEAST_DAYS:
        what = "weather" if has_weather else "load"
        raise CannotJudge(f"fewer than {LEAST_DAYS} days before and after the visit had like {what}")
    weights_m3 = alike[matched] * days.volume_m3[before]
    kelvin_m3, volume_m3 = days.kelvin_m3[after][matched], days.volume_m3[after][matched]
    # The cooling that each day after would have had, going by the days before that are like it.
    # In a cold spell those are all a little milder, which the plant's own slope makes up for.
    cooling_k = days.kelvin_m3 / np.where(before | after, days.volume_m3, np.nan)
    moved_k = cooling_k[before] + _slope(condition, cooling_k, (before, after)) * apart[matched]
    former_k = np.average(np.maximum(moved_k, cooling_k[before] / 2), axis=1, weights=weights_m3)
    was = _side(kelvin_m3, kelvin_m3 / former_k, int(used.sum()), target_k)
    became = _side(kelvin_m3, volume_m3, len(volume_m3), target_k)
    error_k = np.std(kelvin_m3 / volume_m3 - former_k, ddof=1) * np.sqrt(1 / was.days + 1 / became.days)
    clear_k = max(_LEAST_CHANGE_SHARE * was.cooling_k, _STANDARD_ERRORS * error_k)
    change_k = became.cooling_k - was.cooling_k
    direction: Verdict = "helped" if change_k > 0 else "worse"
    return Effect(
        verdict=direction if abs(change_k) > clear_k else "no-change",
        before=was,
        after=became,
        target_k=target_k,
        like="weather" if has_weather else "load",
    )


def _spans(connection: Connection, visit: Visit) -> Spans:
    """Neither reaches past another repair, and the days before begin with the fault, where a flag has dated it."""
    day_s = visit.day_s
    others = read_visits(connection, ALL, visit.gateway, visit.meter).items
    repairs_s = [other.day_s for other in others if other.found == "fault"]
    from_s = max([day_s - SPAN_DAYS * DAY_S, *(time_s + DAY_S for time_s in repairs_s if time_s < day_s)])
    to_s = min([day_s + (1 + SPAN_DAYS) * DAY_S, *(time_s for time_s in repairs_s if time_s > day_s)])
    onsets = flag_onsets(connection, visit, day_s - LATELY_S, day_s + DAY_S)
    if visit.codes and all(code in onsets for code in visit.codes):
        onset_s = int(min(onsets[code] for code in visit.codes)) // DAY_S * DAY_S
        from_s = max(from_s, min(onset_s, day_s - LEAST_DAYS * DAY_S))
    return Spans(Period(from_s, day_s), Period(day_s + DAY_S, to_s))


def _usable(days: Days, span: Period, side: str) -> Mask:
    within = (days.starts_s >= span.from_s) & (days.starts_s < span.to_s)
    usable = within & (days.hours >= _LEAST_HOURS_A_DAY) & (days.energy_kwh > 0) & (days.volume_m3 > 0)
    if usable.sum() < LEAST_DAYS:
        raise CannotJudge(f"it takes {LEAST_DAYS} whole days under load {side} the visit, and there are {usable.sum()}")
    return np.asarray(usable)


def _slope(condition: Floats, cooling_k: Floats, sides: tuple[Mask, Mask]) -> float:
    """Within each side, so that the visit's own step does not count."""
    offsets = np.concatenate([condition[side] - condition[side].mean() for side in sides])
    offsets_k = np.concatenate([cooling_k[side] - cooling_k[side].mean() for side in sides])
    return float(np.linalg.lstsq(offsets[:, None], offsets_k, rcond=None)[0][0]) if offsets.std() > _NO_SPREAD else 0.0


def _side(kelvin_m3: Floats, volume_m3: Floats, days: int, target_k: float) -> Side:
    total_m3 = float(volume_m3.sum())
    cooling_k = float(kelvin_m3.sum()) / total_m3
    overflow_m3_a_day = overflow_m3(total_m3, cooling_k, target_k) / len(volume_m3)
    return Side(days=days, cooling_k=round(cooling_k, 2), overflow_m3_a_day=round(overflow_m3_a_day, 2))
