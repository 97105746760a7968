"""A first-order low-pass filter for uneven intervals."""

from math import expm1

from agent.kernels import LARGEST


class LowPass:
    """Each value stands for the interval before it, so after a long gap the filter starts at the new value.

    >>> lowpass = LowPass(tau_s=10)
    >>> lowpass.update(0.0, 0), round(lowpass.update(1.0, 10), 3)
    (0.0, 0.632)
    """

    __slots__ = ("_lag", "_last", "tau_s", "value")

    def __init__(self, tau_s: float) -> None:
        self.tau_s = tau_s
        self.value: float | None = None
        # Held as a distance from the last input: added to the value itself, small steps would round away.
        self._last = self._lag = 0.0

    def update(self, x: float, dt_s: float) -> float:
        """The filtered value; `x` itself while there is none."""
        if not -LARGEST < x < LARGEST:
            return x if self.value is None else self.value
        lag = 0.0
        if self.value is not None:
            lag = self._lag + (self._last - x)
            if dt_s > 0.0:
                lag += lag * expm1(-dt_s / self.tau_s)
        self._last = x
        self._lag = lag
        self.value = value = x + lag
        return value

    def state(self) -> list[float]:
        return [] if self.value is None else [self._last, self._lag]

    def restore(self, state: list[float]) -> None:
        self._last, self._lag = state or (0.0, 0.0)
        self.value = self._last + self._lag if state else None
