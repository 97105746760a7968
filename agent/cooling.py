"""Cooling (ΔT): how far a substation changes the temperature of the water that it draws."""

from collections.abc import Iterable
from typing import NamedTuple

from agent import water
from agent.messages import Hour, Sample

_LEAST_HOURS = 6


class Cooling(NamedTuple):
    cooling_k: float  # weighted by flow
    m3_per_mwh: float
    from_counters: bool


def with_cooling(readings: dict[str, float], kind: str) -> dict[str, float]:
    """The readings with `delta_t_k`, where the meter gives both temperatures and no difference of its own.

    It is supply less return, and the reverse for district cooling, so that a working plant's is positive.
    """
    if "delta_t_k" in readings or "supply_c" not in readings or "return_c" not in readings:
        return readings
    return {**readings, "delta_t_k": round(_difference_k(readings, kind), 6)}


def add_cooling(sample: Sample, kind: str) -> None:
    """Leaves out a difference that the meter itself has marked as invalid."""
    if not (sample.invalid and "delta_t_k" in sample.invalid):
        sample.readings = with_cooling(sample.readings, kind)


def cooling_over(hours: Iterable[Hour], kind: str) -> Cooling | None:
    """From temperatures and flow, or from the counters if those speak for more hours. None with next to no load."""
    gauges, counters = _Totals(), _Totals()
    for hour in hours:
        energy_kwh = hour.deltas.get("energy_kwh", 0.0) + hour.deltas.get("cooling_energy_kwh", 0.0)
        if "volume_m3" in hour.deltas and hour.deltas.keys() & {"energy_kwh", "cooling_energy_kwh"}:
            counters.add(hour.deltas["volume_m3"], energy_kwh, energy_kwh / water.HEAT_KWH_M3_K)
        temperatures = hour.means | hour.weighted
        if "supply_c" not in temperatures or "return_c" not in temperatures:
            continue
        cooling_k = _difference_k(temperatures, kind)
        kwh_m3 = abs(water.heat_kwh_m3(temperatures["supply_c"], temperatures["return_c"]))
        if kind == "heat-cooling":
            cooling_k = abs(cooling_k)
        if (volume_m3 := _volume_m3(hour, energy_kwh, kwh_m3)) is not None:
            gauges.add(volume_m3, volume_m3 * (kwh_m3 if cooling_k > 0 else -kwh_m3), volume_m3 * cooling_k)
    totals = gauges if gauges.hours >= counters.hours / 2 else counters
    if totals.hours < _LEAST_HOURS or totals.volume_m3 <= 0 or totals.energy_kwh <= 0:
        return None
    return Cooling(totals.m3_k / totals.volume_m3, 1000 * totals.volume_m3 / totals.energy_kwh, totals is counters)


def cooling_of_totals(energy_kwh: float, volume_m3: float) -> Cooling:
    """From what the two counters have counted in the same time; both must have grown."""
    return Cooling(energy_kwh / volume_m3 / water.HEAT_KWH_M3_K, 1000 * volume_m3 / energy_kwh, True)


class _Totals:
    def __init__(self) -> None:
        self.hours = 0
        self.volume_m3 = self.energy_kwh = self.m3_k = 0.0

    def add(self, volume_m3: float, energy_kwh: float, m3_k: float) -> None:
        self.hours += 1
        self.volume_m3 += volume_m3
        self.energy_kwh += energy_kwh
        self.m3_k += m3_k


def _difference_k(temperatures: dict[str, float], kind: str) -> float:
    difference_k = temperatures["supply_c"] - temperatures["return_c"]
    return -difference_k if kind == "cooling" else difference_k


def _volume_m3(hour: Hour, energy_kwh: float, kwh_m3: float) -> float | None:
    """What the hour drew, by the most direct measure that the meter gives."""
    if "flow_m3h" in hour.means:
        return abs(hour.means["flow_m3h"]) * hour.coverage
    if "volume_m3" in hour.deltas:
        return hour.deltas["volume_m3"]
    if "power_kw" in hour.means:
        energy_kwh = abs(hour.means["power_kw"]) * hour.coverage
    # Under about 1 K, the sensors' own errors would decide the volume.
    return energy_kwh / kwh_m3 if energy_kwh and kwh_m3 > 1 else None
