"""Whether a sample stands for one moment, so that its values must fit together.

A slow sample may be a mean over starts and stops, and an export may hold or interpolate such means at any rate. The
mean of a product is not the product of the means, and pipes at rest take any temperature. No setting says which it is:
the meter shows it, by whether its power has kept in step with flow and temperatures.
"""

from agent.checks.saved import PerChannel, Saved

SLOW_S = 300  # values further apart than this miss hot-water draws and starts altogether
EXPORT_S, LONGEST_SPAN_S = 60, 3600  # rows this far apart are taken for slow values, until they prove fresh
TOGETHER = 3  # an export renews its channels at once; a live meter that has rested may not
BEND_STEPS = 2.5  # rounding bends a straight line by up to two steps
STEADY_SHARE = 0.1
AGREE_SHARE, SAME_FACTOR_SHARE = 0.2, 0.03
TRUSTED_SHARE, LEAST_VALUES, MEMORY_VALUES = 0.9, 4, 150
_TRACED = ("power_kw", "flow_m3h", "supply_c", "return_c")


class _Trust(Saved):
    __slots__ = saved = ("agreed", "values")

    def __init__(self, _sort: str) -> None:
        self.agreed = self.values = 0.0

    def learn(self, agrees: bool, weight: float) -> None:
        self.values = min(self.values + weight, MEMORY_VALUES)
        self.agreed += (agrees - self.agreed) * weight / self.values


class Sampling(Saved):
    saved = ("trust", "span_s")

    def __init__(self) -> None:
        self.momentary = True
        self.is_filled_in = False  # held or interpolated
        self.span_s = 0.0  # between the latest two values that were neither held nor interpolated
        # Apart for steady and changing load, since a steady mean is as good as a moment.
        self.trust = PerChannel(_Trust)
        self._since_s = 0.0
        self._values: dict[str, float] = {}
        self._changes: dict[str, float] = {}
        self._factor = 0.0
        self._short_spans = 0

    @property
    def is_slow(self) -> bool:
        return self.span_s > SLOW_S

    def update(
        self, readings: dict[str, float], dt_s: float, steps: dict[str, float], factor: float | None, rounding: float
    ) -> None:
        """`factor` is the power over what flow and temperatures give, under load; `rounding` is its doubt."""
        moved_before = any(self._changes.values())
        self._follow(readings, dt_s, steps)
        if not self.is_slow or self._since_s > 2 * self.span_s:
            self.momentary = True
        elif any(self._changes.values()) or not self.trust:  # a held value keeps its verdict
            self._weigh(factor, rounding, min(dt_s / self.span_s, 1.0) if moved_before else 1.0)

    def _follow(self, readings: dict[str, float], dt_s: float, steps: dict[str, float]) -> None:
        """A value is new where a channel leaves its straight line by more than rounding explains."""
        bent = 0
        for channel in _TRACED:
            if (value := readings.get(channel)) is not None:
                change = value - self._values.get(channel, value)
                if change:
                    bend = abs(change - self._changes[channel])
                    bent += bend > BEND_STEPS * steps.get(channel, 0.0) or bend > BEND_STEPS * _last_digit(value)
                self._values[channel], self._changes[channel] = value, change
        self._since_s += dt_s
        if not self.span_s:
            self.span_s = LONGEST_SPAN_S if dt_s >= EXPORT_S else dt_s
        self.is_filled_in = self.is_slow and dt_s < 0.75 * self.span_s and not bent
        if not bent:
            return
        if self._since_s > SLOW_S:
            self._short_spans = 0
            if self.is_slow or bent >= TOGETHER or dt_s > SLOW_S:
                self.span_s = max(min(self._since_s, LONGEST_SPAN_S), 0.8 * self.span_s)
        else:
            self._short_spans += 1
            if self._short_spans > 2:  # interpolated values that bend between two rows show it in both
                self.span_s = self._since_s
        self._since_s = 0.0

    def _weigh(self, factor: float | None, rounding: float, weight: float) -> None:
        """`weight` is the sample's share of a span."""
        load = "flow_m3h" if "flow_m3h" in self._values else "power_kw"
        steady = abs(self._changes.get(load, 0.0)) <= weight * STEADY_SHARE * abs(self._values.get(load, 0.0))
        trust = self.trust["steady" if steady else "changing"]
        if factor is not None:
            # A wrong scale is a constant factor. Starts and stops give another one each time.
            is_same = abs(factor - self._factor) <= (weight * SAME_FACTOR_SHARE + rounding) * factor
            trust.learn(is_same or abs(factor - 1) <= AGREE_SHARE + rounding, weight)
            self._factor = factor
        self.momentary = trust.values >= LEAST_VALUES and trust.agreed >= TRUSTED_SHARE


def _last_digit(value: float) -> float:
    return next((10.0**-digits for digits in range(4) if round(value, digits) == value), 1e-4)
