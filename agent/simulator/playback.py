"""A recording as the source of a simulated meter."""

import math
from bisect import bisect_right
from collections.abc import Callable
from time import monotonic

from agent.recordings.recording import Recording


class Playback:
    """Starts with the first readout. A row holds until the next is due, and the last one for good."""

    def __init__(self, recording: Recording, speed: float = 1.0, clock: Callable[[], float] = monotonic) -> None:
        self.recording = recording
        self._speed = speed
        self._clock = clock
        self._began_at: float | None = None

    def __call__(self) -> dict[str, float]:
        now = self._clock()
        if self._began_at is None:
            self._began_at = now
        times_s = self.recording.times_s
        row = bisect_right(times_s, times_s[0] + (now - self._began_at) * self._speed) - 1
        return {name: column[row] for name, column in self.recording.columns.items() if not math.isnan(column[row])}
