"""A supply sensor against those of the substations that get the same water (Sandin et al. 2013, section 3.4.1)."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agent.baseline.regression import MAD_TO_SIGMA, Floats, fit_piecewise
from agent.baseline.schedule import Integers
from agent.central.history import History, Mask, daily_means
from agent.central.models.drawing import ALARM, METER, OTHERS, add_legend, new_figure
from agent.central.models.drift import cumulative_sums
from agent.central.models.model import Model, Picture, Verdict, by_kind, cohorts, guarded
from agent.central.models.signature import MIN_REFERENCE_HOURS, MIN_SIGMA_K, SEGMENTS, find_outliers, require_hours
from agent.central.scope import DAY_S, Meter
from agent.central.workers import Workers

NEIGHBOURS = 3  # a pair cannot tell whose sensor is off; the next two neighbours can
MAX_REFERENCE_DAYS = 365
MIN_PERIOD_HOURS = 24
MAX_FITTED_HOURS = 2000  # plenty for nine knots
BLOCK = 256  # meters correlated at once
LOW_FLOW_SHARE = 0.25  # of the reference's hours: the water cools in the service pipe
SMOOTHING_DAYS = 5
NOTABLE_SHIFT_K = 0.7
NOTABLE_SCATTERS = 4
NOTABLE_Z = 25.0
MIN_COOLING_K = 5.0
_NOTABLE_HOURLY_SCATTERS = 2  # a sensor's error is the same hour after hour
_MIN_JUMPS = 3  # hours of the period
_NOTABLE_JUMPS = 2  # times the reference's largest


class Supply(NamedTuple):
    """The whole days of the reference and the period. Held for the whole fleet, hence single precision."""

    supply_c: NDArray[np.float32]
    flow: NDArray[np.float32]  # or power where there is none, or ones
    reference_days: Mask
    period_days: Mask
    kwh_a_kelvin: float | None  # what the meter would count in the period for each kelvin of error


class Comparison(NamedTuple):
    daily_k: Floats  # the residual's mean on each day of the period
    shift_k: float  # the largest of their running medians
    score: float  # signed like the shift
    max_z: float
    max_cusum: float
    notable_k: float = NOTABLE_SHIFT_K
    jumps: float = 0.0  # the score of single hours, signed


class Neighbour(Model):
    name = "neighbour"
    title = "Neighbour"
    weight = 0.9

    def study(self, history: History) -> Supply:
        require_hours(history, "supply_c", MIN_REFERENCE_HOURS, MIN_PERIOD_HOURS)
        to_s = history.scope.reference.to_s
        period = history.days_of(history.in_period)
        reference = history.days_of(history.in_reference & history.within((to_s - MAX_REFERENCE_DAYS * DAY_S, to_s)))
        hours = np.repeat(reference | period, 24)
        loads = [name for name in ("flow_m3h", "power_kw") if history.count(name, history.in_reference)]
        flow = np.abs(history[loads[0]]) if loads else np.ones(len(hours))
        cooling_k = (history["supply_c"] - history["return_c"])[history.in_period]
        usable = np.abs(cooling_k) >= MIN_COOLING_K
        return Supply(
            history["supply_c"][hours].astype(np.float32),
            flow[hours].astype(np.float32),
            reference[reference | period],
            period[reference | period],
            float(np.nansum(np.abs(history["power_kw"][history.in_period][usable]) / cooling_k[usable])) or None,
        )

    def conclude(self, studies: dict[Meter, Supply], workers: Workers) -> dict[Meter, Verdict]:
        tasks = {}
        for group in (part for kind in by_kind(studies) for part in cohorts(kind)):
            meters, supplies = list(group), list(group.values())
            hours = np.repeat(supplies[0].reference_days, 24)
            best, correlations = best_correlated([supply.supply_c for supply in supplies], hours)
            for meter, others, values in zip(meters, best, correlations, strict=True):
                found = zip(others[np.isfinite(values)], values.tolist(), strict=False)
                tasks[meter] = (group[meter], [(meters[other].name, value, supplies[other]) for other, value in found])
        return dict(zip(tasks, workers.map("neighbours", partial(guarded, _judge), list(tasks.values())), strict=True))

    def pictures(self, history: History, verdict: Verdict) -> Iterator[Picture]:
        if not verdict.reasons:
            return
        figure, axes = new_figure("Supply less the neighbour's, K", dates=True)
        days = history.days[history.days_of(history.in_period)]
        axes.axhspan(-NOTABLE_SHIFT_K, NOTABLE_SHIFT_K, color=OTHERS, alpha=0.25, linewidth=0, label="usual")
        for daily_k, colour, label in zip(verdict.detail, (ALARM, METER, OTHERS), ("best", "2nd", "3rd"), strict=False):
            axes.plot(days, daily_k, ".-", color=colour, linewidth=1, markersize=3, label=f"{label} neighbour")
        add_legend(axes)
        caption = "Daily means, less the usual difference at that flow. If all lines move, it is this meter's sensor."
        yield Picture("Supply temperature against its neighbours", caption, figure)


def best_correlated(series: Sequence[NDArray[Any]], hours: Mask) -> tuple[Integers, Floats]:
    """For each series, the NEIGHBOURS whose hourly changes follow its own best, and how well; -inf for none.

    Goes through the fleet block by block and keeps only the best so far.
    """
    best = np.zeros((len(series), NEIGHBOURS), dtype=np.int64)
    values = np.full(best.shape, -np.inf)
    for row in range(0, len(series), BLOCK):
        rows = slice(row, row + BLOCK)
        own, own_known = _changes(series[rows], hours)
        for column in range(0, len(series), BLOCK):
            other, other_known = _changes(series[column : column + BLOCK], hours)
            with np.errstate(invalid="ignore", divide="ignore"):  # each pair counts the hours that both have
                block = own @ other.T / np.sqrt((own**2 @ other_known.T) * (own_known @ other.T**2))
            block[~np.isfinite(block) | (own_known @ other_known.T < MIN_REFERENCE_HOURS / 2)] = -np.inf
            if row == column:
                np.fill_diagonal(block, -np.inf)
            names = np.hstack([best[rows], np.broadcast_to(column + np.arange(len(other)), block.shape)])
            merged = np.hstack([values[rows], block])
            order = np.argsort(-merged, axis=1, kind="stable")[:, :NEIGHBOURS]
            best[rows], values[rows] = (np.take_along_axis(table, order, axis=1) for table in (names, merged))
    return best, values


def _changes(series: Sequence[NDArray[Any]], hours: Mask) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """First differences about their mean, with 0 where unknown; and 1 where known."""
    changes = np.diff(np.array([values[hours] for values in series], dtype=np.float32))
    known = np.isfinite(changes)
    changes -= np.nansum(changes, axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    return np.nan_to_num(changes), known.astype(np.float32)


def compare(own: Supply, other: Supply) -> Comparison | None:
    """The difference, less its curve over the geometric mean of the flows. None if few hours are common to both."""
    reference, period = np.repeat(own.reference_days, 24), np.repeat(own.period_days, 24)
    difference_k = own.supply_c.astype(float) - other.supply_c
    flow = np.sqrt(own.flow.astype(float) * other.flow)
    known = np.isfinite(difference_k) & (flow > 0)
    if (known & reference).sum() < MIN_REFERENCE_HOURS / 2:
        return None
    fitted = np.random.default_rng(0).permutation(np.flatnonzero(known & reference))[:MAX_FITTED_HOURS]
    curve = fit_piecewise(flow[fitted], difference_k[fitted], SEGMENTS)
    # A summer period has only low flows, and is still better judged on its higher ones than not at all.
    enough = np.quantile(flow[known & reference], LOW_FLOW_SHARE)
    if (known & period).any():
        enough = min(enough, np.median(flow[known & period]))
    residual_k = np.where(known & (flow >= enough), difference_k - curve.predict(flow), np.nan)
    daily_k = daily_means(residual_k, min_hours=3)
    before_k, during_k = (_smoothed(daily_k[days]) for days in (own.reference_days, own.period_days))
    if not len(before_k) or not len(during_k):
        return None
    shift_k = float(max(during_k, key=abs))
    within_day_k = np.abs(residual_k - np.repeat(daily_k, 24))[period]
    notable_k = max(
        NOTABLE_SHIFT_K,
        NOTABLE_SCATTERS * float(np.quantile(np.abs(before_k), 0.68)),
        _NOTABLE_HOURLY_SCATTERS * MAD_TO_SIGMA * float(np.nanmedian(within_day_k)),
    )
    z = residual_k / max(find_outliers(residual_k[reference]).sigma, MIN_SIGMA_K)
    # Plants that start and stop have always had hours in which the warm water had reached only one of them.
    notable_z = max(NOTABLE_Z, _NOTABLE_JUMPS * float(np.nanmax(np.abs(z[reference]))))
    z = z[period]
    max_z, max_cusum = float(z[np.nanargmax(np.abs(z))]), float(cumulative_sums(z).max())
    largest_z = sorted(z[np.isfinite(z)].tolist(), key=abs)[-_MIN_JUMPS:]
    jumps = min(largest_z, key=abs) / notable_z
    return Comparison(daily_k[own.period_days], shift_k, shift_k / notable_k, max_z, max_cusum, notable_k, jumps)


def _smoothed(daily_k: Floats) -> Floats:
    known = pd.Series(daily_k).dropna()
    return np.asarray(known.rolling(max(1, min(SMOOTHING_DAYS, len(known)))).median().dropna())


def _agreed(values: list[float]) -> float:
    """What most neighbours say; of two, the milder."""
    return float(np.median(values if len(values) % 2 else [*values, 0.0]))


def _common_shift_k(pairs: list[Comparison]) -> float:
    """The largest lasting shift that two neighbours see on the same days, less what they disagree by."""
    if len(pairs) == 1:
        return pairs[0].shift_k
    shifts_k = [0.0]
    for one, other in itertools.combinations(pairs, 2):
        both = np.isfinite(one.daily_k + other.daily_k)
        one_k, other_k = _smoothed(one.daily_k[both]), _smoothed(other.daily_k[both])
        common_k = np.minimum(np.abs(one_k), np.abs(other_k)) - np.abs(one_k - other_k)
        shifts_k += (np.sign(one_k) * common_k.clip(0)).tolist()
    return max(shifts_k, key=abs)


def _judge(task: tuple[Supply, list[tuple[str, float, Supply]]]) -> Verdict:
    own, neighbours = task
    compared = [(name, value, found) for name, value, other in neighbours if (found := compare(own, other))]
    if not compared:
        return Verdict(cause="no other meter of its kind has a varying supply temperature and flow in the same hours")
    name, correlation, best = compared[0]
    pairs = [found for _, _, found in compared]
    shift_k, max_z = _agreed([pair.shift_k for pair in pairs]), _agreed([pair.max_z for pair in pairs])
    common = abs(_common_shift_k(pairs)) / float(np.median([pair.notable_k for pair in pairs]))
    lasting = min(common, abs(_agreed([pair.score for pair in pairs])))
    sudden = abs(_agreed([pair.jumps for pair in pairs]))
    others = f"{name} and {len(pairs) - 1} more of its neighbours" if len(pairs) > 1 else f"its neighbour {name}"
    advice = "check the supply sensor" if len(pairs) > 1 else "check the supply sensors of both"
    energy_kwh = None
    if lasting >= min(sudden, 1):
        reason = f"Supply temperature reads {abs(shift_k):.1f} K {'high' if shift_k > 0 else 'low'} against {others}"
        if own.kwh_a_kelvin:
            energy_kwh = own.kwh_a_kelvin * _agreed([float(np.nanmean(pair.daily_k)) for pair in pairs])
    else:
        reason = f"Supply temperature jumps for single hours (Z = {max_z:.0f}) against {others}"
    figures = {"neighbour": name, "correlation": correlation, "shift_k": shift_k}
    return Verdict(
        max(lasting, min(sudden, 2)),
        (f"{reason}; {advice}",),
        figures | {"max_z": best.max_z, "max_cusum": best.max_cusum},
        energy_kwh,
        detail=[pair.daily_k for pair in pairs],
    )
