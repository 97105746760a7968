"""How both models put an anomaly in words and in a picture."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.baseline.regression import Floats
from agent.central.history import History
from agent.central.models.drawing import ALARM, EXPECTED, METER, add_legend, axis_label, new_figure
from agent.central.models.guss.preparation import prepared_power
from agent.central.models.model import Picture
from agent.central.models.words import dates
from agent.central.scope import HOUR_S
from agent.channels import quantity

SHOWN_HOURS = 21 * 24


class Band(NamedTuple):
    """For each hour of the period."""

    expected: Floats
    width: Floats  # on each side
    anomaly: NDArray[np.int8]  # 1 or -1 from when an anomaly is detected above or below, else 0


def describe_anomaly(excess_kwh: float, stretch: tuple[int, int], against: str) -> str:
    size = quantity("power_kw", abs(excess_kwh) * HOUR_S / (stretch[1] - stretch[0]))
    return f"Power ran {size} {'above' if excess_kwh > 0 else 'below'} {against} from {dates(stretch)}"


def band_picture(history: History, band: Band, title: str, caption: str) -> Picture:
    """Three weeks, from one before the first anomaly."""
    latest = max(0, len(band.anomaly) - SHOWN_HOURS)
    first = int(np.clip(min(np.flatnonzero(band.anomaly), default=len(band.anomaly)) - 7 * 24, 0, latest))
    shown = slice(first, first + SHOWN_HOURS)
    times, power = history.times[history.in_period][shown], prepared_power(history)[history.in_period][shown]
    expected, width, anomaly = (part[shown] for part in band)
    figure, axes = new_figure(axis_label("power_kw"), dates=True)
    axes.fill_between(times, expected - width, expected + width, color=EXPECTED, alpha=0.3, lw=0, label="expected")
    axes.plot(times, power, color=METER, linewidth=0.9, label="measured")
    axes.plot(times, np.where(anomaly, power, np.nan), color=ALARM, linewidth=1.1, label="anomaly")
    if not (power < 0).any():
        axes.set_ylim(bottom=max(0, axes.get_ylim()[0]))
    add_legend(axes)
    return Picture(title, caption, figure)
