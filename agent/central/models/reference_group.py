"""A meter among those that behaved most like it (Farouq et al., Algorithm 1)."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from agent.baseline.regression import MAD_TO_SIGMA, Floats
from agent.central.history import History, Mask, daily_means
from agent.central.models.drawing import ALARM, INK, METER, OTHERS, add_legend, axis_label, new_figure
from agent.central.models.groups import adequacy, choose_distance, global_outliers, is_isolated, nearest
from agent.central.models.model import FINDING, CannotJudge, Model, Picture, Verdict, cohorts, guarded
from agent.central.models.patterns import Pattern, name_pattern
from agent.central.models.signature import require_hours
from agent.central.models.words import dates, noun
from agent.central.overflow import drawn_days
from agent.central.scope import DAY_S, Meter, Period, Scope
from agent.central.workers import Workers
from agent.channels import describe

MIN_FLEET = 12
MIN_DAYS = 5
EPISODE_DAYS = 30
YEAR_S = 364 * DAY_S  # whole weeks
MIN_SHARE_OF_HOURS = 0.85
# The least departure worth a mention: kelvin, and shares of the meter's own mean power.
NOTABLE = {"return_c": 1.5, "power_kw": 0.25}
NOTABLE_SCATTERS = 3
INADEQUATE_SHARE = 0.7  # of the score, for a group that never followed its target
POWER_SHARE = 0.15  # of the weight: `level` judges power better, with the weather and a longer past
KELVIN_A_POINT = 10  # above the return limit
_MIN_EPISODE_LOAD = 0.25  # of the period's power, and of the reference's
_MAX_IDLE_SHARE = 0.3  # of the days


class Episodes(NamedTuple):
    channel: str
    before: Floats  # daily means; power as a share of its mean in this episode
    after: Floats
    volume_m3: float  # this and the next: in the period; NaN if unknown
    cooling_k: float
    return_c: float = np.nan  # weighted by flow


class Population(NamedTuple):
    channel: str
    before: Floats  # a row a meter
    after: Floats
    eligible: Mask  # as members of groups
    distance: str
    k: int


class ReferenceGroup(Model):
    name = "reference-group"
    title = "Group"
    weight = 0.9

    def study(self, history: History) -> Episodes:
        channel = "return_c" if history.count("return_c", history.in_period) else "power_kw"
        require_hours(history, channel, 24 * MIN_DAYS, 24 * MIN_DAYS)
        episode = first_episode(history.scope)
        before = _episode(history, channel, history.within(episode), f"{dates(episode)}, when groups are formed")
        after = _episode(history, channel, history.in_period, "the period")
        if not np.ptp(history[channel][history.within(episode) & np.isfinite(history[channel])]):
            raise CannotJudge(f"{noun(channel)} is constant in {dates(episode)}, when groups are formed")
        if channel == "power_kw":
            _require_load(history, before, after, episode)
            before, after = before / np.abs(before).mean(), after / np.abs(before).mean()
        drawn = drawn_days(history)
        period = drawn.total(history.days_of(history.in_period))
        cooling_k = -period.cooling_k if drawn.chilled else period.cooling_k
        return Episodes(channel, before, after, period.volume_m3 or np.nan, cooling_k, period.return_c)

    def conclude(self, studies: dict[Meter, Episodes], workers: Workers) -> dict[Meter, Verdict]:
        fleets: dict[tuple[str, str], dict[Meter, Episodes]] = defaultdict(dict)
        for meter, study in studies.items():
            fleets[meter.kind, study.channel][meter] = study
        verdicts = {}
        for (kind, channel), fleet in fleets.items():
            limit_c = workers.scope.return_limit_c if (kind, channel) == ("heat", "return_c") else np.inf
            for cohort in cohorts(fleet):
                found = _judge_fleet(list(cohort.values()), kind, limit_c, workers)
                for (meter, study), verdict in zip(cohort.items(), found, strict=True):
                    verdicts[meter] = _with_threshold(_with_direction(verdict, study, kind), study, limit_c)
        return verdicts

    def pictures(self, history: History, verdict: Verdict) -> Iterator[Picture]:
        if verdict.detail is None:
            return
        channel, figures = verdict.figures["channel"], verdict.figures
        label = axis_label(channel) if channel == "return_c" else "Power over its earlier mean"
        figure, axes = new_figure(label, dates=True)
        days = history.days[history.days_of(history.in_period)]
        own, low, middle, high = verdict.detail
        axes.fill_between(days, low, high, color=OTHERS, alpha=0.35, linewidth=0, label="80 % of the group")
        axes.plot(days, middle, color=INK, linewidth=1, label="its median")
        axes.plot(days, own, color=ALARM if verdict.reasons else METER, linewidth=1.8, label="this meter")
        if "above_threshold" in figures:
            axes.axhline(history.scope.return_limit_c, color=ALARM, linestyle="--", linewidth=0.8, label="threshold")
        add_legend(axes)
        caption = (
            f"The {figures['k']} meters most like it from {dates(first_episode(history.scope))}."
            f"{'' if figures['adequate'] else ' They did not follow it closely even then.'}"
        )
        yield Picture("Among its group", caption, figure)


def first_episode(scope: Scope) -> Period:
    """The reference's last month; or its month in the period's season, if the reference ended long before."""
    reference, period = scope.reference, scope.period
    length_s = EPISODE_DAYS * DAY_S
    if not 0 <= period.from_s - reference.to_s <= length_s:
        latest_s = period.from_s + (reference.to_s - length_s - period.from_s) // YEAR_S * YEAR_S
        if latest_s >= reference.from_s and latest_s != period.from_s:
            return Period(latest_s, latest_s + length_s)
    return Period(max(reference.from_s, reference.to_s - length_s), reference.to_s)


def _require_load(history: History, before: Floats, after: Floats, episode: Period) -> None:
    """Power is compared as a share of its mean in the first episode, which says nothing if the plant was off."""
    usual_kw = min(np.abs(after).mean(), np.nanmean(np.abs(history["power_kw"][history.in_reference])))
    was_idle = np.mean(before == 0) - np.mean(after == 0) > _MAX_IDLE_SHARE
    if was_idle or np.abs(before).mean() < _MIN_EPISODE_LOAD * usual_kw:
        raise CannotJudge(f"it was largely off in {dates(episode)}, when groups are formed")


def _episode(history: History, channel: str, hours: Mask, name: str) -> Floats:
    """Section 4.1: enough hours, gaps interpolated, then daily means."""
    values = history[channel][np.repeat(history.days_of(hours), 24)]
    share = np.isfinite(values).mean()
    if share < MIN_SHARE_OF_HOURS:
        raise CannotJudge(f"only {int(share * 100)} % of the hours have {noun(channel)} in {name}; 85 % are needed")
    return daily_means(pd.Series(values).interpolate(limit_direction="both").to_numpy())


def _judge_fleet(fleet: list[Episodes], kind: str, limit_c: float, workers: Workers) -> list[Verdict]:
    channel = fleet[0].channel
    if len(fleet) < MIN_FLEET:
        cause = (
            f"the fleet is too small: groups need {MIN_FLEET} {kind} meters with {noun(channel)}, "
            f"and it has {len(fleet)}"
        )
        return [Verdict(cause=cause)] * len(fleet)
    before, after = np.array([study.before for study in fleet]), np.array([study.after for study in fleet])
    eligible = ~global_outliers(before)
    cool = eligible & (before.mean(axis=1) <= limit_c)
    if cool.sum() >= MIN_FLEET:  # else the whole network runs hot
        eligible = cool
    population = Population(channel, before, after, eligible, *choose_distance(before, after, eligible))
    verdicts = workers.map("groups", partial(guarded, partial(_judge, population)), range(len(fleet)))
    return [
        verdict._replace(
            figures={**verdict.figures, "mcd_outlier": bool(far)},
            excess_m3=_excess_m3(study, verdict.figures.get("mean_departure", np.nan)),
        )
        for verdict, study, far in zip(verdicts, fleet, global_outliers(after), strict=True)
    ]


def _judge(population: Population, row: int) -> Verdict:
    channel, before, after = population.channel, population.before, population.after
    group = nearest(before, row, population.distance, population.eligible)[: population.k]
    formed, now = adequacy(before[row], before[group]), adequacy(after[row], after[group])
    offset = float(np.mean(before[row] - np.median(before[group], axis=0)))
    pattern = name_pattern(after[row], after[group], offset)
    # How far the members themselves stray, on the days when they differ more than usual, as in a cold snap.
    moves = after[group] - before[group].mean(axis=1, keepdims=True)
    strays = np.median(np.abs(moves - np.median(moves, axis=0)), axis=0)
    scatter = MAD_TO_SIGMA * float(np.quantile(strays, 0.75))
    score = abs(pattern.size) / max(NOTABLE[channel], NOTABLE_SCATTERS * scatter)
    score *= 1 if formed.met else INADEQUATE_SHARE
    # The forest isolates a tenth of any group, and may pass over the second of two alike: it must agree with the size.
    # It costs as much as all other methods together, so it is not grown for a departure too small to be a finding.
    # It sees each meter less its former mean: a small fleet's groups are so wide that a rise of 5 K stays inside.
    isolated = is_isolated(after[row] - before[row].mean(), moves) if score >= FINDING else None
    if not isolated:
        score /= 2
    low, middle, high = np.quantile(after[group], [0.1, 0.5, 0.9], axis=0)
    figures = {
        "channel": channel,
        "distance": population.distance,
        "k": len(group),
        "isolated": isolated,
        "pattern": pattern.name if score >= FINDING else None,
        "mean": after[row].mean(),
        "mean_departure": np.mean(after[row] - middle) - offset,
        "adequate": formed.met,
        "correlation_before": formed.correlation,
        "hellinger_before": formed.hellinger,
        "correlation": now.correlation,
        "hellinger": now.hellinger,
    }
    detail = np.array([after[row], low, middle, high], dtype=np.float32)
    share = POWER_SHARE if channel == "power_kw" else 1.0
    return Verdict(score, (_reason(channel, pattern, len(group)),), figures, detail=detail, share=share)


def _reason(channel: str, pattern: Pattern, k: int) -> str:
    size = f"{abs(pattern.size):.1f} K" if channel == "return_c" else f"{abs(pattern.size) * 100:.0f} % of its mean"
    what = {
        "constant": "stays constant, unlike",
        "fluctuating": f"is fluctuating by {size} more than",
    }.get(pattern.name, f"shows a {pattern.name} of {size} against")
    return f"{describe(channel).label} {what} its group of {k} similar meters"


def _with_direction(verdict: Verdict, study: Episodes, kind: str) -> Verdict:
    """A return temperature that moves away from the supply's is an improvement, and the other way a waste."""
    pattern = verdict.figures.get("pattern") or ""
    if study.channel != "return_c" or not pattern.endswith(("increase", "decrease")):
        return verdict
    chilled = kind == "cooling" or (kind == "heat-cooling" and study.cooling_k < 0)
    if pattern.endswith("increase") != chilled:
        return verdict._replace(by_stake=True)
    [reason] = verdict.reasons
    return verdict.without_finding()._replace(improvement=f"Improved: {reason[0].lower()}{reason[1:]}")


