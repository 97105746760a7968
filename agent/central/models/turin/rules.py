"""The regression tree of a day's energy, kept as the rules that it amounts to (section 5.2)."""

import calendar
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.baseline.schedule import Integers
from agent.central.models.kept import SEED
from agent.central.models.runs import runs
from agent.central.models.turin.days import Days
from agent.checks.wording import significant

LEAF_DAYS = 30  # of the paper's 1,048; fewer in proportion for a shorter reference
PAPER_DAYS = 1048
MIN_LEAF_DAYS = 4
MAX_LEAVES = 10
FOLDS = 5
ANY_C = 1000.0


class Rule(NamedTuple):
    weekdays: list[bool]
    months: list[bool]
    above_c: float  # the day's mean outdoor temperature
    up_to_c: float
    energy_kwh: float

    def __str__(self) -> str:
        conditions = [_spans(self.weekdays, calendar.day_abbr[:]), _spans(self.months, calendar.month_abbr[1:])]
        conditions += [f"above {self.above_c:.1f} °C"] * (self.above_c > -ANY_C)
        conditions += [f"up to {self.up_to_c:.1f} °C"] * (self.up_to_c < ANY_C)
        energy = f"{significant(self.energy_kwh, 3):,.{int(abs(self.energy_kwh) < 10)}f}"
        return f"{' and '.join(filter(None, conditions)) or 'any day'}: {energy} kWh"


def fit_rules(days: Days) -> list[Rule]:
    """CART, pruned by cost and complexity to the smallest tree within a standard error of the best."""
    from sklearn.model_selection import KFold
    from sklearn.tree import DecisionTreeRegressor

    energy = days.power.sum(axis=1)
    # With categories in the order of their means, a threshold finds the best split of them into two sets.
    weekdays, months = _ranks(days.weekday, energy, 7), _ranks(days.month, energy, 12)
    inputs = np.column_stack([weekdays[days.weekday], months[days.month], days.outdoor_c.mean(axis=1)])
    leaf_days = int(np.clip(LEAF_DAYS * len(energy) // PAPER_DAYS, MIN_LEAF_DAYS, LEAF_DAYS))

    def tree(alpha: float) -> Any:
        limits = {"min_samples_leaf": leaf_days, "max_leaf_nodes": MAX_LEAVES}
        return DecisionTreeRegressor(**limits, ccp_alpha=max(alpha, 0), random_state=SEED)

    alphas = tree(0).cost_complexity_pruning_path(inputs, energy).ccp_alphas
    errors = np.empty((len(alphas), len(energy)))
    for seen, unseen in KFold(FOLDS, shuffle=True, random_state=SEED).split(inputs):
        for row, alpha in enumerate(alphas):
            errors[row, unseen] = tree(alpha).fit(inputs[seen], energy[seen]).predict(inputs[unseen]) - energy[unseen]
    losses = (errors**2).mean(axis=1)
    allowed = losses.min() + (errors[losses.argmin()] ** 2).std() / np.sqrt(len(energy))
    nodes = tree(alphas[losses <= allowed].max()).fit(inputs, energy).tree_
    return [
        Rule(
            ((weekdays > low[0]) & (weekdays <= high[0])).tolist(),
            ((months > low[1]) & (months <= high[1])).tolist(),
            float(low[2]),
            float(high[2]),
            value,
        )
        for low, high, value in _leaves(nodes, 0, np.full(3, -ANY_C), np.full(3, ANY_C))
    ]


def daily_energy(rules: Sequence[Rule], days: Days) -> Floats:
    mean_c = np.clip(days.outdoor_c.mean(axis=1), 1 - ANY_C, ANY_C)
    energy = np.zeros(len(mean_c))
    for rule in rules:
        in_season = np.array(rule.months)[days.month] & (mean_c > rule.above_c) & (mean_c <= rule.up_to_c)
        energy[np.array(rule.weekdays)[days.weekday] & in_season] = rule.energy_kwh
    return energy


def _ranks(categories: Integers, energy: Floats, count: int) -> Integers:
    """A category that was never seen stands with the nearest that was, going round the week or the year."""
    seen = np.unique(categories)
    order = np.argsort(np.argsort([energy[categories == category].mean() for category in seen]))
    apart = np.abs(np.arange(count)[:, None] - seen)
    return np.asarray(order[np.minimum(apart, count - apart).argmin(axis=1)])


def _leaves(nodes: Any, node: int, low: Floats, high: Floats) -> Iterator[tuple[Floats, Floats, float]]:
    if nodes.children_left[node] < 0:
        yield low, high, float(nodes.value[node, 0, 0])
        return
    split = np.arange(len(low)) == nodes.feature[node]
    yield from _leaves(nodes, nodes.children_left[node], low, np.where(split, nodes.threshold[node], high))
    yield from _leaves(nodes, nodes.children_right[node], np.where(split, nodes.threshold[node], low), high)


def _spans(chosen: list[bool], names: Sequence[str]) -> str:
    """'Jan–Mar, Dec'; empty for all."""
    spans = [
        f"{names[start]}–{names[end - 1]}" if end > start + 1 else names[start] for start, end in runs(np.array(chosen))
    ]
    return "" if all(chosen) else ", ".join(spans)
