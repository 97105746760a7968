"""The meter reports a fault of its own, or marks a value as invalid."""

from agent.channels import describe
from agent.checks.check import Check
from agent.checks.episodes import Finding
from agent.messages import Sample

ADVICE = "Read the error code on the meter's display and look it up in its manual; check sensors, cables and battery"


class MeterError(Check):
    code = "meter_error"
    period_s = 0.0

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        if not (sample.errors or sample.invalid or self.evidence or self.episodes.up):
            return
        time_s, looks = sample.time_s, 2 if dt_s < 600 else 1
        if self.judge(time_s, None, bool(sample.errors), dt_s, looks):
            message = f"The meter reports: {'; '.join(sample.errors)}"
            self.report(time_s, None, Finding("warning", message, ADVICE, score=len(sample.errors)))
        invalid = sample.invalid or {}
        for channel in [*invalid, *(channel for channel in self.evidence if channel and channel not in invalid)]:
            if self.judge(time_s, channel, channel in invalid, dt_s, looks):
                message = f"{describe(channel).label} has no valid value: {invalid[channel]}"
                advice = "Check that sensor and its cable, and the error code on the meter's display"
                self.report(time_s, channel, Finding("warning", message, advice, score=1))
