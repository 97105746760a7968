"""The meter is silent."""

from agent.checks.check import Check, Context
from agent.checks.episodes import Finding
from agent.checks.wording import duration
from agent.messages import Sample

MISSED_POLLS = 3.5
ADVICE = "Check the meter's power supply, the bus cable and its terminals, and the adapter"


class NoResponse(Check):
    """Silence brings no samples, so the monitor keeps the deadline and calls `on_silence`."""

    code = "no_response"
    period_s = 0.0
    cleared = "The meter answers again"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.patience_s = max(self.settings.raise_s, MISSED_POLLS * self.meter.interval_s)

    def is_waiting(self) -> bool:
        """Whether the flag is up and nothing has been heard since."""
        return not self.evidence and self.episodes.is_up(self.code)

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        if self.episodes.up:
            self.judge(sample.time_s, None, False, dt_s, looks=2)

    def on_silence(self, time_s: float, since_s: float, reason: str, advice: str) -> None:
        self.evidence.clear()  # answers from before this silence do not count towards clearing
        silent_s = time_s - since_s
        message = f"No readings for {duration(silent_s)}" + (f". {reason}" if reason else "")
        finding = Finding("warning", message, advice or ADVICE, silent_s, self.patience_s, silent_s, since_s)
        self.report(time_s, None, finding)
