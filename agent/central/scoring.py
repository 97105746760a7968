"""Combines a meter's verdicts into one score. A waste counts by its stake, and a fault by how clear it is."""

import math
from collections.abc import Mapping

from agent.central.models import MODELS
from agent.central.models.model import Verdict
from agent.central.scope import PERIOD_DAYS, Scope

HALF_STRENGTH_SCORE = 2.0
FURTHER_SHARE = 0.4  # of each method beside the strongest: they mostly see one and the same change
LEAST_STRENGTH = 0.2  # of a waste with nothing at stake

_MOST_STRENGTH = 0.9
_HALFWAY_KWH_A_DAY = 500.0
_KWH_A_M3 = 5.0  # what a cubic metre is worth, unless both prices are given
_CLEAR_SCORE = 2.0
_DOUBT_POWER = 4  # a change that is only just a finding is often none, and counts with a sixteenth of its stake


def strength(method: str, verdict: Verdict) -> float:
    """From 0 to 1. Flat near 0, so that the ordinary scatter of many methods does not add up to a finding."""
    return MODELS[method].weight * verdict.share * (1 - 1 / (1 + (verdict.score / HALF_STRENGTH_SCORE) ** 2))


def combined_score(verdicts: Mapping[str, Verdict], scope: Scope | None = None) -> float:
    """Like the chance that at least one method is right. A waste counts once, by its stake, however many see it."""
    if wastes := waste_strengths(verdicts, scope):
        faults = [
            strength(name, verdict)
            for name, verdict in verdicts.items()
            if verdict.reasons and name not in wastes and not MODELS[name].secondary
        ]
        strengths = [*faults, max(wastes.values())]
    else:
        strengths = [strength(name, verdict) for name, verdict in verdicts.items()]
    *others, best = sorted(strengths)
    return 100 * (1 - (1 - best) * math.prod(1 - FURTHER_SHARE * other for other in others))


def waste_strengths(verdicts: Mapping[str, Verdict], scope: Scope | None) -> dict[str, float]:
    """From 0 to 1, for each method that has found a waste. Where cooling is poor, its overflow is all the water."""
    poor_cooling = bool(verdicts.get("cooling", Verdict()).reasons)
    days = scope.period.days if scope else PERIOD_DAYS
    a_kwh, a_m3 = _worth(scope)
    strengths = {}
    for name, verdict in verdicts.items():
        is_waste = verdict.by_stake and (verdict.reasons or verdict.remark)
        has_stake = poor_cooling or verdict.energy_kwh is not None or verdict.excess_m3 is not None
        if not (is_waste and has_stake):
            continue
        water_m3 = 0.0 if poor_cooling and name != "cooling" else max(0.0, verdict.excess_m3 or 0.0)
        stake_kwh = a_kwh * abs(verdict.energy_kwh or 0.0) + a_m3 * water_m3 * verdict.sureness
        if name != "cooling":
            stake_kwh *= min(1.0, verdict.score / _CLEAR_SCORE) ** _DOUBT_POWER
        size = math.sqrt(stake_kwh / days / _HALFWAY_KWH_A_DAY)
        strengths[name] = LEAST_STRENGTH + (_MOST_STRENGTH - LEAST_STRENGTH) * size / (1 + size)
    return strengths


def _worth(scope: Scope | None) -> tuple[float, float]:
    """Of a kWh and of a m³. Only the ratio of the prices counts, so that the score is the same in every currency."""
    if scope is None or scope.flow_price is None or scope.energy_price is None:
        return 1.0, _KWH_A_M3
    if not scope.flow_price:
        return 1.0, 0.0 if scope.energy_price else _KWH_A_M3
    return _KWH_A_M3 * scope.energy_price / scope.flow_price, _KWH_A_M3
