"""Poor cooling (ΔT), however old: the overflow against a target. It needs no reference."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.central.history import DAILY_STEP_S, History
from agent.central.models.cooling_pictures import draw_cooling
from agent.central.models.cooling_target import Benchmark, benchmark
from agent.central.models.cooling_verdict import Study, Target, judge_cooling
from agent.central.models.model import MIN_PEERS, CannotJudge, Model, Picture, Verdict, guarded
from agent.central.overflow import Days, Drawn, cooling_in_hours_k, drawn_days
from agent.central.scope import HOUR_S, Meter, Scope
from agent.central.workers import Workers
from agent.channels import THERMAL_KINDS

NOT_THERMAL = "it is no heat or cooling meter"
NO_WATER = "it needs two of energy, volume and both temperatures"

_MIN_DAYS = 3
_MIN_VOLUME_M3 = 1.0
_MAX_COOLING_K = 130.0
_CONTRADICTION = 4.0  # hourly means of a plant that starts and stops can be off by half this factor
_MAX_ROUNDING = 0.25  # of the period's energy and volume together
_MAX_HOURLY_ROUNDING = 0.01  # of the period's energy; a coarser counter cannot tell night from day
_NIGHT_HOURS, _DAYTIME_HOURS = range(5), range(9, 18)
_MIN_TARGET_K = 2.0
_MAX_CHILLED_TARGET_K = 20.0
_MIN_DEFAULT_TARGET_K = 5.0  # for heat; less means that this is not the network that the target was made for


class _Targets(NamedTuple):
    period: Benchmark
    daily: Benchmark
    given_k: float | None


class Cooling(Model):
    name = "cooling"
    title = "Cooling"
    weight = 0.9

    def study(self, history: History) -> Study:
        if history.meter.kind not in THERMAL_KINDS:
            raise CannotJudge(NOT_THERMAL)
        days, in_period = drawn_days(history), history.days_of(history.in_period)
        in_period |= (days.starts_s >= history.scope.period.from_s) & (days.starts_s < history.scope.period.to_s)
        period = days.total(in_period)
        _require_enough(history, days, period)
        rounding = history.resolution["flow_m3h"] / period.volume_m3
        rounding += history.resolution["power_kw"] / max(period.energy_kwh, period.volume_m3)
        if rounding > _MAX_ROUNDING:
            raise CannotJudge("its counters' steps are too coarse for so little consumption; choose a longer period")
        night_k = daytime_k = np.nan
        if history.step_s == HOUR_S and history.resolution["power_kw"] <= _MAX_HOURLY_ROUNDING * period.energy_kwh:
            night_k = cooling_in_hours_k(history, in_period, _NIGHT_HOURS)
            daytime_k = cooling_in_hours_k(history, in_period, _DAYTIME_HOURS)
        return Study(days, in_period, period, night_k, daytime_k, rounding, sparse=history.step_s > DAILY_STEP_S)

    def conclude(self, studies: dict[Meter, Study], workers: Workers) -> dict[Meter, Verdict]:
        verdicts = {}
        for peers, judged in _networks(studies):
            targets = _targets(peers, workers.scope)
            for meter in judged:
                verdicts[meter] = guarded(partial(_judge, targets), studies[meter])
        return verdicts

    def pictures(self, history: History, verdict: Verdict) -> Iterator[Picture]:
        return draw_cooling(history, verdict.detail, verdict.figures.get("pattern"))


def _require_enough(history: History, days: Days, period: Drawn) -> None:
    if history.tagged[history.in_period].all():
        raise CannotJudge("the whole period is tagged")
    if not period.days:
        raise CannotJudge("no energy and volume in the period" if days.hours.any() else NO_WATER)
    if period.days < min(_MIN_DAYS, history.scope.period.days / 2):
        raise CannotJudge(f"only {period.days * 24:.0f} hours of the period have both energy and volume")
    if period.volume_m3 < _MIN_VOLUME_M3:
        raise CannotJudge("next to no water was counted in the period")
    measured_k = abs(period.supply_c - period.return_c)
    low_k, high_k = sorted((period.cooling_k, measured_k))
    # A reading a day, taken while the plant rests, can show any difference below the true one.
    comparable = history.step_s == HOUR_S or measured_k > period.cooling_k
    contradict = comparable and high_k > _CONTRADICTION * max(low_k, 1)
    if contradict or period.cooling_k > _MAX_COOLING_K:
        against = f", and the temperatures {measured_k:.1f} K" if contradict else ""
        raise CannotJudge(
            f"energy and volume give a cooling of {period.cooling_k:.1f} K{against}; check the meter and the units"
        )


def _networks(studies: dict[Meter, Study]) -> Iterator[tuple[list[Study], list[Meter]]]:
    """Peers, and the meters judged by them. A region with enough meters is a network; the rest go by the fleet."""
    for chilled in (False, True):
        fleet = {meter: study for meter, study in studies.items() if study.days.chilled == chilled}
        sizes = Counter(meter.region for meter in fleet)
        regions: dict[str | None, list[Meter]] = defaultdict(list)
        for meter in fleet:
            regions[meter.region if sizes[meter.region] >= 2 * MIN_PEERS else None].append(meter)
        for region, meters in regions.items():
            yield [fleet[meter] for meter in (fleet if region is None else meters)], meters


def _targets(peers: list[Study], scope: Scope) -> _Targets:
    chilled, given_k = peers[0].days.chilled, scope.cooling_target_k
    if chilled:
        meant_for_heat = given_k is not None and given_k > _MAX_CHILLED_TARGET_K
        given_k = scope.chilled_target_k or (None if meant_for_heat else given_k)
    coolings_k = [np.array([peer.period.cooling_k]) for peer in peers]
    supplies_c = [np.array([peer.period.supply_c]) for peer in peers]
    daily = benchmark([peer.days.cooling_k for peer in peers], [peer.days.supply_c for peer in peers], chilled)
    return _Targets(benchmark(coolings_k, supplies_c, chilled), daily, given_k)


def _period_target(targets: _Targets, study: Study) -> Target:
    usual = targets.period
    own_k = float(usual.target_k(np.array([study.period.supply_c]))[0])
    lost_k = float(usual.cooling_k[0]) - own_k if np.isfinite(study.period.supply_c) else 0.0  # to a cool supply
    if targets.given_k:
        excused_k = max(0.0, min(lost_k, targets.given_k - own_k)) if usual.of_peers else 0.0
        return Target(targets.given_k, excused_k=excused_k, given=True)
    if own_k >= (_MIN_TARGET_K if usual.chilled else _MIN_DEFAULT_TARGET_K):
        return Target(own_k, lowered_k=lost_k)
    cause = f"a supply of {study.period.supply_c:.0f} °C" if lost_k > 0 else "the fleet's cooling"
    raise CannotJudge(f"{cause} leaves no room for the default target; give --cooling-target")


def _daily_targets_k(targets: _Targets, study: Study, target_k: float) -> Floats:
    """The period's target, rising and falling from day to day as that of the peers does."""
    shape_k = targets.daily.target_k(study.days.supply_c)
    if targets.given_k and not targets.daily.of_peers:
        shape_k = np.full(len(shape_k), target_k)
    shape_k = np.maximum(np.nan_to_num(shape_k, nan=target_k), target_k / 4)
    if study.sparse:
        shape_k = _even_between_readings(shape_k, study.days.volume_m3)
    kelvin_m3 = study.days.kelvin_m3[study.in_period]
    needed_m3 = np.nansum(kelvin_m3 / shape_k[study.in_period])
    return np.asarray(shape_k * (needed_m3 * target_k / np.nansum(kelvin_m3) if needed_m3 else 1.0))


def _even_between_readings(targets_k: Floats, volumes_m3: Floats) -> Floats:
    """Days that share a reading share one target: else a change in the peers' cooling would look like its own."""
    reading = np.cumsum(~np.isclose(volumes_m3, np.roll(volumes_m3, 1)))  # they have the same volume
    days, needed = np.bincount(reading), np.bincount(reading, 1 / targets_k)
    return np.asarray(days[reading] / needed[reading])


def _judge(targets: _Targets, study: Study) -> Verdict:
    target = _period_target(targets, study)
    return judge_cooling(study, target, _daily_targets_k(targets, study, target.cooling_k))
