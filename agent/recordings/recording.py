"""One meter's history, as read from a file."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from agent.channels import CHANNELS
from agent.messages import Sample

OPENING_ROWS = 25
DEFAULT_INTERVAL_S = 3600.0
EVEN_SHARE = 0.01  # steps this near the median are the same step
GAP_STEPS = 1.75


class Recording(NamedTuple):
    """The sequences are `array("d")`, which `numpy.asarray` takes without a copy."""

    times_s: Sequence[float]  # UTC, strictly increasing
    columns: dict[str, Sequence[float]]  # by channel, in its unit; NaN where a value is missing
    notes: tuple[str, ...] = ()  # what the reader left out or put right, in words
    # Where the file gives each interval's consumption instead of counter readings: that, by the counter's channel,
    consumed: Mapping[str, Sequence[float]] = {}
    ends_s: Sequence[float] = ()  # and when each row's interval ends

    @property
    def interval_s(self) -> float:
        """From the opening rows alone, so that what follows them cannot change how they are judged."""
        return usual_interval_s(self.times_s[:OPENING_ROWS])

    def samples(self) -> Iterator[Sample]:
        """A row without any value is no sample. One with only consumption is, so that an aggregate carries that."""
        channels, rows = tuple(self.columns), zip(*self.columns.values(), strict=True)
        for row, (time_s, values) in enumerate(zip(self.times_s, rows, strict=True)):
            readings = {channel: value for channel, value in zip(channels, values, strict=True) if value == value}
            if readings or any(amounts[row] >= 0 for amounts in self.consumed.values()):
                yield Sample(time_s, readings)


def in_channel_order(columns: dict[str, Sequence[float]]) -> dict[str, Sequence[float]]:
    """One order whatever the file's; a site's own gauges come last."""
    return {channel: columns[channel] for channel in CHANNELS | columns if channel in columns}


def usual_interval_s(times_s: Sequence[float]) -> float:
    """The median step, which neither gaps nor a few extra rows move; for uneven times, the mean step less gaps."""
    steps_s = sorted(later - earlier for earlier, later in pairwise(times_s))
    if not steps_s:
        return DEFAULT_INTERVAL_S
    usual_s = steps_s[(len(steps_s) - 1) // 2]
    if 2 * sum(abs(step_s - usual_s) <= EVEN_SHARE * usual_s for step_s in steps_s) < len(steps_s):
        # A late row lengthens one step and shortens the next, so jitter cancels in the mean and not in the median.
        regular_s = [step_s for step_s in steps_s if step_s <= GAP_STEPS * usual_s]
        usual_s = sum(regular_s) / len(regular_s)
    return max(0.001, round(usual_s, 3))
