"""What `outlier` and `drift` share: the advice, and the `info` flag that records a new normal."""

from typing import ClassVar

from agent.channels import THERMAL_KINDS
from agent.checks.check import Check, Context
from agent.checks.episodes import ONCE, Finding
from agent.messages import Hour, Json, flag_name

RECORD_HOURS = 24
ACCEPTED = "The change has lasted, and is taken as the new normal"
# A channel follows from those that are listed for it: the flow is whatever power and temperatures make it.
_FOLLOWS = {
    "supply_c": (),
    "power_kw": ("supply_c",),
    "return_c": ("supply_c",),
    "flow_m3h": ("supply_c", "power_kw", "return_c"),
}
CAUSES_FIRST = tuple(_FOLLOWS)

# By channel: what to check when it is too low, and too high.
_HEAT_ADVICE = {
    "power_kw": (
        "Check the strainer, control valve, pump and heating curve; if the building is warm, the flow sensor",
        "Check the heating curve, the time programme and the outdoor sensor, and for a valve that does not close",
    ),
    "flow_m3h": (
        "Check the strainer, the differential pressure regulator, the control valve and the flow sensor",
        "Check for a control valve that does not close, an open bypass or a fouled heat exchanger",
    ),
    "supply_c": (
        "Compare with a neighbouring substation; check the supply sensor and its pocket, and for too little flow",
        "Compare with a neighbouring substation; check the supply sensor and its cable",
    ),
    "return_c": (
        "Unless the plant was improved, check that the return sensor sits in its pocket and that the pump runs",
        "Check for a leaking control valve, an open bypass, a fouled heat exchanger or a raised set point",
    ),
}
_COOLING_ADVICE = _HEAT_ADVICE | {
    "power_kw": (
        "Check the strainer, control valve, pump and set point; if the building is cool, the flow sensor",
        "Check the set point and the time programme, and for heating and cooling at the same time",
    ),
    "supply_c": (_HEAT_ADVICE["supply_c"][1], _HEAT_ADVICE["supply_c"][0]),
    "return_c": (
        "Check for a leaking control valve, an open bypass, a fouled heat exchanger or a lowered set point",
        _HEAT_ADVICE["return_c"][0],
    ),
}
_ELECTRICITY_ADVICE = (
    "Ask whether the use has changed; check for a lost phase, a tripped breaker and the current transformers",
    "Ask whether the use has changed; look for equipment left running, and check the current transformer ratio",
)


def advice(kind: str, channel: str, too_high: bool) -> str:
    if kind == "electricity":
        return _ELECTRICITY_ADVICE[too_high]
    return (_COOLING_ADVICE if kind == "cooling" else _HEAT_ADVICE)[channel][too_high]


def is_harmful(kind: str, channel: str, too_high: bool) -> bool:
    """A better supply, or better cooling and so less flow, hurts nobody."""
    if channel == "power_kw" or kind == "heat-cooling":
        return True
    if channel == "flow_m3h":
        return too_high
    return too_high == ((channel == "return_c") == (kind == "heat"))


class Departure(Check):
    """A check that judges hours against the baseline, in `judge_hour`."""

    kinds = (*THERMAL_KINDS, "electricity")
    saved: ClassVar[tuple[str, ...]] = ("records",)
    unconfirmed = "The baseline has had no verdict for days, so the fault cannot be confirmed"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.baseline = context.baseline
        self.records: dict[str, int] = {}  # by channel, the hours that its info flag stays up

    def judge_hour(self, hour: Hour, time_s: float, model: Json) -> None:
        raise NotImplementedError

    def forget(self) -> None:
        """Drops the evidence."""

    def on_hour(self, hour: Hour, time_s: float) -> None:
        for channel in list(self.records):
            self.records[channel] -= 1
            if self.records[channel] <= 0:
                self._drop_record(time_s, channel)
        if not self.baseline.enabled:
            self._start_afresh(time_s, "The baseline was switched off")
        elif self.baseline.model:
            self.judge_hour(hour, time_s, self.baseline.model)

    def relearn(self, time_s: float) -> None:
        self._start_afresh(time_s, "Learning anew")

    def is_warning(self, channel: str) -> bool:
        """Whether the channel has a fault, of any severity, as opposed to the record of a change."""
        return self.episodes.is_up(self.code, channel) and channel not in self.records

    def is_explained(self, channel: str) -> bool:
        """Whether a channel that this one follows from has a warning, so that it needs no flag of its own."""
        if self.is_warning(channel) and self._is_serious(self.code, channel):
            return False
        return any(self._is_serious(code, cause) for cause in _FOLLOWS[channel] for code in ("outlier", "drift"))

    def is_overdue(self, hours: int) -> bool:
        return 0 < 24 * self.baseline.settings.accept_days <= hours

    def warn(self, time_s: float, channel: str, finding: Finding) -> None:
        """A new fault is an episode of its own, not an update of the record."""
        self._drop_record(time_s, channel)
        self.report(time_s, channel, finding)

    def record(self, time_s: float, channel: str, what: str) -> None:
        """Ends the warning, and says for a day that what it warned of now counts as normal."""
        self.clear(time_s, channel, ACCEPTED)
        self.note(time_s, channel, f"{what}; this is now taken as normal", "If nobody knows why, find the cause")

    def note(self, time_s: float, channel: str, message: str, what_to_do: str) -> None:
        """Raises an `info` flag, whatever severity the check is set to."""
        self._drop_record(time_s, channel)
        if channel not in self.settings.ignore and flag_name(self.code, channel) not in self.episodes.up:
            self.episodes.report(time_s, self.code, channel or None, Finding("info", message, what_to_do, cause=ONCE))
            self.records[channel] = RECORD_HOURS

    def _is_serious(self, code: str, channel: str) -> bool:
        return self.episodes.is_up(code, channel) and self.episodes.up[flag_name(code, channel)]["severity"] != "info"

    def _drop_record(self, time_s: float, channel: str) -> None:
        if self.records.pop(channel, None) is not None:
            self.clear(time_s, channel or None, "The change is on record")

    def _start_afresh(self, time_s: float, message: str) -> None:
        self.forget()
        self.records.clear()
        self.clear_all(time_s, message)
