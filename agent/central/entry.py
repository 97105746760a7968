"""One meter's entry in a ranking: its verdicts, and what they say in words and as JSON."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agent.central.models import MODELS
from agent.central.models.cooling import NO_WATER, NOT_THERMAL
from agent.central.models.model import Verdict
from agent.central.register import Place
from agent.central.scope import Meter, Scope
from agent.central.scoring import strength, waste_strengths
from agent.checks.wording import significant
from agent.messages import Json

_MAIN_METHODS = ("level", "cooling")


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
        strengths = {name: strength(name, verdict) for name, verdict in self.verdicts.items()}
        strengths |= waste_strengths(self.verdicts, self.scope)
        return {name: self.verdicts[name] for name in sorted(strengths, key=lambda name: -strengths[name])}

    @property
    def findings(self) -> list[Verdict]:
        return [verdict for verdict in self.by_weight.values() if verdict.reasons]

    @property
    def _deciding(self) -> dict[str, Verdict]:
        """The findings that set the state and the stake. Beside the quick methods, the slow ones only explain."""
        alone = len(self.verdicts) == 1
        found = {name: verdict for name, verdict in self.by_weight.items() if verdict.reasons}
        return {name: verdict for name, verdict in found.items() if alone or not MODELS[name].slow}

    @property
    def causes(self) -> dict[str, str]:
        return {name: verdict.cause for name, verdict in self.verdicts.items() if verdict.cause}

    @property
    def judged(self) -> bool:
        """Whether a main method could judge it: varying data without an outlier or a flag is no all-clear."""
        main = [name for name in _MAIN_METHODS if name in self.verdicts] or self.verdicts
        return any(not self.verdicts[name].cause for name in main) or bool(self._deciding)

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
        if self._deciding:
            return "finding"
        if self.improvement:
            return "improved"
        return "normal" if self.judged else "not judged"

    @property
    def reasons(self) -> list[str]:
        found = [reason for verdict in self.findings for reason in verdict.reasons]
        remarks = [verdict.remark for verdict in self.verdicts.values()]
        reasons = [reason for reason in (self.known, *found, *remarks, self.improvement) if reason]
        if not self.judged:
            return [*reasons, f"Not judged: {self._main_cause()}", *self.notes]
        reasons = reasons or ["Nothing unusual"]
        cooling = self.causes.get("cooling")
        if cooling not in (None, NOT_THERMAL) and not (cooling == NO_WATER and found):
            reasons.append(f"Cooling (ΔT) not judged: {cooling}")
        return [*reasons, *self.notes]

    def _main_cause(self) -> str:
        causes = self.causes
        cause, cooling = causes.get("level", next(iter(causes.values()))), causes.get("cooling")
        return cause if cooling in (None, cause, NOT_THERMAL, NO_WATER) else f"{cooling}; and {cause}"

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
        return next((verdict.energy_kwh for verdict in self._deciding.values() if verdict.energy_kwh), None)

    @property
    def excess_m3(self) -> float | None:
        return next((verdict.excess_m3 for verdict in self._deciding.values() if verdict.excess_m3), None)

    @property
    def cost(self) -> float | None:
        """Energy that went uncounted costs as much as energy that was wasted."""
        if self.scope is None:
            return None
        parts = (self.scope.flow_price, self.cooling.get("overflow_m3")), (self.scope.energy_price, self.energy_kwh)
        costs = [price * abs(amount) for price, amount in parts if price is not None and amount is not None]
        return sum(costs) if costs else None

    def document(self, rank: int) -> Json:
        methods = {name: {"score": v.score, **v.figures} for name, v in self.verdicts.items() if not v.cause}
        leading = next(iter(self._deciding), None)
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
            **self.place.document(),
            "methods": plain(methods),
            "not_judged": self.causes,
        }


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
