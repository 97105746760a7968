"""A channel against outdoor temperature, with a curve for each level of the weekly schedule (Sandin, chapter 3)."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from agent.baseline.gesd import Outliers, gesd
from agent.baseline.regression import Floats, Piecewise, fit_piecewise
from agent.baseline.schedule import MIXED, Integers, Schedule, weekly_schedule
from agent.central.history import DAILY_STEP_S, History, Mask
from agent.central.models.model import MIN_PEERS, CannotJudge, Verdict, by_kind
from agent.central.models.words import noun
from agent.central.scope import HOUR_S, Meter
from agent.checks.wording import duration

Result = TypeVar("Result")

MODELLED = ("power_kw", "flow_m3h", "supply_c")
SEGMENTS = 8
MIN_REFERENCE_HOURS = 168
MIN_LEVEL_HOURS = 40
COLD_SHARE = 1 / 3  # of the reference: a heated building's cycles show best there
MIN_SCHEDULE_HOURS = 4 * 168
REACH_K = 2.0  # how far outside the reference's outdoor temperatures a curve is still trusted
# A steady signal would otherwise make its last digit an outlier.
MIN_SIGMA_SHARE = 0.01
MIN_SIGMA_K = 0.1
_DAILY_FLOOR_FACTOR = 5  # raises both for daily readings: days scatter less than hours, and a windy one is no outlier


class Signature(NamedTuple):
    curves: dict[int, Piecewise]  # by level of the schedule; MIXED alone where there is none
    expected: Floats  # for each hour of the history; NaN without an outdoor temperature
    sigma: Floats  # likewise: of the reference's residuals at that hour's level, less their outliers
    z: Floats  # residual over sigma; also NaN in weather that the reference did not see


def has_weather(history: History) -> bool:
    """Whether most of the meter's hours, in both the reference and the period, have an outdoor temperature."""
    read = np.any([np.isfinite(history[channel]) for channel in MODELLED], axis=0)
    return all(
        2 * history.count("outdoor_c", hours & read) >= (hours & read).sum()
        for hours in (history.in_reference, history.in_period)
    )


def weather_c(history: History) -> Floats:
    """Without weather a constant, so that every curve becomes one level."""
    return history["outdoor_c"] if has_weather(history) else np.zeros(len(history.starts_s))


def require_hours(history: History, channel: str, reference_hours: int, period_hours: int = 1) -> None:
    for name, hours, needed in (
        ("period", history.in_period, period_hours),
        ("reference", history.in_reference, reference_hours),
    ):
        count = history.count(channel, hours)
        if count >= needed:
            continue
        if history.tagged[hours].all():
            raise CannotJudge(f"the whole {name} is tagged")
        if history.step_s > DAILY_STEP_S:
            raise CannotJudge(f"it is read only every {duration(history.step_s)}")
        if not count:
            raise CannotJudge(f"no {noun(channel)} in the {name}")
        raise CannotJudge(f"only {count} hours of {noun(channel)} in the {name}; {needed} are needed")


def schedule_of(history: History) -> Schedule:
    if "schedule" not in history.memo:
        power = history["power_kw" if history.count("power_kw", history.in_reference) else "flow_m3h"]
        outdoor_c = weather_c(history)
        hours = history.in_reference & np.isfinite(power) & np.isfinite(outdoor_c)
        if history.meter.kind == "heat" and hours.sum() > MIN_SCHEDULE_HOURS:
            hours &= outdoor_c <= np.quantile(outdoor_c[hours], max(COLD_SHARE, MIN_SCHEDULE_HOURS / hours.sum()))
        history.memo["schedule"] = weekly_schedule(power[hours], outdoor_c[hours], history.week_hour[hours])
    schedule: Schedule = history.memo["schedule"]
    return schedule


def levels_of(history: History, channel: str) -> Integers:
    """The schedule's level in each hour. The supply temperature is the network's doing, and has none."""
    levels = schedule_of(history).levels
    if levels is None or channel.endswith("_c"):
        return np.full(len(history.starts_s), MIXED)
    return levels[history.week_hour]


def fit_curves(history: History, channel: str, hours: Mask) -> dict[int, Piecewise]:
    values, outdoor_c, levels = history[channel], weather_c(history), levels_of(history, channel)
    known = hours & np.isfinite(values) & np.isfinite(outdoor_c)
    if not known.any():
        raise CannotJudge(f"no hour has both {noun(channel)} and outdoor temperature")
    curves = {}
    for level in np.unique(levels).tolist():
        own = known & (levels == level)
        chosen = own if own.sum() >= MIN_LEVEL_HOURS else known
        curves[level] = fit_piecewise(outdoor_c[chosen], values[chosen], SEGMENTS)
    return curves


