"""A lasting departure from the signature: the maximum cumulative sum (Sandin et al. 2013, chapter 5)."""

from collections.abc import Iterator

import numpy as np

from agent.baseline.regression import Floats
from agent.central.history import History
from agent.central.models.drawing import ALARM, INK, METER, add_legend, new_figure
from agent.central.models.model import CannotJudge, Model, Picture, Verdict
from agent.central.models.signature import (
    MODELLED,
    beyond_the_fleet,
    each_channel,
    has_weather,
    judged_z,
    saves_water,
    signature_of,
)
from agent.central.models.words import day, noun
from agent.central.scope import Meter
from agent.central.workers import Workers
from agent.channels import THERMAL_KINDS, describe, quantity
from agent.kernels.cusum import Cusum

SLACK = 0.25
CLIP_Z = 4.0  # Sandin removes outliers first, which would also remove a large step
NOTABLE_SHIFT_Z = 1.25  # held through the period, or through LIMIT_HOURS of a longer one
LIMIT_HOURS = (168, 1000)
_MAX_SHOWN_RATIO = 2  # beyond it, a percentage says only that the reference was near zero


class Drift(Model):
    name = "drift"
    title = "Drift"
    weight = 0.25
    secondary = True

    def study(self, history: History) -> dict[str, Verdict]:
        if history.meter.kind in THERMAL_KINDS and not has_weather(history):
            raise CannotJudge("no outdoor temperature, so a drift cannot be told from the season")
        return each_channel(history, MODELLED, _judge)

    def conclude(self, studies: dict[Meter, dict[str, Verdict]], workers: Workers) -> dict[Meter, Verdict]:
        return beyond_the_fleet(studies)

    def pictures(self, history: History, verdict: Verdict) -> Iterator[Picture]:
        channel = verdict.figures["channel"]
        z = judged_z(history, channel)[history.in_period]
        figure, axes = new_figure("Standard deviations × hours", dates=True)
        for sums, colour, label in zip(cumulative_sums(z), (ALARM, METER), ("above", "below"), strict=True):
            axes.plot(history.times[history.in_period], sums, color=colour, label=f"{label} the reference")
        axes.axhline(_limit(z), color=INK, linestyle="--", linewidth=0.8, label="notable")
        add_legend(axes)
        caption = "A steady climb is a lasting change, and it began where the line leaves zero."
        yield Picture(f"CUSUM of {noun(channel)}", caption, figure)


def cumulative_sums(z: Floats) -> Floats:
    """Two rows: the upper and the lower sum after each value. A NaN leaves them as they are."""
    cusum = Cusum(SLACK, limit=1)
    sums = []
    for value in np.clip(z, -CLIP_Z, CLIP_Z).tolist():
        cusum.update(value)
        sums.append((cusum.high, cusum.low))
    return np.array(sums).T


def _limit(z: Floats) -> float:
    return (NOTABLE_SHIFT_Z - SLACK) * float(np.clip(np.isfinite(z).sum(), *LIMIT_HOURS))


def _judge(history: History, channel: str) -> Verdict:
    hours = history.in_period
    z = judged_z(history, channel)[hours]
    sums = cumulative_sums(z)
    side, peak = np.unravel_index(sums.argmax(), sums.shape)
    score, figures = sums.max() / _limit(z), {"max_cusum": sums.max() * (-1 if side else 1)}
    if not score:
        return Verdict(figures=figures)
    start = max(np.flatnonzero(sums[side, :peak] == 0), default=-1) + 1
    run = np.flatnonzero(hours)[start : peak + 1][np.isfinite(z[start : peak + 1])]
    if channel == "flow_m3h" and saves_water(history, run):
        return Verdict(figures=figures)
    expected = signature_of(history, channel).expected[run]
    excess = float(np.sum(history[channel][run] - expected))
    size = quantity("delta_t_k" if channel == "supply_c" else channel, abs(excess) / len(run))
    if channel != "supply_c" and abs(expected.sum()) > abs(excess) / _MAX_SHOWN_RATIO:
        size += f" ({abs(excess / expected.sum()) * 100:.0f} %)"
    reason = (
        f"{describe(channel).label} ran {size} {'below' if side else 'above'} the reference "
        f"from {day(history.starts_s[run[0]])} to {day(history.starts_s[run[-1]])}"
    )
    return Verdict(
        score,
        (reason,),
        figures,
        energy_kwh=excess if channel == "power_kw" else None,
        excess_m3=excess if channel == "flow_m3h" else None,
    )
