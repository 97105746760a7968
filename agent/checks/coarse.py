"""A signal has lost resolution (Sandin et al. 2013, chapter 6).

A sound signal soon shows two values that lie close together. A coarse one keeps coming back to exactly the same few
levels, far apart. That tells the two apart within hours or days, where a week's entropy needs most of the week.
"""

from bisect import bisect_left
from itertools import pairwise

from agent.channels import describe
from agent.checks.check import Check, Context
from agent.checks.episodes import Finding
from agent.checks.saved import PerChannel, Saved
from agent.checks.wording import amount
from agent.messages import Sample

# Steps finer than these do no harm, whatever they were before.
HARMLESS_K, HARMLESS_SHARE = 0.45, 0.03
RETURNS = 6  # to a known level, without one fine step between
FINE_STEPS_KNOWN = 20  # seen before a channel counts as having had a finer resolution
MAX_LEVELS = 40

# Not the outdoor temperature: weather stations mix whole degrees with finer values.
_CHANNELS = ("power_kw", "flow_m3h", "supply_c", "return_c")
_ADVICE = "Compare the digits with the meter's display; check its resolution setting, any converter, and the sensor"


class _Levels(Saved):
    __slots__ = saved = ("fine_steps", "levels", "resolution", "returns", "seconds", "usual_returns", "value")

    def __init__(self, _channel: str) -> None:
        self.value = 0.0
        self.levels: list[float] = []  # sorted; all that were seen since the last fine step
        self.returns = 0
        self.seconds = 0.0
        self.resolution = 0.0
        self.fine_steps = 0
        self.usual_returns = 0.0  # between two fine steps

    def restart(self) -> None:
        self.levels, self.returns, self.seconds = [self.value], 0, 0.0


class Coarse(Check):
    code = "coarse"
    period_s = 10.0
    saved = ("channels",)
    cleared = "The reading has its fine steps again"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.channels = PerChannel(_Levels)

    def on_meter_change(self, time_s: float, old: str, new: str) -> None:
        self.channels.clear()
        self.clear_all(time_s, "The meter was replaced")

    def relearn(self, time_s: float) -> None:
        self.channels.clear()
        self.clear_all(time_s, "Learning anew")

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        for channel in _CHANNELS:
            value = sample.readings.get(channel)
            if value is not None:
                seen = self.channels[channel]
                seen.seconds += dt_s
                if value != seen.value and not self.plant.sampling.is_filled_in:
                    seen.value = value
                    if value:  # every signal comes back to exactly zero
                        self._place(sample.time_s, channel, seen, sample.readings)

    def _place(self, time_s: float, channel: str, seen: _Levels, readings: dict[str, float]) -> None:
        levels, value = seen.levels, seen.value
        at = bisect_left(levels, value)
        gap = min((abs(value - level) for level in levels[max(at - 1, 0) : at + 1]), default=float("inf"))
        if not gap:
            if self._is_real_level(channel, seen, readings):
                return
            seen.returns += 1
            proven = seen.returns >= self._returns_needed(channel, seen) and seen.seconds >= self.settings.raise_s
            if proven and len(levels) > 1 and seen.fine_steps >= FINE_STEPS_KNOWN:
                self._report(time_s, channel, seen)
            return
        if gap < max(self._harmless_step(channel, readings), self.settings.threshold * seen.resolution):
            seen.resolution = min(seen.resolution or gap, gap)
            seen.fine_steps = min(seen.fine_steps + 1, FINE_STEPS_KNOWN)
            seen.usual_returns += (min(seen.returns, 5 * RETURNS) - seen.usual_returns) / FINE_STEPS_KNOWN
            if self.episodes.up:
                self.judge(time_s, channel, False, min(seen.seconds, self.settings.clear_s / 3))
            seen.restart()
        elif len(levels) < MAX_LEVELS:
            levels.insert(at, value)
        else:
            seen.restart()

    def _returns_needed(self, channel: str, seen: _Levels) -> float:
        """A load that switches between steady levels repeats them exactly, if the meter's own steps are large."""
        if channel.endswith("_c"):  # a pipe that cools between draws comes back to one level, and not to the others
            return max(RETURNS * (1 + seen.usual_returns), len(seen.levels))
        own_steps = seen.resolution / abs(seen.value) / HARMLESS_SHARE
        return RETURNS * (1 + own_steps + seen.usual_returns)

    def _harmless_step(self, channel: str, readings: dict[str, float]) -> float:
        if channel.endswith("_c"):
            return HARMLESS_K
        step = HARMLESS_SHARE * self.plant.typical.get(channel, 0.0)
        if channel == "power_kw":  # it inherits the steps that its factors always had
            return max(step, 1.5 * self.plant.power_rounding_share(readings) * abs(readings[channel]))
        return step

    def _is_real_level(self, channel: str, seen: _Levels, readings: dict[str, float]) -> bool:
        """Between hot-water draws, power returns to the same standby load, and flow and temperatures bear that out."""
        implied_kw = self.plant.implied_power_kw(readings) if channel == "power_kw" else None
        size = abs(seen.value)
        return implied_kw is not None and abs(implied_kw - size) <= seen.resolution + HARMLESS_SHARE * size

    def _report(self, time_s: float, channel: str, seen: _Levels) -> None:
        self.evidence.pop(channel, None)
        gaps = sorted(upper - lower for lower, upper in pairwise(seen.levels))
        step = gaps[len(gaps) // 2]  # not the smallest: one level may date from before the fault
        message = (
            f"{describe(channel).label} now moves in steps of {amount(channel, step)}; "
            f"it used to show differences of {amount(channel, max(seen.resolution, 0.001))}"
        )
        limit = self.settings.threshold * seen.resolution
        score = step / max(abs(seen.levels[0]), abs(seen.levels[-1]))
        self.report(time_s, channel, Finding("warning", message, _ADVICE, step, limit, score, time_s - seen.seconds))
