"""The shape of every check, with the persistence and hysteresis that they share."""

from typing import ClassVar, NamedTuple

from agent.baseline.tracker import Baseline
from agent.channels import KINDS
from agent.checks.episodes import Episodes, Finding
from agent.checks.plant import WATER_TEMPERATURES, Plant
from agent.checks.saved import Saved
from agent.config import MeterConfig, Site
from agent.messages import Hour, Json, Sample


class Context(NamedTuple):
    """What the checks of one meter share."""

    meter: MeterConfig
    site: Site
    episodes: Episodes
    baseline: Baseline
    plant: Plant


class Check(Saved):
    """One flag code for one meter. A check overrides `on_sample` or `on_hour`, and names what it keeps in `saved`.

    It counts elapsed time from `dt_s` and keeps no timestamps, so gaps, restarts and clock steps cannot fool it.
    During maintenance it is only called while one of its flags is up.
    """

    code: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = KINDS
    period_s: ClassVar[float | None] = None  # `on_sample` sees at most a sample in this time; None: no samples
    cleared: ClassVar[str] = ""  # the message when the flag clears, where "back to normal" will not do

    def __init__(self, context: Context) -> None:
        self.context = context
        self.meter = context.meter
        self.episodes = context.episodes
        self.plant = context.plant
        self.settings = context.meter.detector.checks[self.code]
        # By channel ("" for none), only while a fault is suspected or up: seconds and looks of evidence, seconds well.
        self.evidence: dict[str, list[float]] = {}

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        """`dt_s` is the time that the sample speaks for: since the last call, less any gap."""

    def on_hour(self, hour: Hour, time_s: float) -> None:
        """Called after the baseline has taken the hour; `time_s` is now."""

    def on_gap(self) -> None:
        """Samples are missing before the next one, or the agent was restarted."""

    def on_meter_change(self, time_s: float, old: str, new: str) -> None:
        """Another serial number answers."""

    def relearn(self, time_s: float) -> None:
        """Today's behaviour is the new normal. A check that learns forgets, and clears its flags."""

    def judge(self, time_s: float, channel: str | None, faulty: bool, dt_s: float, looks: int = 1) -> bool:
        """Weighs one verdict, and returns whether the fault has lasted `raise_s` and `looks` verdicts.

        The caller then calls `report`. Sound time takes evidence away rather than wiping it, so a fault that
        comes and goes is caught if it is there most of the time. A flag clears after `clear_s` without the fault.
        Where there is no verdict, such as without load, do not call.
        """
        evidence = self.evidence.get(channel or "")
        if faulty:
            if evidence is None:
                evidence = self.evidence[channel or ""] = [0.0, 0.0, 0.0]
            evidence[:] = evidence[0] + dt_s, evidence[1] + 1, 0.0
            return evidence[0] >= self.settings.raise_s and evidence[1] >= looks
        if self.episodes.is_up(self.code, channel):
            evidence = self.evidence.setdefault(channel or "", [0.0, 0.0, 0.0])
            evidence[2] += dt_s
            if evidence[2] >= max(self.settings.clear_s, (min(looks, 3) - 0.5) * dt_s):
                self.clear(time_s, channel)
        elif evidence is not None:
            evidence[0] = min(evidence[0], max(self.settings.raise_s, looks * dt_s)) - dt_s
            evidence[1] = max(min(evidence[1], looks) - 1, 0)
            if evidence[0] <= 0:
                del self.evidence[channel or ""]
        return False

    def temperatures_in_doubt(self) -> bool:
        """Whether a water temperature is frozen or impossible, so that what follows from it is no second fault."""
        is_up = self.episodes.is_up
        return bool(self.episodes.up) and any(
            is_up("stuck", channel) or (is_up("limit", channel) and channel not in self.meter.detector.limits)
            for channel in WATER_TEMPERATURES
        )

    def lasted_s(self, channel: str | None) -> float:
        evidence = self.evidence.get(channel or "")
        return evidence[0] if evidence else 0.0

    def report(self, time_s: float, channel: str | None, finding: Finding) -> None:
        """Raises the flag, or updates it to a higher severity; harmless to repeat."""
        if channel not in self.settings.ignore:
            severity = self.settings.severity or finding.severity
            self.episodes.report(time_s, self.code, channel, finding._replace(severity=severity))

    def clear(self, time_s: float, channel: str | None, message: str = "") -> None:
        self.evidence.pop(channel or "", None)
        self.episodes.clear(time_s, self.code, channel, message or self.cleared)

    def clear_all(self, time_s: float, message: str) -> None:
        self.evidence.clear()
        self.episodes.clear_all(time_s, message, self.code)

    def state(self) -> Json:
        return {**super().state(), "evidence": {key: list(value) for key, value in self.evidence.items()}}

    def restore(self, state: Json) -> None:
        super().restore(state)
        self.evidence = {key: list(value) for key, value in state.get("evidence", {}).items()}
