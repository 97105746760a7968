"""The meter has another serial number."""

from agent.checks.check import Check
from agent.checks.episodes import Finding
from agent.messages import Sample

ADVICE = (
    "If the meter was replaced, note the old one's final reading; "
    "if not, check whether two meters share this address or the wiring was changed"
)


class MeterChanged(Check):
    """An event rather than a state: the flag stays up for `clear_s`, so that it is seen."""

    code = "meter_changed"
    period_s = 1.0
    cleared = "The new meter keeps answering"

    def on_meter_change(self, time_s: float, old: str, new: str) -> None:
        self.evidence.clear()
        self.report(time_s, None, Finding("warning", f"The meter's serial number changed from {old} to {new}", ADVICE))

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        if self.episodes.up:
            self.judge(sample.time_s, None, False, dt_s, looks=2)
