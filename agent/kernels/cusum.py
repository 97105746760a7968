"""The two-sided cumulative sum (Sandin et al. 2013, section 5.2, equations 29 and 30)."""

from agent.kernels import LARGEST


class Cusum:
    """Sums what standardised residuals exceed `slack` by, upwards in `high` and downwards in `low`; both are >= 0.

    `cap` is a ceiling for the sums, in the unit of `limit`, so that they come down soon after a long fault.

    >>> cusum = Cusum(slack=0.5, limit=4)
    >>> for z in (0.2, -1.5, -1.5):
    ...     cusum.update(z)
    >>> cusum.high, cusum.low, cusum.level()
    (0.0, 2.0, -0.5)
    """

    __slots__ = ("cap", "high", "limit", "low", "slack")

    def __init__(self, slack: float, limit: float, cap: float | None = None) -> None:
        self.slack = slack
        self.limit = limit
        self.cap = LARGEST if cap is None else cap
        self.reset()

    def reset(self) -> None:
        self.high = self.low = 0.0

    def update(self, z: float, weight: float = 1.0) -> None:
        """`weight` is the share of a full step that `z` stands for, such as its interval over an hour."""
        if -LARGEST < z < LARGEST and 0.0 < weight < LARGEST:
            high = self.high + weight * (z - self.slack)
            low = self.low - weight * (z + self.slack)
            self.high = min(high, self.cap) if high > 0.0 else 0.0
            self.low = min(low, self.cap) if low > 0.0 else 0.0

    def level(self) -> float:
        """The larger side over the decision limit, negative when downwards."""
        return (self.high if self.high >= self.low else -self.low) / self.limit

    def state(self) -> list[float]:
        return [self.high, self.low]

    def restore(self, state: list[float]) -> None:
        self.high, self.low = state
