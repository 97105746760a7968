"""A signal is frozen.

Coarse meters and steady plants repeat values for hours, so no fixed time will do. Each channel learns how often it
sits out a spell of ten minutes (or one sample, if that is longer): apart for lively spells, in which the other
channels moved, and for calm ones. A run of unchanged spells is flagged once it has become too unlikely.
"""

from math import log10

from agent.baseline.rows import LOADS
from agent.channels import describe, quantity
from agent.checks.check import Check, Context
from agent.checks.episodes import Finding
from agent.checks.phases import CURRENTS
from agent.checks.plant import WATER_CHANNELS, has_both_temperatures
from agent.checks.saved import PerChannel, Saved
from agent.checks.wording import duration
from agent.messages import Sample

SPELL_S = 600
ODDS = 6.0  # as a power of ten: one in a million
MEMORY_SPELLS = 1000
CALM, LIVELY = 0, 1
# Unchanged spells come in runs, so one is never taken as less likely than this.
LEAST_CHANCE = (0.17, 0.07)
FIRST_CHANCE = (0.9, 0.75)  # until the channel has shown its habits
LIVELY_K, LIVELY_SHARE = 2.0, 0.25
RECORD_MARGIN = 1.5  # a run must also outlast the longest sound one by this much
RECORD_HALF_LIFE_S = 14 * 86400
OUTDOOR_S = 24 * 3600  # fog can hold the air steady for a night, but not for a day as well
# A steady load wanders by about this share, and steady water by this much an hour; a coarse step may hide that.
STEADY_SHARE, STEADY_K = 0.05, 0.8

_WATCHED = frozenset((*LOADS, *WATER_CHANNELS, *CURRENTS, "outdoor_c"))
_ADVICE = "Compare with the meter's display; check the sensor, its cable, and any converter that may serve old values"


class _Habit(Saved):
    __slots__ = saved = ("changed", "implied_kw", "odds", "record_s", "run", "run_s", "spells", "still", "value")

    def __init__(self, _channel: str) -> None:
        self.value: float | None = None
        self.changed = False  # in this spell
        self.implied_kw: float | None = None  # power only: what flow and temperatures gave when it last changed
        self.spells = [2.0, 2.0]  # calm and lively ones that it has learned from
        self.still = [2 * chance for chance in FIRST_CHANCE]  # of those, unchanged
        self.run = [0, 0]  # unchanged spells since the last change; learned only once the run has ended well
        self.run_s = self.odds = self.record_s = 0.0

    def extend_run(self, mood: int, spell_s: float, least_chance: float) -> None:
        self.run[mood] += 1
        self.run_s += spell_s
        self.odds -= log10(max(self.still[mood] / self.spells[mood], LEAST_CHANCE[mood], least_chance))

    def learn(self, mood: int, spell_s: float) -> None:
        self.record_s = max(self.record_s * 0.5 ** (spell_s / RECORD_HALF_LIFE_S), self.run_s)
        for kind in (CALM, LIVELY):
            spells = self.spells[kind] + self.run[kind] + (kind == mood)
            keep = min(1.0, MEMORY_SPELLS / spells)
            self.spells[kind], self.still[kind] = spells * keep, (self.still[kind] + self.run[kind]) * keep

    def end_run(self) -> None:
        self.run = [0, 0]
        self.run_s = self.odds = 0.0


