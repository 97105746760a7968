"""A signal has become noisy: a failing sensor, a loose contact or interference (Sandin et al. 2013, section 2.1.2).

The variance of the high-passed signal alone would flag every hot-water draw. But water moves a reading one way for a
while, and noise takes it straight back. So the check measures zigzags: where a change is followed at once by one in the
other direction, the smaller of the two. Repeated values do not count, so the meter's refresh time does not matter.
"""

from math import inf, sqrt

from agent.baseline.rows import LOADS
from agent.channels import COUNTERS, describe
from agent.checks.check import Check, Context
from agent.checks.episodes import Finding
from agent.checks.phases import VOLTAGES
from agent.checks.plant import STANDBY_KW, STANDBY_M3H, WATER_CHANNELS, has_both_temperatures
from agent.checks.saved import PerChannel, Saved
from agent.checks.wording import amount
from agent.messages import Sample

SLOWEST_S = 150  # between samples, or between changes; slower than that, noise cannot be told from load
FASTEST_LOAD_S = 12  # the same for flow and power, which a tap moves at once
BLOCK_S, BLOCK_CHANGES, LONGEST_BLOCK_S = 60, 12, 1500
LEARN_S, MEMORY_S = 300, 3 * 86400
# A temperature is judged only while the load moves less than this. Power needs more room, being noisy with it.
STEADY_FLOW, STEADY_POWER = 0.05, 0.12
# After a start, water that has stood in the pipes passes in slugs, for so many values or seconds.
SETTLE_VALUES, SETTLE_S, REST_S = 30, 300, 600
SLOW_HARMLESS_K = 0.4  # the water itself moves this much between slow values
SLUGS_HALF_LIFE_S = 14 * 86400
SPIKE = 8.0  # times the limit; one such zigzag out of calm water is a loose contact
ELECTRIC_PATIENCE = 6  # times longer for electric power, since some loads do switch every few seconds
ZIGZAG_RMS = 0.8  # of white noise, over its standard deviation
# Zigzags below the first size are harmless. Those above the second are a fault even if they have always been there.
_TEMPERATURE_K = (0.1, 0.6)
_SIZES = {
    **dict.fromkeys((*WATER_CHANNELS, "outdoor_c"), _TEMPERATURE_K),
    **dict.fromkeys(VOLTAGES, (2.0, inf)),
}
_HARMLESS_SHARE, _ALWAYS_SHARE = 0.05, 0.3  # the same for a load
_WATCHED = frozenset((*_SIZES, *LOADS))
_DERIVED = ("delta_t_k", "power_kw")  # noisy whenever one of the sensors is
_ADVICE = "Check the sensor's terminals and cable for a loose contact or moisture, and its distance from power cables"


class _Zigzags(Saved):
    __slots__ = (
        "big", "change", "changes", "earlier", "learned_s", "load", "quiet_s", "resting", "seconds", "slow", "slugs",
        "spiked", "squares", "steady", "usual", "value",
    )  # fmt: skip
    saved = ("usual", "learned_s", "slugs")

    def __init__(self, _channel: str) -> None:
        self.usual = self.learned_s = 0.0  # the sound signal's noise, as a standard deviation
        self.value: float | None = None
        self.change = self.earlier = self.load = self.quiet_s = 0.0
        self.steady = self.slow = False
        self.resting = 0.0  # the size of its recent zigzags without load
        self.slugs = 0.0  # the size of those that the water has brought at starts
        self.restart()

    def restart(self) -> None:
        self.seconds = self.squares = 0.0
        self.changes = self.big = 0
        self.spiked = False

    def learn(self, noise: float) -> None:
        if self.seconds:
            self.slugs *= 0.5 ** (self.seconds / SLUGS_HALF_LIFE_S)
            self.learned_s = min(self.learned_s + self.seconds, MEMORY_S)
            self.usual += (noise - self.usual) * self.seconds / self.learned_s


