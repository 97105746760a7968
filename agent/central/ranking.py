"""Runs the models over the fleet and makes one list of their verdicts."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agent.central.history import History
from agent.central.models import MODELS
from agent.central.models.model import FINDING, Model, Verdict, guarded
from agent.central.models.words import dates
from agent.central.scope import Meter
from agent.central.workers import Workers
from agent.checks.wording import significant
from agent.messages import Json

HALF_STRENGTH_SCORE = 2.0
FURTHER_SHARE = 0.4  # of each method beside the strongest: they mostly see one and the same change


class Entry(NamedTuple):
    meter: Meter
    score: float  # from 0 to 100 when combined; else the method's own
    verdicts: dict[str, Verdict]  # by method
    notes: tuple[str, ...]  # the tags that touch the period

    @property
    def by_weight(self) -> dict[str, Verdict]:
        """The verdict that gives most to the combined score comes first."""
        return dict(sorted(self.verdicts.items(), key=lambda pair: -strength(*pair)))

    @property
    def findings(self) -> list[Verdict]:
        return [verdict for verdict in self.by_weight.values() if verdict.reasons]

    @property
    def causes(self) -> dict[str, str]:
        return {name: verdict.cause for name, verdict in self.verdicts.items() if verdict.cause}

    @property
    def judged(self) -> bool:
        """Whether anything is known of the meter's behaviour: varying data without a flag is not enough."""
        able = self.verdicts.keys() - self.causes.keys()
        return bool(self.findings or able - {"entropy", "flags", "silence"} or not self.causes)

    @property
    def reasons(self) -> list[str]:
        reasons = [reason for verdict in self.findings for reason in verdict.reasons]
        if not reasons:
            reasons = ["Nothing unusual" if self.judged else f"Not judged: {next(iter(self.causes.values()))}"]
        return [*reasons, *self.notes]

    @property
    def energy_kwh(self) -> float | None:
        """Methods see the same energy in different ways, so the weightiest estimate stands for all."""
        return next((verdict.energy_kwh for verdict in self.findings if verdict.energy_kwh), None)

    @property
    def excess_m3(self) -> float | None:
        return next((verdict.excess_m3 for verdict in self.findings if verdict.excess_m3), None)

    def document(self, rank: int) -> Json:
        methods = {name: {"score": v.score, **v.figures} for name, v in self.verdicts.items() if not v.cause}
        return {
            "gateway": self.meter.gateway,
            "meter": self.meter.meter,
            "rank": rank,
            "score": significant(self.score, 6),
            "reasons": self.reasons,
            "kind": self.meter.kind,
            **plain({"energy_kwh": self.energy_kwh, "excess_m3": self.excess_m3, "methods": methods}),
            "not_judged": self.causes,
        }


def strength(method: str, verdict: Verdict) -> float:
    """From 0 to 1. Flat near 0, so that the ordinary scatter of many methods does not add up to a finding."""
    return MODELS[method].weight * verdict.share * (1 - 1 / (1 + (verdict.score / HALF_STRENGTH_SCORE) ** 2))


def combined_score(verdicts: Mapping[str, Verdict]) -> float:
    """Like the chance that at least one method is right."""
    *others, best = sorted(strength(name, verdict) for name, verdict in verdicts.items())
    return 100 * (1 - (1 - best) * math.prod(1 - FURTHER_SHARE * other for other in others))


def rank(meters: Sequence[Meter], workers: Workers, method: str | None = None, explain: int = 0) -> list[Entry]:
    """Worst first. Without a method the quick models run on all, and the slow ones on the `explain` worst."""
    models = [MODELS[method]] if method else [model for model in MODELS.values() if not model.slow]
    entries = _ordered(_judge(meters, models, workers), method)
    slow = [model for model in MODELS.values() if model.slow]
    if explain and slow and not method:
        further = _judge([entry.meter for entry in entries[:explain]], slow, workers)
        for entry, more in zip(entries, further, strict=False):
            entry.verdicts.update(more.verdicts)
        entries = _ordered(entries, method)
    return entries


def _ordered(entries: list[Entry], method: str | None) -> list[Entry]:
    scored = [e._replace(score=e.verdicts[method].score if method else combined_score(e.verdicts)) for e in entries]
    return sorted(scored, key=lambda entry: (-entry.score, not entry.judged, entry.meter.gateway, entry.meter.meter))


def _judge(meters: Sequence[Meter], models: list[Model], workers: Workers) -> list[Entry]:
    results = workers.map_histories("meters", _study, [(meter, models) for meter in meters])
    entries = [Entry(meter, 0.0, {}, notes) for meter, (_, notes) in zip(meters, results, strict=True)]
    for model in models:
        studies = {meter: found.pop(model.name) for meter, (found, _) in zip(meters, results, strict=True)}
        verdicts = {meter: study for meter, study in studies.items() if isinstance(study, Verdict) and study.cause}
        able = {meter: study for meter, study in studies.items() if meter not in verdicts}
        concluded = guarded(partial(model.conclude, workers=workers), able) if able else {}
        verdicts |= dict.fromkeys(able, concluded) if isinstance(concluded, Verdict) else concluded
        for entry in entries:
            entry.verdicts[model.name] = _tidied(verdicts[entry.meter])
    return entries


def _study(history: History, models: list[Model]) -> tuple[dict[str, Any], tuple[str, ...]]:
    studies = {model.name: guarded(model.study, history) for model in models}
    period = history.scope.period
    notes = tuple(
        f"Tagged {tag['kind']} and left out from {dates((tag['from_s'], tag['to_s']))}"
        + (f": {tag['note']}" if tag["note"] else "")
        for tag in history.tags
        if tag["from_s"] < period.to_s and tag["to_s"] > period.from_s
    )
    return studies, notes


def _tidied(verdict: Verdict) -> Verdict:
    if not math.isfinite(verdict.score):
        return Verdict(cause="the method gave no finite score on its data")
    verdict = verdict._replace(score=float(verdict.score))
    return verdict if verdict.score >= FINDING else verdict._replace(reasons=(), energy_kwh=None, excess_m3=None)


def plain(value: Any) -> Any:
    """Figures as JSON: four digits, and what is unknown left out."""
    if isinstance(value, Mapping):
        return {key: cleaned for key, item in value.items() if (cleaned := plain(item)) is not None}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return significant(value, 4) if math.isfinite(value) else None
    return value
