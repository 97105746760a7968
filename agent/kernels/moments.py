"""Running weighted mean, variance and extremes."""

from agent.kernels import LARGEST


class Moments:
    """Welford's update with weights. Before any data, mean and variance are 0 and the extremes are infinite.

    >>> moments = Moments()
    >>> moments.update(10.0, weight=3)
    >>> moments.update(14.0)
    >>> moments.mean, moments.variance(), moments.maximum
    (11.0, 3.0, 14.0)
    """

    __slots__ = ("_offset", "_origin", "_squares", "maximum", "minimum", "weight")

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.weight = 0.0
        self.minimum = float("inf")
        self.maximum = -self.minimum
        # The mean is held as an offset from the first value, which keeps its digits in single precision.
        self._origin = self._offset = self._squares = 0.0

    @property
    def mean(self) -> float:
        return self._origin + self._offset

    def variance(self) -> float:
        """Of the population, as weights are durations and not counts."""
        return self._squares / self.weight if self.weight else 0.0

    def update(self, x: float, weight: float = 1.0) -> None:
        """A value without weight counts for the extremes alone."""
        if not -LARGEST < x < LARGEST:
            return
        if x < self.minimum:
            self.minimum = x
        if x > self.maximum:
            self.maximum = x
        if not 0.0 < weight < LARGEST:
            return
        before = self.weight
        if not before:
            self._origin = x
        self.weight = total = before + weight
        distance = x - self._origin - self._offset
        step = distance * weight / total
        self._offset += step
        self._squares += before * distance * step

    def merge(self, weight: float, mean: float, variance: float, minimum: float, maximum: float) -> None:
        """Adds a batch of values by its summary."""
        if 0.0 < weight < LARGEST and -LARGEST < mean < LARGEST and 0.0 <= variance < LARGEST:
            self.update(mean, weight)
            self.update(minimum, 0.0)
            self.update(maximum, 0.0)
            self._squares += weight * variance

    def state(self) -> list[float]:
        if self.minimum > self.maximum:
            return []
        return [self.weight, self._origin, self._offset, self._squares, self.minimum, self.maximum]

    def restore(self, state: list[float]) -> None:
        self.reset()
        if state:
            self.weight, self._origin, self._offset, self._squares, self.minimum, self.maximum = state
