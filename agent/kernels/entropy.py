"""The entropy of a signal's recent values (Sandin et al. 2013, chapter 6, equation 32)."""

from array import array
from math import exp, log, sqrt

from agent.kernels import LARGEST

FADES_PER_MEMORY = 16
LONGEST_SHARE = 0.01  # of the memory: the most that one value weighs, as after a gap
HEADROOM = 0.1  # of the range, added when it widens
STRAY_COUNT, STRAY_SHARE = 3, 0.01  # what it takes for values far outside the range to widen it
TAIL_SHARE = 0.001  # what may be dropped at each end when the range narrows
DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz-_"
FULL_SCALE = 64 * 64 - 1


class Entropy:
    """A histogram of the time spent at each level, which fades with the time constant `memory_s`.

    With `low` and `high`, values outside count for the end levels. With None, the range follows the signal:
    it widens at once for a value nearby, for values far off only when they keep coming, and narrows as old values
    fade. `weight_s` is the time that the histogram holds; it nears `memory_s`, and few values mean few bits.

    >>> entropy = Entropy(0, 100, memory_s=3600)
    >>> for x in (10, 20, 30, 40):
    ...     entropy.update(x, 1)
    >>> round(entropy.bits(), 6)
    2.0
    """

    __slots__ = (
        "_age_s", "_fixed", "_information", "_scale", "_seen", "_stray", "_stray_s", "_strays", "_weights",
        "high", "levels", "low", "memory_s", "weight_s",
    )  # fmt: skip

    def __init__(self, low: float | None, high: float | None, memory_s: float, levels: int = 256) -> None:
        self.memory_s = memory_s
        self.levels = levels
        self._fixed = low is not None and high is not None
        self._age_s = 0.0  # since the last fading
        self._stray = self._stray_s = self._strays = 0.0  # of the values far outside: the nearest, time, number
        if low is None or high is None:
            low, high = LARGEST, -LARGEST
        self._clear(low, high)

    def update(self, x: float, dt_s: float) -> None:
        if not (-LARGEST < x < LARGEST and 0.0 < dt_s < LARGEST):
            return
        self._age_s += dt_s
        if self._age_s * FADES_PER_MEMORY > self.memory_s:
            self._fade()
        if dt_s > LONGEST_SHARE * self.memory_s:
            dt_s = LONGEST_SHARE * self.memory_s
        if not self.low <= x <= self.high:
            if self._fixed:
                x = min(max(x, self.low), self.high)
            elif not self._widen(x, dt_s):
                return
        level = int((x - self.low) * self._scale)
        if level >= self.levels:
            level = self.levels - 1
        before = self._weights[level]
        self._weights[level] = after = before + dt_s
        self._seen[level] = x
        self.weight_s += dt_s
        self._information += after * log(after) - (before * log(before) if before else 0.0)

    def bits(self) -> float | None:
        if not self.weight_s:
            return None
        return max(0.0, (log(self.weight_s) - self._information / self.weight_s) / log(2.0))

    def _clear(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self._scale = self.levels / (high - low) if high - low > 1.0 / LARGEST else 0.0
        self._weights = array("d", bytes(8 * self.levels))
        self._seen = array("d", self._weights)  # the latest value at each level
        self.weight_s = 0.0
        self._information = 0.0  # the sum of w ln w, kept up so that bits() need not visit the levels

    def _total(self) -> None:
        self.weight_s = sum(self._weights)
        self._information = sum(weight * log(weight) for weight in self._weights if weight)

    def _fade(self) -> None:
        kept = exp(-self._age_s / self.memory_s)
        self._age_s = 0.0
        self._stray_s *= kept
        self._strays *= kept
        weights, least = self._weights, 1e-12 * self.memory_s
        for level, weight in enumerate(weights):
            if weight:
                faded = weight * kept
                weights[level] = faded if faded > least else 0.0
        self._total()
        if not self._fixed and self._scale:
            self._narrow()

    def _widen(self, x: float, dt_s: float) -> bool:
        """Whether the range now holds `x`."""
        low, high = self.low, self.high
        if low > high:
            self._clear(x, x)
            return False  # the first value may be a spike: without weight it soon leaves the range
        reach = x
        if not low - (high - low) <= x <= high + (high - low):
            if not self._stray_s or abs(x - low) < abs(self._stray - low):
                self._stray = x
            self._strays += 1.0
            self._stray_s += dt_s
            if self._strays < STRAY_COUNT or self._stray_s < STRAY_SHARE * self.weight_s:
                return False
            reach = self._stray
            self._stray_s = self._strays = 0.0
        if reach < low:
            self._rebin(reach - HEADROOM * (high - reach), high)
        elif reach > high:
            self._rebin(low, reach + HEADROOM * (reach - low))
        return self.low <= x <= self.high

    def _narrow(self) -> None:
        if not self.weight_s:
            self._clear(LARGEST, -LARGEST)
            return
        first, last = self._past_tail(0, 1), self._past_tail(self.levels - 1, -1)
        used = (last + 1 - first) / self.levels
        if used < 1 / 16:  # the levels were too wide to say anything about so small a range
            self._clear(self._seen[first], self._seen[last])
        elif used < 2 / 3:
            self._rebin(self.low + first / self._scale, self.low + (last + 1) / self._scale)

    def _past_tail(self, level: int, step: int) -> int:
        tail_s = self._weights[level]
        while tail_s <= TAIL_SHARE * self.weight_s:
            level += step
            tail_s += self._weights[level]
        return level

    def _rebin(self, low: float, high: float) -> None:
        """A level between occupied ones is spread over the new levels that it covers. Others move whole,
        since spreading would hide the steps of a coarse signal."""
        weights, seen, old_low, old_scale = self._weights, self._seen, self.low, self._scale
        self._clear(low, high)
        top = self.levels - 1
        for level, weight in enumerate(weights):
            if not weight or not low <= seen[level] <= high:
                continue
            if 0 < level < top and weights[level - 1] and weights[level + 1]:
                width = self._scale / old_scale
                self._spread(weight, (old_low - low) * self._scale + level * width, width)
            else:
                target = min(int((seen[level] - low) * self._scale), top)
                self._weights[target] += weight
                self._seen[target] = seen[level]
        self._total()

    def _spread(self, weight: float, start: float, width: float) -> None:
        for level in range(max(int(start), 0), min(int(start + width) + 1, self.levels)):
            overlap = min(start + width, level + 1) - max(start, level)
            if overlap > 0.0:
                self._weights[level] += weight * overlap / width
                self._seen[level] = self._middle(level)

    def _middle(self, level: int) -> float:
        return self.low + (level + 0.5) * (self.high - self.low) / self.levels

    def state(self) -> list[float | str]:
        """Two characters a level, on a square-root scale that keeps small weights."""
        peak = max(self._weights)
        codes = [int(FULL_SCALE * sqrt(weight / peak) + 0.5) for weight in self._weights] if peak else []
        text = "".join([DIGITS[code >> 6] + DIGITS[code & 63] for code in codes])
        return [self.low, self.high, self._age_s, self._stray, self._stray_s, self._strays, peak, text]

    def restore(self, state: list[float | str]) -> None:
        """A state of another fixed range, or another number of levels, is dropped."""
        low, high, self._age_s, self._stray, self._stray_s, self._strays, peak = (float(x) for x in state[:-1])
        text = str(state[-1])
        if len(text) not in (0, 2 * self.levels) or (self._fixed and (low, high) != (self.low, self.high)):
            return
        self._clear(low, high)
        for level in range(len(text) // 2):
            code = 64 * DIGITS.index(text[2 * level]) + DIGITS.index(text[2 * level + 1])
            self._weights[level] = peak * (code / FULL_SCALE) ** 2
            self._seen[level] = self._middle(level)
        self._total()