class NoiseCheck(Check):
    code = "noise"
    period_s = 1.0
    saved = ("channels",)
    cleared = "The reading is steady again"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.channels = PerChannel(_Zigzags)
        self._block_s = min(BLOCK_S, self.settings.raise_s / 3)
        self._learn_s = min(LEARN_S, self.settings.raise_s)
        self._electric = self.meter.kind == "electricity"
        self._rest_s, self._started_s = 0.0, inf  # time without load, and since the load came after a rest

    def on_meter_change(self, time_s: float, old: str, new: str) -> None:
        self.channels.clear()

    def relearn(self, time_s: float) -> None:
        self.channels.clear()
        self.clear_all(time_s, "Learning anew")

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        if dt_s > SLOWEST_S:
            return
        readings, summaries = sample.readings, sample.summaries
        self._started_s += dt_s
        if not self.plant.loaded:
            self._rest_s += dt_s
        elif self._rest_s:
            if self._rest_s >= REST_S:
                self._started_s = 0.0
            self._rest_s = 0.0
        for channel, value in readings.items():
            if summaries and channel in summaries and channel not in COUNTERS:
                self._add_board_figure(sample.time_s, channel, summaries[channel].noise, dt_s)
            elif channel in _WATCHED and not (channel == "delta_t_k" and has_both_temperatures(readings)):
                seen = self.channels[channel]
                seen.seconds += dt_s
                seen.quiet_s += dt_s
                if value != seen.value:
                    self._add_change(channel, seen, value, readings)
                if seen.seconds >= self._block_s and (seen.changes >= BLOCK_CHANGES or seen.seconds >= LONGEST_BLOCK_S):
                    self._end_block(sample.time_s, channel, seen)

    def _add_change(self, channel: str, seen: _Zigzags, value: float, readings: dict[str, float]) -> None:
        load, room, standby = readings.get("flow_m3h"), STEADY_FLOW, STANDBY_M3H
        if load is None:
            load, room, standby = readings.get("power_kw", 0.0), STEADY_POWER, STANDBY_KW
        change = 0.0 if seen.value is None else value - seen.value
        zigzag = min(abs(change), abs(seen.change)) if change * seen.change < 0 else 0.0
        if channel in LOADS:
            steady = telling = seen.quiet_s <= FASTEST_LOAD_S and value != 0
        else:
            steady = channel == "outdoor_c" or abs(load - seen.load) <= room * abs(load)
            # Unless a lasting load is seen, a draw between two slow values may have moved the water's temperature.
            unseen_draws = channel in WATER_CHANNELS and not (self.plant.loaded and abs(load) > standby)
            telling = steady and seen.quiet_s <= (FASTEST_LOAD_S if unseen_draws else SLOWEST_S)
            seen.slow = seen.quiet_s > FASTEST_LOAD_S
            if channel in WATER_CHANNELS and self._is_starting(seen, zigzag):
                telling = False
        # A reading that flickers between two neighbouring steps is sound.
        if zigzag and telling and seen.steady and zigzag > 1.5 * self.plant.steps.get(channel, 0.0):
            seen.squares += zigzag * zigzag
            limit = self._limit(channel, seen)
            seen.big += zigzag > limit
            if channel not in LOADS and seen.quiet_s <= FASTEST_LOAD_S and abs(seen.earlier) < zigzag / 8:
                seen.spiked |= zigzag > SPIKE * limit
        seen.changes += 1
        seen.earlier = seen.change
        seen.value, seen.change, seen.load, seen.steady, seen.quiet_s = value, change, load, steady, 0.0

    def _is_starting(self, seen: _Zigzags, zigzag: float) -> bool:
        """A sensor that was calm at rest is sound, so its zigzags at a start show what the water can do."""
        if self._rest_s:
            seen.resting += (zigzag - seen.resting) / BLOCK_CHANGES
            return False
        if self._started_s > max(SETTLE_S, SETTLE_VALUES * min(seen.quiet_s, BLOCK_S)):
            return False
        if seen.slow and zigzag > 4 * SPIKE * seen.resting:
            seen.slugs = max(seen.slugs, zigzag / 2)
        return True

    def _end_block(self, time_s: float, channel: str, seen: _Zigzags) -> None:
        noise = sqrt(seen.squares / max(seen.changes, 1)) / ZIGZAG_RMS
        limit = self._limit(channel, seen)
        flagged = self.episodes.is_up(self.code, channel)
        if channel in LOADS and not (seen.changes or seen.value):  # shut off
            seen.restart()
            return
        ease = 0.6 if flagged else 1.0
        noisy = seen.spiked or (noise > ease * limit and seen.big >= ease * max(4, 0.25 * seen.changes))
        if not (noisy or flagged):
            seen.learn(min(noise, limit))
            seen.seconds /= 3  # a loose contact comes and goes, so a quiet block takes little evidence away
        elif not noisy and noise > ease * limit:  # too few zigzags to prove the fault, but too large to call it mended
            seen.restart()
            return
        elif noisy and self._electric and channel in LOADS:
            seen.seconds /= ELECTRIC_PATIENCE
        # A slow meter's blocks are long, so one must do where it leaves no doubt.
        self._weigh(time_s, channel, seen, noisy, noise, limit, 1 if noise > 4 * limit and seen.big > 5 else 2)
        seen.restart()

    def _add_board_figure(self, time_s: float, channel: str, noise: float, dt_s: float) -> None:
        """A bridge samples so fast that its high-pass filter alone leaves the water out."""
        seen = self.channels[channel]
        limit = self._limit(channel, seen)
        seen.seconds = dt_s
        noisy = noise > (0.7 * limit if self.episodes.is_up(self.code, channel) else limit)
        if not noisy:
            seen.learn(noise)
        self._weigh(time_s, channel, seen, noisy, noise, limit, 2)

    def _limit(self, channel: str, seen: _Zigzags) -> float:
        if channel in LOADS:
            typical = max(self.plant.typical.get(channel, 0.0), abs(seen.value or 0.0)) or inf
            harmless, always = _HARMLESS_SHARE * typical, _ALWAYS_SHARE * typical
            always = inf if self._electric else always
        else:  # a gauge of the installer's own has no known scale, and is only compared with its past
            harmless, always = _SIZES.get(channel, (0.0 if seen.usual else inf, inf))
            if seen.slow and _SIZES.get(channel) is _TEMPERATURE_K:
                harmless, always = max(SLOW_HARMLESS_K, seen.slugs), max(always, seen.slugs)
        scale = self.settings.threshold / 4
        if seen.learned_s < self._learn_s:
            return always * scale
        return min(max(harmless, 4 * seen.usual), always) * scale

    def _weigh(
        self, time_s: float, channel: str, seen: _Zigzags, noisy: bool, noise: float, limit: float, looks: int
    ) -> None:
        if not noisy or (channel in _DERIVED and any(other and other not in _DERIVED for other in self.evidence)):
            self.judge(time_s, channel, noisy, seen.seconds, looks)
            return
        message = f"{describe(channel).label} jumps back and forth by about {amount(channel, noise)}"
        message += f"; up to {amount(channel, limit)} would be normal"
        finding = Finding("warning", message, _ADVICE, noise, limit, noise / limit)
        self.suspect(time_s, channel, finding, seen.seconds, looks)
