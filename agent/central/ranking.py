"""Runs the models over the fleet and makes one list of their verdicts."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agent.central.harm import cost, stake_strengths
from agent.central.history import History
from agent.central.models import MODELS
from agent.central.models.cooling import NO_WATER, NOT_THERMAL
from agent.central.models.model import FINDING, Model, Verdict, guarded
from agent.central.models.words import dates, day
from agent.central.register import Place
from agent.central.scope import HOUR_S, Meter, Scope
from agent.central.workers import Workers
from agent.checks.wording import duration, significant
from agent.messages import Json

HALF_STRENGTH_SCORE = 2.0
FURTHER_SHARE = 0.4  # of each method beside the strongest: they mostly see one and the same change

_MAIN_METHODS = ("level", "cooling")
_KNOWN_SCORE = 20.0  # the least of a known fault: that of a finding with nothing at stake
_WATER_CHANNELS = ("flow_m3h", "return_c")


class Entry(NamedTuple):
    meter: Meter
    score: float  # from 0 to 100 when combined; else the method's own
    verdicts: dict[str, Verdict]  # by method
    notes: tuple[str, ...]  # the tags that touch the period
    known: str | None = None  # the fault that an operator has tagged, in words
    scope: Scope | None = None
    place: Place = Place()
    change: str | None = None  # since the run before: new, worse or gone

    @property
    def by_weight(self) -> dict[str, Verdict]:
        """The verdict that gives most to the combined score comes first."""
        staked = stake_strengths(self.verdicts, self.scope)
        return dict(sorted(self.verdicts.items(), key=lambda pair: -staked.get(pair[0], strength(*pair))))

    @property
    def findings(self) -> list[Verdict]:
        return [verdict for verdict in self.by_weight.values() if verdict.reasons]

    @property
    def causes(self) -> dict[str, str]:
        return {name: verdict.cause for name, verdict in self.verdicts.items() if verdict.cause}

    @property
    def judged(self) -> bool:
        """Whether a main method could judge it: varying data without an outlier or a flag is no all-clear."""
        main = [name for name in _MAIN_METHODS if name in self.verdicts] or self.verdicts
        return any(verdict.reasons for verdict in self.verdicts.values()) or not set(main) <= self.causes.keys()

    @property
    def improvement(self) -> str | None:
        """Beside poor cooling only that method's own counts: the others may take milder weather for one."""
        cooling = self.verdicts.get("cooling", Verdict())
        verdicts = [cooling] if cooling.reasons else self.verdicts.values()
        return next((verdict.improvement for verdict in verdicts if verdict.improvement), None)

    @property
    def state(self) -> str:
        if self.known:
            return "known"
        if any(verdict.reasons for verdict in self.verdicts.values()):
            return "finding"
        if self.improvement:
            return "improved"
        return "normal" if self.judged else "not judged"

    @property
    def reasons(self) -> list[str]:
        reasons = [reason for verdict in self.findings for reason in verdict.reasons]
        remarks = [verdict.remark for verdict in self.verdicts.values()]
        reasons = [reason for reason in (self.known, *reasons, *remarks, self.improvement) if reason]
        causes = self.causes
        cooling = causes.get("cooling") if len(self.verdicts) > 1 else None
        if not self.judged:
            cause = causes.get("level", next(iter(causes.values())))
            if cooling not in (None, cause, NOT_THERMAL, NO_WATER):
                cause = f"{cooling}; and {cause}"
            reasons.append(f"Not judged: {cause}")
        elif not reasons:
            reasons = ["Nothing unusual"]
        if self.judged and cooling not in (None, NOT_THERMAL) and (cooling != NO_WATER or not self.findings):
            reasons.append(f"Cooling (ΔT) not judged: {cooling}")
        return [*reasons, *self.notes]

    @property
    def check(self) -> str | None:
        return next((verdict.check for verdict in self.findings if verdict.check), None)

    @property
    def cooling(self) -> Mapping[str, Any]:
        """The figures of the method `cooling`, less the unknown ones."""
        figures = self.verdicts.get("cooling", Verdict()).figures
        return {name: value for name, value in figures.items() if not (isinstance(value, float) and math.isnan(value))}

    @property
    def energy_kwh(self) -> float | None:
        """Methods see the same energy in different ways, so the weightiest estimate stands for all."""
        return next((verdict.energy_kwh for verdict in self.findings if verdict.energy_kwh), None)

    @property
    def excess_m3(self) -> float | None:
        return next((verdict.excess_m3 for verdict in self.findings if verdict.excess_m3), None)

    @property
    def cost(self) -> float | None:
        return cost(self.scope, self.cooling.get("overflow_m3"), self.energy_kwh) if self.scope else None

    def document(self, rank: int) -> Json:
        methods = {name: {"score": v.score, **v.figures} for name, v in self.verdicts.items() if not v.cause}
        leading = next((name for name, verdict in self.by_weight.items() if verdict.reasons), None)
        figures = {name: self.cooling.get(name) for name in ("cooling_k", "target_k", "return_c", "overflow_m3")}
        figures |= {"cost": self.cost, "energy_kwh": self.energy_kwh, "excess_m3": self.excess_m3}
        return {
            "gateway": self.meter.gateway,
            "meter": self.meter.meter,
            "rank": rank,
            "score": significant(self.score, 6),
            "reasons": self.reasons,
            "kind": self.meter.kind,
            "state": self.state,
            **plain({"change": self.change, "by": leading, "check": self.check, **figures}),
            **{name: value for name, value in self.place._asdict().items() if value},
            "methods": plain(methods),
            "not_judged": self.causes,
        }