class Stuck(Check):
    code = "stuck"
    period_s = 10.0
    saved = ("habits",)
    cleared = "The reading moves again"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.habits = PerChannel(_Habit)
        self._length_s = min(SPELL_S, self.settings.raise_s / 3)
        self._spell_s = 0.0
        self._loaded = False
        self._opening: dict[str, float] = {}  # the readings as the spell began

    def on_meter_change(self, time_s: float, old: str, new: str) -> None:
        self.habits.clear()
        self.clear_all(time_s, "The meter was replaced")

    def relearn(self, time_s: float) -> None:
        self.habits.clear()
        self.clear_all(time_s, "Learning anew")

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        readings = sample.readings
        if "delta_t_k" in readings and has_both_temperatures(readings):
            readings = {channel: value for channel, value in readings.items() if channel != "delta_t_k"}
        for channel, value in readings.items():
            if channel in _WATCHED:
                habit = self.habits[channel]
                if value != habit.value:
                    habit.value, habit.changed = value, habit.value is not None
                    if self.episodes.up:
                        self.episodes.note_mending(self.code, channel, self._length_s - self._spell_s)
        self._loaded |= self.plant.powered or (self.plant.flowing and "power_kw" not in readings)
        self._spell_s += dt_s
        if self._spell_s < self._length_s:
            return
        moved = {channel for channel in (*LOADS, *WATER_CHANNELS) if self._has_moved(channel, readings)}
        # With nothing to tell load by, a temperature is expected to move at all times.
        loaded = self._loaded or not self.plant.shows_load(readings)
        for channel, habit in self.habits.items():
            if channel in readings and not (channel == "power_kw" and self._is_borne_out(habit, readings)):
                self._end_spell(sample.time_s, channel, habit, moved, loaded)
        self._spell_s, self._loaded, self._opening = 0.0, False, dict(readings)

    def _has_moved(self, channel: str, readings: dict[str, float]) -> bool:
        if channel not in readings or channel not in self._opening:
            return False
        enough = LIVELY_SHARE * self.plant.typical.get(channel, 1e30) if channel in LOADS else LIVELY_K
        return abs(readings[channel] - self._opening[channel]) > enough

    def _is_borne_out(self, power: _Habit, readings: dict[str, float]) -> bool:
        """A standby load can be steady for days: flow and temperatures move, but their product stays within a step."""
        implied_kw = self.plant.implied_power_kw(readings)
        if power.changed or power.implied_kw is None:
            power.implied_kw = implied_kw
        if implied_kw is None or power.implied_kw is None:
            return False
        rounding_kw = self.plant.steps.get("power_kw", 0.0) + self.plant.power_rounding_share(readings) * implied_kw
        return 0 < abs(implied_kw - power.implied_kw) <= rounding_kw

    def _end_spell(self, time_s: float, channel: str, habit: _Habit, moved: set[str], loaded: bool) -> None:
        outdoor = channel == "outdoor_c"
        # The network sets the supply temperature, so a load that moves says nothing about it.
        mood = LIVELY if moved and not outdoor and channel != "supply_c" else CALM
        # Power, flow and current rest at zero for whole summers; water warms and cools even without load.
        telling = (loaded or bool(moved)) if channel in WATER_CHANNELS else outdoor or (loaded and habit.value != 0)
        flagged = self.episodes.is_up(self.code, channel)
        if habit.changed:
            if flagged:
                self.judge(time_s, channel, False, self._spell_s)
            elif telling:
                habit.learn(mood, self._spell_s)
            habit.changed = False
            habit.end_run()
        elif telling:
            habit.extend_run(mood, self._spell_s, self._chance_of_hiding(channel, habit.value or 0.0, mood))
            least_s = max(OUTDOOR_S if outdoor else 0, self.settings.raise_s, RECORD_MARGIN * habit.record_s)
            if habit.odds >= ODDS and habit.run_s >= least_s and not _is_regulated(channel, habit):
                self._report(time_s, channel, habit)

    def _chance_of_hiding(self, channel: str, value: float, mood: int) -> float:
        """How likely a sound signal is to stay within one of its steps for a spell."""
        if channel in WATER_CHANNELS or channel == "outdoor_c":
            wander = STEADY_K * self._spell_s / 3600
        else:
            wander = STEADY_SHARE * abs(value)
        if mood == LIVELY:
            wander *= 3
        return min(self.plant.steps.get(channel, 0.0) / (wander or 1.0), FIRST_CHANCE[CALM])

    def _report(self, time_s: float, channel: str, habit: _Habit) -> None:
        self.evidence.pop(channel, None)
        value = habit.value or 0.0
        message = f"{describe(channel).label} has read exactly {quantity(channel, value)} for {duration(habit.run_s)}"
        if habit.run[LIVELY]:
            message += " while other readings moved"
        spells, still = sum(habit.spells), sum(habit.still)
        if still < 0.7 * spells:
            message += f"; it normally changes within {duration(self._spell_s * spells / (spells - still))}"
        self.report(
            time_s, channel, Finding("warning", message, _ADVICE, value, None, habit.odds, time_s - habit.run_s)
        )


def _is_regulated(channel: str, habit: _Habit) -> bool:
    """A supply that is read in tenths and mostly stands still is held at a set point, for any length of time."""
    in_tenths = round(habit.value or 0.0, 1) == round(habit.value or 0.0, 4)
    return channel == "supply_c" and in_tenths and habit.still[CALM] > habit.spells[CALM] / 2
