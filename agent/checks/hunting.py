"""A control valve oscillates, with a period of half a minute to half an hour.

Hot-water draws swing the flow further than a hunting valve does, but in sudden steps at no fixed rhythm. So the check
takes the changes of the flow, drops the sudden ones, and asks how much of the rest one rhythm explains.
"""

from array import array
from cmath import rect
from itertools import accumulate
from math import pi, sin
from typing import NamedTuple

from agent.channels import describe, quantity
from agent.checks.check import Check, Context
from agent.checks.episodes import Finding
from agent.checks.plant import IDLE
from agent.checks.wording import duration
from agent.messages import Sample

SLOWEST_S = 150  # between samples; also the longest that a meter takes to refresh
POINTS, FEWEST_POINTS, LONGEST_S = 48, 22, 3000
LONGEST_PERIOD_S = 2100
SUDDEN = 2.5  # a change this many times the usual size is a draw or a start
# The share of the changes that the rhythm must explain. Chance explains more of few points and of few cycles.
SHARE, SHARE_OF_FEW = 0.55, 0.7
SCALES_S = (5.0, 20.0, 60.0)  # a point's length; each scale covers the periods from about 3 to 30 points
LOOK_S = 120
_ADVICE = (
    "Check the controller's gain and the actuator's running time, the differential pressure regulator, "
    "and whether the control valve sticks or is too large"
)


class Rhythm(NamedTuple):
    period_s: float
    amplitude: float
    level: float


class _Trace:
    """The recent past of one signal at one scale. A point ends on a fresh value, so a slow meter gives longer ones."""

    __slots__ = ("lengths_s", "means", "point_s", "seconds", "total")

    def __init__(self, point_s: float) -> None:
        self.point_s = point_s
        self.means, self.lengths_s = array("d"), array("d")
        self.total = self.seconds = 0.0

    def end_point(self) -> None:
        self.means.append(self.total / self.seconds)
        self.lengths_s.append(self.seconds)
        self.total = self.seconds = 0.0
        if len(self.means) > POINTS:
            del self.means[0], self.lengths_s[0]

    def rhythm(self, least_share: float, least: float) -> Rhythm | None:
        """The oscillation that rules the trace, if it swings by `least_share` of the level and by `least`."""
        count = sum(age_s <= LONGEST_S for age_s in accumulate(reversed(self.lengths_s)))
        if count < FEWEST_POINTS or (count < POINTS * 0.8 and count == len(self.means)):
            return None
        means, lengths_s = self.means[-count:], self.lengths_s[-count:]
        ordered = sorted(means)
        level = ordered[count // 2]
        least = max(least, least_share * level)
        if ordered[-count // 8] - ordered[count // 8] < 1.4 * least:
            return None
        changes = [after - before for before, after in zip(means, means[1:], strict=False)]
        sudden = SUDDEN * sorted(map(abs, changes))[count * 6 // 10]
        smooth = [pair for pair in zip(changes, accumulate(lengths_s), strict=False) if abs(pair[0]) <= sudden]
        span_s = sum(lengths_s)
        if sum(abs(change) for change, _ in smooth) < 4 * least:
            return None
        cycles, share, size = _strongest_rhythm(smooth, span_s, count)
        period_s = span_s / cycles
        amplitude = size / (2 * sin(pi * cycles / count))
        needed = SHARE_OF_FEW if cycles < 3 or len(smooth) < 30 else SHARE
        if share < needed or cycles < 1.4 or period_s > LONGEST_PERIOD_S or amplitude < least:
            return None
        return Rhythm(period_s, amplitude, level)


def _strongest_rhythm(changes: list[tuple[float, float]], span_s: float, points: int) -> tuple[float, float, float]:
    """The periodogram's peak: cycles in the span, the share of the variance that they explain, their amplitude."""
    mean = sum(change for change, _ in changes) / len(changes)
    energy = sum((change - mean) * (change - mean) for change, _ in changes)
    if not energy:
        return 1.0, 0.0, 0.0
    step = 1 / 3  # cycles from one trial to the next
    turns = [rect(1, 2 * pi * step * at_s / span_s) for _, at_s in changes]
    terms = [(change - mean) * turn * turn for (change, _), turn in zip(changes, turns, strict=True)]
    peak, cycles = 0.0, 1.0
    for trial in range(3, int(0.4 * points / step)):
        terms = list(map(complex.__mul__, terms, turns))
        if (size := abs(sum(terms))) > peak:
            peak, cycles = size, trial * step
    return cycles, 2 * peak * peak / (len(changes) * energy), 2 * peak / len(changes)


class Hunting(Check):
    """Watches the flow, and also the power, which is what swings where a pump holds the flow constant."""

    code = "hunting"
    kinds = ("heat", "cooling", "heat-cooling")
    period_s = 1.0
    cleared = "The oscillation has stopped"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._look_s = min(LOOK_S, self.settings.raise_s / 3)
        self.on_gap()

    def on_gap(self) -> None:
        self._traces = {channel: [_Trace(point_s) for point_s in SCALES_S] for channel in IDLE}
        self._values: dict[str, float] = {}
        self._since_look_s = 0.0

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        if not 0 < dt_s <= SLOWEST_S:
            return
        for channel, traces in self._traces.items():
            value = sample.readings.get(channel)
            if value is None:
                continue
            fresh = value != self._values.get(channel)
            self._values[channel] = value
            area = abs(value) * dt_s
            for trace in traces:
                if trace.seconds >= (0.95 * trace.point_s if fresh else SLOWEST_S):
                    trace.end_point()
                trace.total += area
                trace.seconds += dt_s
        self._since_look_s += dt_s
        if self._since_look_s >= self._look_s:
            self._look(sample.time_s, self._since_look_s)
            self._since_look_s = 0.0

    def _look(self, time_s: float, dt_s: float) -> None:
        channel, rhythm = self._find_rhythm()
        # One valve is one flag, whichever signal shows it best at the moment.
        flag_channel = next(iter(self.evidence), "flow_m3h" if "flow_m3h" in self._values else channel)
        if rhythm is None:
            self.judge(time_s, flag_channel, False, dt_s)
        elif self.judge(time_s, flag_channel, True, dt_s, looks=3):
            message = (
                f"{describe(channel).label} swings by ±{quantity(channel, rhythm.amplitude)} around "
                f"{quantity(channel, rhythm.level)}, about every {duration(rhythm.period_s)}"
            )
            share = rhythm.amplitude / max(rhythm.level, rhythm.amplitude)
            since_s = time_s - self.lasted_s(flag_channel)
            finding = Finding("warning", message, _ADVICE, share, self.settings.threshold, share, since_s)
            self.report(time_s, flag_channel, finding)

    def _find_rhythm(self) -> tuple[str, Rhythm | None]:
        share = self.settings.threshold * (0.7 if self.episodes.any_up(self.code) else 1.0)
        for channel in ("flow_m3h", "power_kw"):
            least = max(2 * IDLE[channel], 0.3 * share * self.plant.typical.get(channel, 0.0))
            least = max(least, 0.75 * self.plant.steps.get(channel, 0.0))
            for trace in self._traces[channel]:
                if rhythm := trace.rhythm(share, least):
                    return channel, rhythm
        return "power_kw", None
