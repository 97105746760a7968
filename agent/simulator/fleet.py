"""A district heating network of many substations, by the hour. Fast enough for thousands of meter-years."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from agent.baseline.regression import Floats
from agent.simulator.building import DESIGN_OUTDOOR_C, DRAW_CHANCE, HEATING_BELOW_C, occupancy
from agent.simulator.weather import HOUR_S, Weather
from agent.water import HEAT_KWH_M3_K

FAULTS = {
    "warm-return": "the return temperature rises from 35 to 40 °C",
    "supply-offset": "the supply sensor reads 2 K high",
    "more-load": "the load rises by 35 %",
    "less-load": "the load falls by 35 %",
    "drift": "the load creeps up by 50 %",
    "spikes": "the flow reads fivefold for single hours",
    "coarse": "the flow meter loses its resolution",
    "dead": "the flow meter stands still",
    "silent": "no more readings arrive",
}
METERS_A_BRANCH = 8
KWH_M3_K = HEAT_KWH_M3_K
WARM_RETURN_C = (35.0, 40.0)
SUPPLY_OFFSET_K = 2.0


class SimulatedMeter(NamedTuple):
    name: str
    fault: str | None
    channels: dict[str, Floats]


class HeatFleet:
    """Faults, by the substation's number, begin at `faults_from_s`."""

    def __init__(self, from_s: int, to_s: int, faults_from_s: int, faults: Mapping[int, str], seed: int = 1) -> None:
        self.starts_s = np.arange(from_s, to_s, HOUR_S)
        weather = Weather(seed)
        self.outdoor_c = np.array([weather.outdoor_c(time_s) for time_s in self.starts_s.tolist()]).round(1)
        self._occupied = np.array([occupancy(time_s + HOUR_S / 2) for time_s in self.starts_s.tolist()])
        self._faulty = self.starts_s >= faults_from_s
        self._faults = faults
        self._seed = seed
        chance = np.random.default_rng([seed, 0])
        self._sun_and_wind_k = 1.5 * self._wander(chance, 30)
        self._plant_c = np.clip(88 - 1.4 * self.outdoor_c, 72, 115) + 1.5 * self._wander(chance, 6)
        self._town_return_k = 0.8 * self._wander(chance, 72)

    @staticmethod
    def name(number: int) -> str:
        return f"sub-{number:04}"

    def meters(self, count: int) -> Iterator[SimulatedMeter]:
        for number in range(count):
            yield SimulatedMeter(self.name(number), self._faults.get(number), self._substation(number))

    def _wander(self, chance: np.random.Generator, hours: float) -> Floats:
        """Noise of variance 1 that forgets in that many hours."""
        kept = np.exp(-1 / hours)
        return np.asarray(lfilter([np.sqrt(1 - kept**2)], [1, -kept], chance.normal(size=len(self.starts_s))))

    def _substation(self, number: int) -> dict[str, Floats]:
        chance, fault = np.random.default_rng([self._seed, 1, number]), self._faults.get(number)
        hours, faulty = len(self.starts_s), self._faulty
        cold = np.maximum(HEATING_BELOW_C + chance.normal() - self.outdoor_c - self._sun_and_wind_k, 0)
        cold /= HEATING_BELOW_C - DESIGN_OUTDOOR_C
        setback = chance.choice([0.0, 0.1, 0.45])  # dwellings, and offices that ventilate by the clock
        hot_water = 0.15 * np.array(DRAW_CHANCE)[self.starts_s // HOUR_S % 24] * chance.gamma(6, 1 / 6, hours)
        load = 0.03 + hot_water + cold * (1 - setback * (1 - self._occupied))
        load *= 1 + 0.04 * chance.normal(size=hours) + 0.02 * self._wander(chance, 200)
        growth = {"more-load": 0.35, "less-load": -0.35, "drift": 0.5 * np.cumsum(faulty) / max(1, faulty.sum())}
        load *= 1 + faulty * growth.get(fault or "", 0.0)

        branch = np.random.default_rng([self._seed, 2, number // METERS_A_BRANCH])
        supply_c = np.roll(self._plant_c, branch.integers(4)) - branch.uniform(0, 4) + 0.6 * self._wander(branch, 3)
        supply_c += chance.normal(0, 0.3) - chance.uniform(0.1, 0.3) / load + chance.normal(0, 0.1, hours)
        return_c = chance.uniform(6, 12) * cold + self._town_return_k + 0.3 * self._wander(chance, 48)
        return_c += chance.normal(0, 1, hours)
        usual_c = chance.uniform(31, 43)
        if fault == "warm-return":
            month_before = np.flatnonzero(~faulty)[-30 * 24 :]
            usual_c = WARM_RETURN_C[0] - return_c[month_before].mean() + faulty * np.ptp(WARM_RETURN_C)
        return_c += usual_c

        design_kw = chance.lognormal(np.log(150), 0.7)
        flow_m3h = design_kw * load / (KWH_M3_K * (supply_c - return_c))
        if fault == "supply-offset":
            supply_c += SUPPLY_OFFSET_K * faulty
        elif fault == "spikes":
            flow_m3h *= np.where(faulty & (chance.random(hours) < 0.01), 5, 1)
        elif fault == "coarse":
            step_m3h = flow_m3h.max() / 6
            flow_m3h = np.where(faulty, np.round(flow_m3h / step_m3h) * step_m3h, flow_m3h)
        elif fault == "dead":
            flow_m3h *= ~faulty
        channels = {
            "power_kw": (flow_m3h * KWH_M3_K * (supply_c - return_c)).round(1),  # as the meter works it out
            "flow_m3h": flow_m3h.round(3),
            "supply_c": supply_c.round(2),
            "return_c": return_c.round(2),
        }
        return {name: np.where(faulty & (fault == "silent"), np.nan, values) for name, values in channels.items()}