def signature_of(history: History, channel: str) -> Signature:
    """Fitted to the reference, once for all the models that ask."""
    if ("signature", channel) not in history.memo:
        require_hours(history, channel, MIN_REFERENCE_HOURS, period_hours=0)
        history.memo["signature", channel] = _fit(history, channel)
    signature: Signature = history.memo["signature", channel]
    return signature


def _fit(history: History, channel: str) -> Signature:
    values, outdoor_c, levels = history[channel], weather_c(history), levels_of(history, channel)
    curves = fit_curves(history, channel, history.in_reference)
    peak = np.nanquantile(np.abs(values[history.in_reference]), 0.99)
    floor = MIN_SIGMA_K if channel.endswith("_c") else MIN_SIGMA_SHARE * peak
    if history.step_s > HOUR_S:
        floor *= _DAILY_FLOOR_FACTOR
    expected, sigma = np.full((2, len(values)), np.nan)
    seen = np.zeros(len(values), dtype=bool)
    for level, curve in curves.items():
        own = (levels == level) & np.isfinite(outdoor_c)
        expected[own] = curve.predict(outdoor_c[own])
        sigma[own] = np.fmax(find_outliers((values - expected)[own & history.in_reference]).sigma, floor) or np.nan
        seen |= own & (outdoor_c >= curve.knots[0] - REACH_K) & (outdoor_c <= curve.knots[-1] + REACH_K)
    return Signature(curves, expected, sigma, np.where(seen, (values - expected) / sigma, np.nan))


def find_outliers(residuals: Floats) -> Outliers:
    """GESD, with its upper bound raised until it no longer limits what is found."""
    bound = 32
    while 2 * len((found := gesd(residuals, bound)).indices) > bound and 2 * bound < len(residuals):
        bound *= 4
    return found


def judged_z(history: History, channel: str) -> Floats:
    """The signature's standard scores, if the period has any."""
    require_hours(history, channel, MIN_REFERENCE_HOURS)
    z = signature_of(history, channel).z
    if not np.isfinite(z[history.in_period]).any():
        if not np.nanmax(np.abs(history[channel][history.in_reference])):
            raise CannotJudge(f"{noun(channel)} is zero throughout the reference")
        raise CannotJudge("the reference has no weather like the period's")
    return z


def is_water_saving(flow_change: float, power_change: float) -> bool:
    """Both are shares. A flow meter that reads low takes the power down with it; better cooling does not."""
    return flow_change < 0 and power_change > flow_change / 2


def saves_water(history: History, hours: Integers) -> bool:
    """Whether the flow in these hours is below its signature and the power is not, as after a repair."""
    try:
        return is_water_saving(_change(history, "flow_m3h", hours), _change(history, "power_kw", hours))
    except CannotJudge:
        return False


def _change(history: History, channel: str, hours: Integers) -> float:
    """Measured less expected, as a share of the expected."""
    measured, expected = history[channel][hours], signature_of(history, channel).expected[hours]
    known = np.isfinite(measured + expected)
    return float(measured[known].sum() / (expected[known].sum() or np.nan)) - 1


def each_channel(
    history: History, channels: tuple[str, ...], judge: Callable[[History, str], Result]
) -> dict[str, Result]:
    """Leaves out the channels that cannot be judged, unless that is all of them."""
    results, causes = {}, []
    for channel in channels:
        try:
            results[channel] = judge(history, channel)
        except CannotJudge as cause:
            causes.append((not history.count(channel, history.in_period), cause))
    if not results:
        raise min(causes, key=lambda pair: pair[0])[1]
    return results


def worst_channel(verdicts: dict[str, Verdict]) -> Verdict:
    """That channel's verdict, with the figures of all; `figures["channel"]` names it."""
    channel = max(verdicts, key=lambda name: verdicts[name].score)
    figures = {"channel": channel, **{name: dict(verdict.figures) for name, verdict in verdicts.items()}}
    return verdicts[channel]._replace(figures=figures)


def beyond_the_fleet(studies: dict[Meter, dict[str, Verdict]]) -> dict[Meter, Verdict]:
    """Raises a channel's bar to twice the fleet's median: a cold snap or a new supply curve is nobody's fault."""
    verdicts = {}
    for group in by_kind(studies):
        bars = {}
        for channel in MODELLED:
            scores = [study[channel].score for study in group.values() if channel in study]
            bars[channel] = max(1.0, 2 * float(np.median(scores))) if len(scores) >= MIN_PEERS else 1.0
        for meter, study in group.items():
            verdicts[meter] = worst_channel(
                {channel: found._replace(score=found.score / bars[channel]) for channel, found in study.items()}
            )
    return verdicts
