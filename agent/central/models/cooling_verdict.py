"""Judges one substation's days against its target: whether its cooling is poor, since when, and in what pattern."""

from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.central.history import Mask
from agent.central.models.cooling_patterns import advice, by_the_clock, by_the_weather
from agent.central.models.cooling_steps import Step, last_step
from agent.central.models.model import FINDING, Verdict
from agent.central.models.words import day, figure
from agent.central.overflow import Days, Drawn

# The bar is the shortfall, as a share of the target, from which there is a finding. It falls as the overflow grows.
_BAR_TRIFLING, _BAR_LARGE = 0.17, 0.06
_BAR_HALFWAY_M3_A_DAY = 6.0
_BARS_AFTER_REPAIR = (0.2, 0.33)  # after a repair the bar is what the repair gained, within these limits
_SURE_BARS = 2.0  # under so many times the bar, a shortfall is partly the scatter of sound substations, and counts less
_REMARK_M3_A_DAY = 2.0  # an overflow under the bar that still counts this much has a place in the list
_IMPROVEMENT_NEWS_DAYS = 56  # before the period
_LOW_SUPPLY_K = 2.0  # off the target, from which it is mentioned
_MIN_SEASONS_DAYS = 270  # over fewer days, the load does not show the seasons


class Study(NamedTuple):
    days: Days
    in_period: Mask
    period: Drawn
    night_k: float  # the cooling at night and in the daytime; NaN without hourly readings
    daytime_k: float
    rounding: float  # how far the counters' steps can put the cooling off, as a share
    sparse: bool  # it is read less often than daily


class Target(NamedTuple):
    cooling_k: float
    lowered_k: float = 0.0  # a default target is lowered for a low supply temperature
    excused_k: float = 0.0  # a given one stands, but so much of a shortfall is no finding
    given: bool = False


def _weather_c(days: Days) -> Floats:
    """Without an outdoor temperature, the load stands in for it."""
    read = np.isfinite(days.volume_m3)
    if 2 * np.isfinite(days.outdoor_c[read]).sum() >= read.sum():
        return days.outdoor_c
    power_kw = days.energy_kwh / days.hours.clip(1)
    load = power_kw / (np.nanquantile(power_kw, 0.98) or 1.0)
    return np.asarray(5 + 25 * load if days.chilled else 18 - 25 * load)


class _Standing(NamedTuple):
    """A substation's days against its target."""

    study: Study
    target: Target
    targets_k: Floats
    weather_c: Floats
    step: Step | None

    @property
    def excess_m3(self) -> Floats:
        return self.study.days.volume_m3 - self.study.days.kelvin_m3 / self.targets_k

    @property
    def since(self) -> Mask:
        """The days since the last step, or all days."""
        return np.arange(len(self.targets_k)) >= (self.step.day if self.step else 0)

    @property
    def present(self) -> Mask:
        """Those of them that lie in the period."""
        return self.study.in_period & self.since

    @property
    def gain(self) -> float:
        """The size of a recent improvement, as a share of the target; else 0."""
        first_day = np.flatnonzero(self.study.in_period)[0] - _IMPROVEMENT_NEWS_DAYS
        return max(0.0, self.step.size) if self.step and self.step.day >= first_day else 0.0

    def shortfall(self, chosen: Mask) -> float:
        """The share of the target that is lacking, which is also the share of the volume that is overflow."""
        return float(np.nansum(self.excess_m3[chosen]) / (np.nansum(self.study.days.volume_m3[chosen]) or np.inf))

    def lacking_k(self, chosen: Mask) -> float:
        chosen = chosen & np.isfinite(self.excess_m3)
        return self.shortfall(chosen) * float(self.targets_k[chosen].mean())


