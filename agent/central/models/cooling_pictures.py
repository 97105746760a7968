"""The pictures of the method `cooling`."""

from collections.abc import Iterator

import numpy as np

from agent.baseline.regression import Floats
from agent.central.history import History
from agent.central.models.drawing import EXPECTED, METER, OTHERS, add_legend, axis_label, new_figure
from agent.central.models.model import Picture
from agent.central.overflow import Days, cooling_in_hours_k, drawn_days

_LABEL = "Cooling (ΔT), K"


def draw_cooling(history: History, targets_k: Floats, pattern: str | None) -> Iterator[Picture]:
    days, period = drawn_days(history), history.days_of(history.in_period)
    cooling_k = days.cooling_k
    shown = np.isfinite(cooling_k)
    targets_k = np.where(shown, targets_k, np.nan)
    top_k = 1.2 * np.nanquantile(np.fmax(cooling_k, targets_k), 0.98)
    yield _by_day(history, cooling_k, targets_k, top_k)
    if pattern in ("night", "daytime"):
        yield _by_hour(history, float(np.nanmean(targets_k[period])))
    if np.isfinite(days.outdoor_c[shown]).any():
        yield _by_weather(history, days, cooling_k, targets_k, top_k)


def _by_day(history: History, cooling_k: Floats, targets_k: Floats, top_k: float) -> Picture:
    figure, axes = new_figure(_LABEL, dates=True)
    axes.axvspan(*history.times[history.in_period][[0, -1]], color=OTHERS, alpha=0.18, linewidth=0, label="period")
    axes.plot(history.days, targets_k, color=EXPECTED, linewidth=1, label="target")
    axes.plot(history.days, cooling_k, ".-", color=METER, linewidth=1.2, markersize=1.5, label="measured")
    axes.set_ylim(0, top_k)
    add_legend(axes)
    return Picture("Cooling day by day", "Each day's energy over its volume. Below the target is overflow.", figure)


def _by_weather(history: History, days: Days, cooling_k: Floats, targets_k: Floats, top_k: float) -> Picture:
    period = history.days_of(history.in_period)
    figure, axes = new_figure(_LABEL, axis_label("outdoor_c"))
    axes.plot(days.outdoor_c, targets_k, ".", color=EXPECTED, markersize=2, label="target")
    axes.plot(days.outdoor_c[~period], cooling_k[~period], ".", color=OTHERS, markersize=4, label="earlier days")
    axes.plot(days.outdoor_c[period], cooling_k[period], ".", color=METER, markersize=5, label="period")
    axes.set_ylim(0, top_k)
    add_legend(axes)
    return Picture("Cooling against the weather", "Each dot is a day. See in which weather it falls short.", figure)


def _by_hour(history: History, target_k: float) -> Picture:
    period = history.days_of(history.in_period)
    coolings_k = [cooling_in_hours_k(history, period, [hour]) for hour in range(24)]
    figure, axes = new_figure(_LABEL, f"Hour of the day, {history.scope.timezone}")
    axes.bar(np.arange(24) + 0.5, coolings_k, color=METER, label="measured")
    axes.axhline(target_k, color=EXPECTED, label="target")
    axes.set_xticks(range(0, 25, 3))
    add_legend(axes)
    return Picture("Cooling round the clock", "The period's days, laid on top of each other.", figure)
