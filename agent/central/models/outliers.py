"""Single hours far from the signature: GESD and modified Z scores (Sandin et al. 2013, chapter 4)."""

from collections.abc import Iterator

import numpy as np

from agent.baseline.regression import Floats
from agent.baseline.schedule import HIGH, LOW, MIXED, Integers, standardised_power
from agent.central.history import History
from agent.central.models.drawing import ALARM, EXPECTED, INK, METER, OTHERS, add_legend, axis_label, new_figure, widen
from agent.central.models.model import Model, Picture, Verdict
from agent.central.models.signature import (
    MODELLED,
    beyond_the_fleet,
    each_channel,
    find_outliers,
    fit_curves,
    has_weather,
    judged_z,
    saves_water,
    schedule_of,
    signature_of,
    weather_c,
)
from agent.central.models.words import counted, day, noun
from agent.central.scope import HOUR_S, Meter
from agent.central.workers import Workers
from agent.channels import quantity

NOTABLE_Z = 10.0  # residuals have heavy tails: healthy meters reach 5 to 8
RARE_SHARE = 0.01  # of the reference: a boiler that fires now and then in its low hours has always had such outliers
_REST_SHARE = 0.15  # of the reference's peak: an hour in which less is expected is one of rest
_ORDINARY_PEAKS = 2.0  # a load of up to this many times that peak is an ordinary one
_NEW_SCHEDULE_HOURS = 12  # so many outliers of ordinary load in hours of rest are a new schedule, which `level` weighs
MAX_DOTS = 3000
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class Outliers(Model):
    name = "outliers"
    title = "Outliers"
    weight = 0.2
    secondary = True

    def study(self, history: History) -> dict[str, Verdict]:
        return each_channel(history, MODELLED, _judge)

    def conclude(self, studies: dict[Meter, dict[str, Verdict]], workers: Workers) -> dict[Meter, Verdict]:
        return beyond_the_fleet(studies)

    def pictures(self, history: History, verdict: Verdict) -> Iterator[Picture]:
        notable = verdict.reasons or "power_kw" not in verdict.figures
        channel = verdict.figures["channel"] if notable else "power_kw"
        yield _series(history, channel)
        if has_weather(history):
            yield _before_and_after(history, channel)
        if history.count("power_kw", history.in_reference):
            yield _week(history)


def outlying_hours(history: History, z: Floats) -> Integers:
    """The period's outliers among the hours of the reference and the period together."""
    hours = find_outliers(np.where(history.in_reference | history.in_period, z, np.nan)).indices
    return hours[history.in_period[hours]]


def _judge(history: History, channel: str) -> Verdict:
    z = judged_z(history, channel)
    values, expected = history[channel], signature_of(history, channel).expected
    judged = np.flatnonzero(history.in_period & np.isfinite(z))
    worst = judged[np.abs(z[judged]).argmax()]
    deviation = max((values - expected)[judged], key=abs)
    reference = np.abs(values[history.in_reference])
    count = len(outlying_hours(history, z))
    figures = {
        "outliers": count,
        "max_z": z[worst],
        "max_deviation": deviation,
        "normalised_deviation": deviation / np.median(reference[reference > 0]) if (reference > 0).any() else None,
    }
    if channel == "power_kw":
        figures["bimodality"] = schedule_of(history).bimodality
    peak = np.nanquantile(reference, 0.99)
    at_rest, ordinary = abs(expected[worst]) < _REST_SHARE * peak, abs(values[worst]) <= _ORDINARY_PEAKS * peak
    if at_rest and ordinary and count >= _NEW_SCHEDULE_HOURS:
        return Verdict(figures=figures)
    if channel == "flow_m3h" and saves_water(history, np.array([worst])):
        return Verdict(figures=figures)
    outlying = counted(max(count, 1), "outlying hour")
    if history.step_s > HOUR_S:
        outlying = counted(max(round(count * HOUR_S / history.step_s), 1), "outlying reading")
    reason = (
        f"{outlying} of {noun(channel)}; the worst, on {day(history.starts_s[worst])}, "
        f"read {quantity(channel, values[worst])} where {quantity(channel, expected[worst])} was expected "
        f"(Z = {z[worst]:.0f})"
    )
    usual_z = np.nanquantile(np.abs(z[history.in_reference]), 1 - RARE_SHARE)
    return Verdict(abs(z[worst]) / max(NOTABLE_Z, 2 * usual_z), (reason,), figures)


def _series(history: History, channel: str) -> Picture:
    signature, hours = signature_of(history, channel), history.in_period
    figure, axes = new_figure(axis_label(channel), dates=True)
    axes.plot(history.times[hours], signature.expected[hours], color=EXPECTED, linewidth=0.8, label="expected")
    axes.plot(history.times[hours], history[channel][hours], color=METER, linewidth=0.8, label="measured")
    found = outlying_hours(history, signature.z)
    axes.plot(history.times[found], history[channel][found], "o", color=ALARM, markersize=3, label="outlier")
    widen(axes)
    add_legend(axes)
    return Picture("Hour by hour", f"The period against the reference: {counted(len(found), 'outlier')}.", figure)


def _before_and_after(history: History, channel: str) -> Picture:
    figure, axes = new_figure(axis_label(channel), axis_label("outdoor_c"))
    for label, hours, dots, line in (
        ("reference", history.in_reference, OTHERS, EXPECTED),
        ("period", history.in_period, METER, METER),
    ):
        shown = np.random.default_rng(0).permutation(np.flatnonzero(hours))[:MAX_DOTS]
        axes.plot(history["outdoor_c"][shown], history[channel][shown], ".", color=dots, markersize=2, alpha=0.4)
        curves = fit_curves(history, channel, hours)
        for number, level in enumerate(sorted(curves.keys() - {MIXED}) or [MIXED]):
            axes.plot(*curves[level], color=line, linewidth=2, zorder=3, label=None if number else label)
    widen(axes)
    add_legend(axes)
    caption = "Each dot is an hour. With a weekly schedule, high and low hours have a curve each."
    return Picture("Signature before and after", caption, figure)


def _week(history: History) -> Picture:
    schedule, hours = schedule_of(history), history.in_reference
    scores = standardised_power(history["power_kw"][hours], weather_c(history)[hours])
    known, week_hour = np.isfinite(scores), history.week_hour[hours]
    profile = np.bincount(week_hour[known], scores[known], 168) / np.bincount(week_hour[known], minlength=168).clip(1)
    figure, axes = new_figure(x_label=f"Hour of the day, {history.scope.timezone}")
    mesh = axes.pcolormesh(profile.reshape(7, 24), cmap="RdBu_r", vmin=-2, vmax=2, edgecolors="white", linewidth=0.5)
    figure.colorbar(mesh, pad=0.02).ax.tick_params(labelsize=8, colors=INK)
    axes.set_yticks(np.arange(7) + 0.5, WEEKDAYS)
    axes.set_xticks(range(0, 25, 3))
    axes.invert_yaxis()
    caption = f"Standardised power in the reference. Bimodality {schedule.bimodality:.2f}"
    if schedule.levels is None:
        return Picture("Weekly schedule", f"{caption}: no schedule, so one curve serves all hours.", figure)
    for level, marker in ((HIGH, "^"), (MIXED, "."), (LOW, "")):
        days, clock = np.divmod(np.flatnonzero(schedule.levels == level), 24)
        axes.plot(clock + 0.5, days + 0.5, linestyle="", marker=marker, color="#222", markersize=3)
    return Picture("Weekly schedule", f"{caption}; triangles mark high hours, dots mixed ones.", figure)