def judge_cooling(study: Study, target: Target, targets_k: Floats) -> Verdict:
    days, period, weather_c = study.days, study.period, _weather_c(study.days)
    step = last_step(np.minimum((days.cooling_k - targets_k) / target.cooling_k, 1), weather_c)
    standing = _Standing(study, target, targets_k, weather_c, step)
    overflow_m3 = period.overflow_m3(target.cooling_k)
    stake_m3 = max(float(np.nansum(standing.excess_m3[standing.present])), 0.0 if standing.gain else overflow_m3)
    figures = {
        "cooling_k": period.cooling_k,
        "target_k": target.cooling_k,
        "supply_c": period.supply_c,
        "return_c": period.return_c,
        "volume_m3": period.volume_m3,
        "overflow_m3": overflow_m3,
        "chilled": days.chilled,
    }
    verdict = Verdict(figures=figures, detail=targets_k, improvement=_improvement(standing), by_stake=True)
    daily_m3 = stake_m3 / standing.present.sum()
    clearness = _clearness(standing, daily_m3)
    sureness = min(1.0, max(0.0, clearness) / _SURE_BARS) ** 2
    if clearness < 1 and standing.gain:
        return verdict
    if clearness < 1 and sureness * daily_m3 < _REMARK_M3_A_DAY:  # no finding, but the order still follows the overflow
        size = daily_m3 / (daily_m3 + _BAR_HALFWAY_M3_A_DAY)
        return verdict._replace(score=FINDING * max(0.0, clearness) * size)
    sureness = 1.0 if target.given else sureness
    score = FINDING + float(np.log10(1 + sureness * stake_m3 / study.in_period.sum()))
    verdict = verdict._replace(score=score, excess_m3=stake_m3, sureness=sureness)
    if clearness < 1:
        return verdict._replace(remark=f"Cooling (ΔT) a little under its target: {_figures(standing, stake_m3)}")
    pattern = _pattern(standing)
    return verdict._replace(
        reasons=(_reason(standing, pattern, stake_m3),),
        figures=figures | {"pattern": pattern},
        check=advice(pattern, days.chilled).check,
    )


def _clearness(standing: _Standing, daily_m3: float) -> float:
    """The shortfall over the bar. The same return temperature counts the same at any supply temperature."""
    target = standing.target
    lacking_k = standing.shortfall(standing.present) * target.cooling_k - target.excused_k
    bar = _BAR_LARGE + (_BAR_TRIFLING - _BAR_LARGE) / (1 + daily_m3 / _BAR_HALFWAY_M3_A_DAY)
    if standing.gain:
        bar = float(np.clip(standing.gain, *_BARS_AFTER_REPAIR))
    return lacking_k / (target.cooling_k + target.lowered_k) / (bar + standing.study.rounding)


def _pattern(standing: _Standing) -> str:
    study, target_k = standing.study, standing.target.cooling_k
    counted_c = np.where(standing.since & np.isfinite(standing.excess_m3), standing.weather_c, np.nan)
    from_load = standing.weather_c is not study.days.outdoor_c
    if from_load and np.isfinite(counted_c).sum() < _MIN_SEASONS_DAYS:
        counted_c[:] = np.nan
    at_night, by_day = 1 - study.night_k / target_k, 1 - study.daytime_k / target_k
    clock = by_the_clock(standing.shortfall(standing.present), at_night, by_day)
    weather = by_the_weather(counted_c, standing.lacking_k, study.days.chilled)
    # Nights are the cold hours of a day.
    return weather if clock is None or (weather, clock) in (("cold", "night"), ("summer", "daytime")) else clock


def _reason(standing: _Standing, pattern: str, stake_m3: float) -> str:
    days, step = standing.study.days, standing.step
    when = advice(pattern, days.chilled).when
    if step and step.size < 0:
        since = f"since about {day(days.starts_s[step.day])}"
        if step.before < -_BAR_TRIFLING:
            since = f"worse {since}"
        when = since if pattern == "always" else f"{when}, {since}"
    return f"Poor cooling (ΔT) {when}: {_figures(standing, stake_m3)}"


def _figures(standing: _Standing, stake_m3: float) -> str:
    target, cooling_k = standing.target, standing.study.days.total(standing.present).cooling_k
    asked_k = cooling_k / (1 - standing.shortfall(standing.present)) if cooling_k else target.cooling_k
    lowered = f" (lowered by {target.lowered_k:.0f} K for its supply)" if target.lowered_k >= _LOW_SUPPLY_K else ""
    partly = "" if np.array_equal(standing.present, standing.study.in_period) else " since the change"
    return (
        f"{cooling_k:.1f} K against a target of {asked_k:.1f} K{lowered}, an overflow of {figure(stake_m3)} m³{partly}"
    )


def _improvement(standing: _Standing) -> str | None:
    if not (standing.step and standing.gain):
        return None
    days = standing.study.days
    return (
        f"Improved: cooling (ΔT) rose by {standing.gain * standing.target.cooling_k:.1f} K about "
        f"{day(days.starts_s[standing.step.day])}, and is {days.total(standing.present).cooling_k:.1f} K"
    )