def strength(method: str, verdict: Verdict) -> float:
    """From 0 to 1. Flat near 0, so that the ordinary scatter of many methods does not add up to a finding."""
    return MODELS[method].weight * verdict.share * (1 - 1 / (1 + (verdict.score / HALF_STRENGTH_SCORE) ** 2))


def combined_score(verdicts: Mapping[str, Verdict], scope: Scope | None = None) -> float:
    """Like the chance that at least one method is right. A waste counts once, by its stake, however many see it."""
    staked = stake_strengths(verdicts, scope)
    strengths = [
        strength(name, verdict)
        for name, verdict in verdicts.items()
        if not staked or (verdict.reasons and name not in staked and not MODELS[name].secondary)
    ]
    *others, best = sorted([*strengths, max(staked.values(), default=0.0)])
    return 100 * (1 - (1 - best) * math.prod(1 - FURTHER_SHARE * other for other in others))


def rank(meters: Sequence[Meter], workers: Workers, method: str | None = None, explain: int = 0) -> list[Entry]:
    """Worst first. Without a method the quick models run on all, and the slow ones on the `explain` worst."""
    models = [MODELS[method]] if method else [model for model in MODELS.values() if not model.slow]
    entries = _ordered(_judge(meters, models, workers), method)
    slow = [model for model in MODELS.values() if model.slow]
    if explain and slow and not method:
        further = _judge([entry.meter for entry in entries[:explain]], slow, workers)
        for entry, more in zip(entries, further, strict=False):
            if entry.state != "improved":  # the slow methods would report the repair itself
                entry.verdicts.update(more.verdicts)
        entries = _ordered(entries, method)
    return entries


def _ordered(entries: list[Entry], method: str | None) -> list[Entry]:
    def score(entry: Entry) -> float:
        own = entry.verdicts[method].score if method else combined_score(entry.verdicts, entry.scope)
        return max(own, _KNOWN_SCORE) if entry.known and not method else own

    scored = [entry._replace(score=score(entry)) for entry in entries]
    return sorted(scored, key=lambda entry: (-entry.score, not entry.judged, entry.meter.gateway, entry.meter.meter))


class _Studied(NamedTuple):
    studies: dict[str, Any]  # by method
    notes: tuple[str, ...]
    known: str | None


def _judge(meters: Sequence[Meter], models: list[Model], workers: Workers) -> list[Entry]:
    results = workers.map_histories("meters", _study, [(meter, models) for meter in meters])
    studied = dict(zip(meters, results, strict=True))
    entries = [Entry(meter, 0.0, {}, own.notes, own.known, workers.scope) for meter, own in studied.items()]
    for model in models:
        studies = {meter: own.studies.pop(model.name) for meter, own in studied.items()}
        verdicts = {meter: study for meter, study in studies.items() if isinstance(study, Verdict) and study.cause}
        able = {meter: study for meter, study in studies.items() if meter not in verdicts}
        concluded = guarded(partial(model.conclude, workers=workers), able) if able else {}
        verdicts |= dict.fromkeys(able, concluded) if isinstance(concluded, Verdict) else concluded
        for entry in entries:
            entry.verdicts[model.name] = _tidied(verdicts[entry.meter])
    for entry in entries:
        _forget_mended(entry.verdicts)
    return entries


def _study(history: History, models: list[Model]) -> _Studied:
    period, known = history.scope.period, history.known_fault
    too_seldom = Verdict(cause=f"it is read only every {duration(history.step_s)}, and the method needs hours")
    studies = {
        model.name: too_seldom if model.hourly and history.step_s > HOUR_S else guarded(model.study, history)
        for model in models
    }
    notes = [
        _with_note(f"Tagged {tag['kind']} and left out from {dates((tag['from_s'], tag['to_s']))}", tag["note"])
        for tag in history.tags
        if tag["from_s"] < period.to_s and tag["to_s"] > period.from_s and tag is not known
    ]
    if history.last_s is not None and history.last_s < history.scope.span.from_s:
        ended = Verdict(cause=f"its readings ended on {day(history.last_s)}")
        studies |= {name: ended for name, study in studies.items() if isinstance(study, Verdict) and study.cause}
    words = _with_note(f"Known fault since {day(known['from_s'])}", known["note"]) if known else None
    return _Studied(studies, tuple(notes), words)


def _with_note(words: str, note: str) -> str:
    return f"{words}: {note}" if note else words


def _tidied(verdict: Verdict) -> Verdict:
    if not math.isfinite(verdict.score):
        return Verdict(cause="the method gave no finite score on its data")
    verdict = verdict._replace(score=float(verdict.score))
    return verdict if verdict.score >= FINDING else verdict._replace(reasons=(), energy_kwh=None, excess_m3=None)


def _forget_mended(verdicts: dict[str, Verdict]) -> None:
    """After a repair, what other methods see in flow and return temperature is that repair, or the fault before it."""
    cooling = verdicts.get("cooling")
    if cooling is None or not cooling.improvement:
        return
    for name, verdict in verdicts.items():
        sees_change = verdict.by_stake or MODELS[name].secondary or name == "reference-group"
        in_water = verdict.figures.get("channel") in _WATER_CHANNELS and not verdict.energy_kwh
        if sees_change and in_water and verdict.figures.get("pattern") != "constant":  # a frozen sensor is no repair
            verdicts[name] = verdict.without_finding()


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
