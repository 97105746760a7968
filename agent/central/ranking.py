"""Runs the models over the fleet and makes one list of their verdicts."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from agent.central.entry import Entry, plain
from agent.central.history import History
from agent.central.models import MODELS
from agent.central.models.model import FINDING, Model, Verdict, guarded
from agent.central.models.words import dates, day
from agent.central.scope import HOUR_S, Meter
from agent.central.scoring import FURTHER_SHARE, HALF_STRENGTH_SCORE, LEAST_STRENGTH, combined_score, strength
from agent.central.workers import Workers
from agent.checks.wording import duration

__all__ = ["FURTHER_SHARE", "HALF_STRENGTH_SCORE", "Entry", "combined_score", "plain", "rank", "strength"]

_WATER_CHANNELS = ("flow_m3h", "return_c")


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
        if method:
            return entry.verdicts[method].score
        combined = combined_score(entry.verdicts, entry.scope)
        return max(combined, 100 * LEAST_STRENGTH) if entry.known else combined

    scored = [entry._replace(score=score(entry)) for entry in entries]
    return sorted(scored, key=lambda entry: (-entry.score, not entry.judged, entry.meter.key))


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
