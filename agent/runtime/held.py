"""Samples that wait for the clock to be set, so that they land in their true windows."""

from collections.abc import Iterator
from typing import Any

from agent.messages import Sample

MAX_HELD = 6000  # over all meters
_MAX_SAVED = 150


class HeldSamples:
    """Beyond its limit it keeps every second sample, then every fourth. Times are monotonic."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._samples: list[Sample] = []
        self._stride = 1
        self._seen = 0

    def add(self, sample: Sample) -> None:
        if self._seen % self._stride == 0:
            self._samples.append(sample)
            if len(self._samples) > self._limit:
                del self._samples[1::2]
                self._stride *= 2
        self._seen += 1

    def release(self, offset_s: float) -> Iterator[Sample]:
        for sample in self._samples:
            sample.time_s += offset_s
            yield sample

    def state(self, offset_s: float) -> list[list[Any]]:
        """A thinned copy, on the clock as it stands: after a power cut nothing can re-time it."""
        kept = self._samples[:: len(self._samples) // _MAX_SAVED + 1]
        return [[sample.time_s + offset_s, sample.readings, sample.serial, sample.epoch] for sample in kept]


def saved_samples(state: list[list[Any]]) -> list[Sample]:
    """What `HeldSamples.state` wrote."""
    return [Sample(time_s, readings, serial, epoch=epoch) for time_s, readings, serial, epoch in state]
