"""A simulated substation, seen through its meter. It needs no server and no clock.

>>> heat = Substation("heat", seed=1)
>>> healthy = heat.readings(JANUARY_S)
>>> heat.switch("swapped")
>>> swapped = heat.readings(JANUARY_S + 60)
>>> healthy["supply_c"] > healthy["return_c"], swapped["supply_c"] > swapped["return_c"]
(True, False)
"""

import math
import random
import threading
from collections.abc import Iterator

from agent.messages import Sample
from agent.simulator.building import Building
from agent.simulator.faults import Active, faults_of
from agent.simulator.plants import PLANTS
from agent.simulator.weather import Weather

JANUARY_S = 1767571200  # Monday 5 January 2026, 00:00 UTC
LONGEST_STEP_S = 300.0
# The decimals that the meter shows; two for the channels not named.
DECIMALS = {"power_kw": 1, "flow_m3h": 3, "energy_kwh": 0, "power_factor": 3} | {
    f"voltage_l{phase}_v": 1 for phase in (1, 2, 3)
}


class Substation:
    """The same seed and the same calls give the same readings. Substations with one `weather` share a town.

    The meter renews its values every `refresh_s`; 0 means at every readout. With `outdoor` it also reports
    `outdoor_c`, as a recording often does. `decimals` overrides the resolution of some channels.
    """

    def __init__(
        self,
        kind: str = "heat",
        seed: int = 1,
        *,
        design_kw: float = 100.0,
        refresh_s: float = 4.0,
        outdoor: bool = False,
        weather: Weather | None = None,
        decimals: dict[str, int] | None = None,
    ) -> None:
        self.kind = kind
        self.faults: Active = {}
        self._design_kw = design_kw
        self._refresh_s = refresh_s
        self._outdoor = outdoor
        self._decimals = DECIMALS | (decimals or {})
        chance = random.Random(f"{kind} {seed}")
        self._building = Building(seed, weather or Weather())
        self._plant = PLANTS[kind](self._building, design_kw, chance, self.faults)
        self.channels = (*self._plant.gauges, *self._plant.counters)  # of the meter itself
        age_h = chance.uniform(3000, 9000)  # at full load
        totals = {"energy_kwh": design_kw * age_h, "volume_m3": design_kw * age_h / 45}
        self._counters = {name: totals[name] for name in self._plant.counters}
        self._time_s = -math.inf
        self._shown: dict[str, float] = {}
        self._lock = threading.Lock()  # each server reads on a thread of its own

    def switch(self, fault: str, on: bool = True) -> None:
        """Takes effect at the meter's next refresh. Raises ValueError for a fault that this kind cannot have."""
        if fault not in faults_of(self.kind):
            raise ValueError(f"the faults of a {self.kind} meter are {', '.join(faults_of(self.kind))}")
        with self._lock:
            if not on:
                self.faults.pop(fault, None)
            elif fault == "reset":
                self._counters = dict.fromkeys(self._counters, 0.0)
            else:
                self.faults.setdefault(fault, self._time_s)

    def readings(self, time_s: float) -> dict[str, float]:
        """What the meter shows; nothing while it is silent. An earlier time gives the latest values again."""
        if self._refresh_s:
            time_s -= time_s % self._refresh_s
        with self._lock:
            if time_s > self._time_s:
                self._shown = self._display(self._run_until(time_s))
            return {} if "silence" in self.faults else self._shown.copy()

    def samples(self, from_s: float, to_s: float, interval_s: float) -> Iterator[Sample]:
        """A readout every `interval_s`, `to_s` excluded."""
        for number in range(math.ceil((to_s - from_s) / interval_s)):
            time_s = from_s + number * interval_s
            if readings := self.readings(time_s):
                yield Sample(time_s, readings)

    def _run_until(self, time_s: float) -> dict[str, float]:
        if self._time_s == -math.inf:
            self._time_s = time_s
            self.faults.update(dict.fromkeys(self.faults, time_s))
        counters = self._counters
        while True:
            now_s = min(time_s, self._time_s + LONGEST_STEP_S)
            dt_s, self._time_s = now_s - self._time_s, now_s
            self._building.advance(now_s)
            gauges = self._plant.measure(now_s, dt_s)
            if "energy_kwh" in counters:
                counters["energy_kwh"] += max(0.0, gauges["power_kw"]) * dt_s / 3600
            if "volume_m3" in counters:
                counters["volume_m3"] += gauges["flow_m3h"] * dt_s / 3600
            if now_s == time_s:
                return gauges

    def _display(self, gauges: dict[str, float]) -> dict[str, float]:
        if self._outdoor:
            gauges.setdefault("outdoor_c", self._building.outdoor_c)
        if "coarse" in self.faults:
            channel, step = ("power_kw", self._design_kw / 10) if "power_kw" in gauges else ("outdoor_c", 5.0)
            gauges[channel] = round(gauges[channel] / step) * step
        shown = {}
        for values, carry in ((gauges, 0.5), (self._counters, 0.0)):  # a counter shows only whole steps
            for channel, value in values.items():
                scale = 10 ** self._decimals.get(channel, 2)
                shown[channel] = math.floor(value * scale + carry) / scale
        return shown
