"""The plant behind each kind of meter, as its sensors measure it, before the meter rounds."""

import math
import random

from agent import water
from agent.channels import GAUGES
from agent.simulator.building import Building
from agent.simulator.faults import Active, drift_gain, hunting_swing

VALVE_S = 90.0  # time constants
TAP_VALVE_S = 4.0
SENSOR_S = 12.0


class Plant:
    gauges: tuple[str, ...] = ()
    counters: tuple[str, ...] = ()

    def __init__(self, building: Building, design_kw: float, chance: random.Random, faults: Active) -> None:
        self._building = building
        self._design_kw = design_kw
        self._gauss = chance.gauss
        self._faults = faults
        self._lagged: dict[str, float] = {}
        self._last_good: float | None = None

    def measure(self, time_s: float, dt_s: float) -> dict[str, float]:
        """The gauges, `dt_s` after the last call."""
        raise NotImplementedError

    def _lag(self, name: str, target: float, dt_s: float, tau_s: float) -> float:
        value = target + (self._lagged.get(name, target) - target) * math.exp(-dt_s / tau_s)
        self._lagged[name] = value
        return value

    def _sense(self, value: float, faulty_sigma: float) -> float:
        """A value as it comes through the one sensor that fails."""
        if "stuck" in self._faults and self._last_good is not None:
            return self._last_good
        self._last_good = value
        return value + self._gauss(0, faulty_sigma) if "noise" in self._faults else value


class WaterPlant(Plant):
    """The meter computes power from its own sensors, so a sensor's fault shows in power and energy too."""

    gauges = ("power_kw", "flow_m3h", "supply_c", "return_c")
    counters = ("energy_kwh", "volume_m3")
    design_kwh_m3 = 0.0
    over_limit_c = 0.0

    def measure(self, time_s: float, dt_s: float) -> dict[str, float]:
        faults = self._faults
        flow_m3h, supply_c, return_c = self._circuit(time_s, dt_s)
        difference_k = supply_c - return_c
        if "warm-return" in faults:
            flow_m3h, difference_k = flow_m3h / 0.75, difference_k * 0.75
        if "hunting" in faults:
            swing = hunting_swing(time_s)
            flow_m3h, difference_k = flow_m3h * (1 + 0.35 * swing), difference_k * (1 - 0.08 * swing)
        if "leak" in faults:
            flow_m3h = 0.4 * self._design_kw / self.design_kwh_m3
            difference_k *= 0.03
        return_c = self._lag("return", supply_c - difference_k, dt_s, SENSOR_S) + self._gauss(0, 0.015)
        return_c = self._sense(return_c + 5 * ("offset" in faults), 1.5)
        supply_c += self._gauss(0, 0.015)
        if "swapped" in faults:
            supply_c, return_c = return_c, supply_c
        flow_m3h *= drift_gain(faults, time_s) * self._gauss(1, 0.004)
        return {
            "power_kw": self._power_kw(flow_m3h, supply_c, return_c),
            "flow_m3h": flow_m3h,
            "supply_c": supply_c,
            "return_c": return_c,
        }

    def _circuit(self, time_s: float, dt_s: float) -> tuple[float, float, float]:
        """Flow, supply and return temperature of the healthy plant."""
        raise NotImplementedError

    def _power_kw(self, flow_m3h: float, supply_c: float, return_c: float) -> float:
        return water.power_kw(flow_m3h, supply_c, return_c)

    def _supply_c(self, usual_c: float, dt_s: float) -> float:
        if "over-limit" in self._faults:  # quickly, since somebody is waiting to see the flag
            return self._lag("supply", self.over_limit_c, dt_s, SENSOR_S)
        return self._lag("supply", usual_c, dt_s, VALVE_S)


class HeatPlant(WaterPlant):
    """Radiators, hot-water circulation and taps in parallel; their returns mix."""

    design_kwh_m3 = 50.0
    over_limit_c = 160.0

    def _circuit(self, time_s: float, dt_s: float) -> tuple[float, float, float]:
        building = self._building
        curve_c = min(105.0, max(70.0, 80 - 1.3 * building.outdoor_c))
        supply_c = self._supply_c(curve_c + 1.2 * building.network, dt_s)
        radiators = self._lag("radiators", building.heating, dt_s, VALVE_S)
        taps = self._lag("taps", building.hot_water(time_s), dt_s, TAP_VALVE_S)
        circulation = 0.04
        # Each branch's flow goes with its load over its cooling.
        per_k = radiators / (supply_c - 30 - 25 * radiators) + taps / (supply_c - 20) + circulation / (supply_c - 48)
        load = radiators + taps + circulation
        return_c = supply_c - load / per_k
        return load * self._design_kw / water.heat_kwh_m3(supply_c, return_c), supply_c, return_c


class CoolingPlant(WaterPlant):
    """Like most cooling meters, it shows the heat that it removes as positive power."""

    design_kwh_m3 = 11.0
    over_limit_c = 70.0

    def _circuit(self, time_s: float, dt_s: float) -> tuple[float, float, float]:
        supply_c = self._supply_c(6 + 0.4 * self._building.network, dt_s)
        load = self._lag("coils", self._building.cooling, dt_s, VALVE_S)
        return_c = supply_c + 6.5 + 4 * load
        return load * self._design_kw / self._power_kw(1.0, supply_c, return_c), supply_c, return_c

    def _power_kw(self, flow_m3h: float, supply_c: float, return_c: float) -> float:
        return -water.power_kw(flow_m3h, supply_c, return_c)


class ElectricPlant(Plant):
    gauges = ("power_kw", "power_factor", "frequency_hz", *(name for name in GAUGES if "_l" in name))
    counters = ("energy_kwh",)
    _PHASE_SHARES = ((1, 0.35), (2, 0.33), (3, 0.32))

    def measure(self, time_s: float, dt_s: float) -> dict[str, float]:
        building = self._building
        load = self._lag("load", building.electricity, dt_s, VALVE_S) + 0.15 * building.hot_water(time_s)
        power_kw = load * self._design_kw * drift_gain(self._faults, time_s) * self._gauss(1, 0.004)
        power_kw = max(0.0, self._sense(power_kw, 0.1 * self._design_kw))
        power_factor = min(0.99, 0.9 + 0.08 * load)
        gauges = {"power_kw": power_kw, "power_factor": power_factor}
        gauges["frequency_hz"] = self._lag("grid", self._gauss(50, 0.04), dt_s, 20)
        mains_v = 290 if "over-limit" in self._faults else 234 + 1.5 * building.network
        for phase, share in self._PHASE_SHARES:
            voltage_v = gauges[f"voltage_l{phase}_v"] = self._gauss(mains_v - 20 * share * load, 0.15)
            gauges[f"current_l{phase}_a"] = 1000 * power_kw * share / (voltage_v * power_factor)
        return gauges


class OutdoorSensor(Plant):
    gauges = ("outdoor_c",)

    def measure(self, time_s: float, dt_s: float) -> dict[str, float]:
        air_c = 95.0 if "over-limit" in self._faults else self._building.outdoor_c
        outdoor_c = self._lag("housing", air_c, dt_s, VALVE_S) + self._gauss(0, 0.01)
        return {"outdoor_c": self._sense(outdoor_c + 5 * ("offset" in self._faults), 1.5)}


PLANTS: dict[str, type[Plant]] = {
    "heat": HeatPlant,
    "cooling": CoolingPlant,
    "electricity": ElectricPlant,
    "sensor": OutdoorSensor,
}
