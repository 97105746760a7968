"""One meter's history, as read from a file."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from agent.messages import Sample

OPENING_ROWS = 25
DEFAULT_INTERVAL_S = 3600.0


class Recording(NamedTuple):
    """The sequences are `array("d")`, which `numpy.asarray` takes without a copy."""

    times_s: Sequence[float]  # UTC, strictly increasing
    columns: dict[str, Sequence[float]]  # by channel, in its unit; NaN where a value is missing
    notes: tuple[str, ...] = ()  # what the reader left out or put right, in words

    @property
    def interval_s(self) -> float:
        """From the opening rows alone, so that what follows them cannot change how they are judged."""
        return usual_interval_s(self.times_s[:OPENING_ROWS])

    def samples(self) -> Iterator[Sample]:
        """A row without any value is no sample."""
        channels = tuple(self.columns)
        for time_s, values in zip(self.times_s, zip(*self.columns.values(), strict=True), strict=True):
            readings = {channel: value for channel, value in zip(channels, values, strict=True) if value == value}
            if readings:
                yield Sample(time_s, readings)


def usual_interval_s(times_s: Sequence[float]) -> float:
    """The median step, which neither gaps nor a few extra rows move."""
    steps_s = sorted(later - earlier for earlier, later in pairwise(times_s))
    return max(0.001, round(steps_s[(len(steps_s) - 1) // 2], 3)) if steps_s else DEFAULT_INTERVAL_S