def _with_threshold(verdict: Verdict, study: Episodes, limit_c: float) -> Verdict:
    """The industry's global threshold, which needs no group."""
    if np.isinf(limit_c):
        return verdict
    mean_c = study.return_c if np.isfinite(study.return_c) else float(study.after.mean())
    figures = {**verdict.figures, "above_threshold": mean_c > limit_c}
    if mean_c <= limit_c:
        return verdict._replace(figures=figures)
    found = verdict.score >= FINDING
    reason = f"Return temperature averages {mean_c:.1f} °C, above the threshold of {limit_c:g} °C"
    return verdict._replace(
        score=max(verdict.score, FINDING + (mean_c - limit_c) / KELVIN_A_POINT),
        reasons=(*(verdict.reasons if found else ()), reason),
        figures=figures | ({"no_group": verdict.cause} if verdict.cause else {}),
        excess_m3=verdict.excess_m3 if found else _excess_m3(study, mean_c - limit_c),
        cause=None,
        by_stake=verdict.by_stake or not found,
    )


def _excess_m3(study: Episodes, rise_k: float) -> float | None:
    """The water that the same heat would not have needed with a return that much cooler."""
    usual_k = study.cooling_k + rise_k
    if study.channel != "return_c" or not study.cooling_k * usual_k > 0:
        return None
    return float(study.volume_m3 * rise_k / usual_k)
