"""What the baseline adds to an aggregate."""

from agent.baseline.tracker import Baseline
from agent.checks.wording import significant
from agent.messages import Json


def add_expectations(gauges: Json, baseline: Baseline, start_s: int, outdoor_c: float | None) -> None:
    for channel, figures in gauges.items():
        if band := baseline.expected(channel, start_s, outdoor_c):
            figures["expected"], figures["low"], figures["high"] = (significant(value, 4) for value in band)
        if (cusum := baseline.cusum(channel)) is not None:
            figures["cusum"] = round(cusum, 2) + 0.0  # never -0.0
