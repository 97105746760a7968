"""A gauge is outside its configured or physically possible range (Sandin et al. 2013, section 2.1)."""

from math import inf
from typing import NamedTuple

from agent.channels import describe, quantity
from agent.checks.check import Check, Context
from agent.checks.episodes import Finding
from agent.checks.phases import VOLTAGES
from agent.checks.plant import WATER_TEMPERATURES
from agent.messages import Json, Sample


class _Grid(NamedTuple):
    nominals: tuple[float, ...]
    nearness: float  # the share within which a reading tells which nominal value applies
    band: float  # the share that EN 50160 allows around it


_ANY_KIND = {
    "outdoor_c": (-60.0, 60.0),
    "power_factor": (-1.01, 1.01),
    "power_kw": (-1e6, 1e6),
    "flow_m3h": (-1e5, 1e5),
}
_WATER_C = {"heat": (0.0, 140.0), "cooling": (0.0, 60.0), "heat-cooling": (0.0, 140.0), "sensor": (-40.0, 200.0)}
BACKFLOW_M3H = -0.1
_GRID = {
    **dict.fromkeys(VOLTAGES, _Grid((120.0, 230.0, 400.0), nearness=0.06, band=0.1)),
    "frequency_hz": _Grid((50.0, 60.0), nearness=0.08, band=0.02),
}
SAME_GRID = 0.3  # a phase this near another's nominal voltage shares it; an unused phase or a delta's high leg is not

CONTRACT_S = 900  # hot-water peaks may pass the contracted power; a quarter of an hour is what tariffs count
HYSTERESIS = 0.02  # of the limit; a value that stays this close to it clears the flag 60 times more slowly
WIDEST_HYSTERESIS = 0.1  # of the range

_ADVICE = {
    "supply_c": "Check the supply sensor and its cable; if they are sound, tell the network operator",
    "return_c": "Check the return sensor and its cable, then the control valves and the heat exchanger",
    "outdoor_c": "Check the outdoor sensor and its cable",
    "power_kw": "Compare with the meter's display; check the meter's sensors, and what load has been added",
    "flow_m3h": "Check the flow sensor's direction and cable, the control valve and the pressure regulator",
    "frequency_hz": "Check whether the site runs on a generator, and the meter's voltage inputs",
    **dict.fromkeys(VOLTAGES, "Measure the voltage; check this phase's fuse, the neutral and the transformer's tap"),
}


def default_limits(kind: str) -> dict[str, tuple[float, float]]:
    limits = dict(_ANY_KIND)
    if kind in _WATER_C:
        limits["supply_c"] = limits["return_c"] = _WATER_C[kind]
    if kind == "heat":
        limits["flow_m3h"] = (BACKFLOW_M3H, limits["flow_m3h"][1])
    return limits


class LimitCheck(Check):
    code = "limit"
    period_s = 0.0
    at_a_glance = True
    saved = ("nominal",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.nominal: dict[str, float] = {}
        self._ranges: dict[str, tuple[float, float]] = {}
        detector = self.meter.detector
        own_power_limit = "power_kw" in detector.limits and detector.limits["power_kw"].maximum is not None
        self._contract_kw = None if own_power_limit else detector.contract_kw

    def on_sample(self, sample: Sample, dt_s: float) -> None:
        ranges, evidence = self._ranges, self.evidence
        for channel, value in sample.readings.items():
            low, high = ranges.get(channel) or self._find_range(channel, value)
            if not low <= value <= high or channel in evidence:
                if channel == "delta_t_k" and self._says_nothing(sample.readings, value, low):
                    self.withhold(channel)
                    continue
                self._judge_value(sample.time_s, channel, value, low, high, dt_s)

    def relearn(self, time_s: float) -> None:
        self.nominal.clear()
        self._ranges.clear()

    def restore(self, state: Json) -> None:
        super().restore(state)
        self._ranges.clear()

    def _says_nothing(self, readings: dict[str, float], cooling_k: float, low: float) -> bool:
        """The cooling means nothing without load, and is no fault of its own where another flag names the cause."""
        plant = self.plant
        if plant.shows_load(readings) and not plant.loaded:
            return True
        swapped = cooling_k < 0 < low and self.meter.detector.checks["inverted"].enabled and self.meter.kind != "sensor"
        impossible = any(
            name in self.evidence and name not in self.meter.detector.limits for name in WATER_TEMPERATURES
        )
        return swapped or impossible or plant.supply_lost or self.temperatures_in_doubt()

    def _find_range(self, channel: str, value: float) -> tuple[float, float]:
        low, high = default_limits(self.meter.kind).get(channel, (-inf, inf))
        settled = True
        if channel in _GRID:
            nominals, nearness, band = _GRID[channel]
            nominal = self.nominal.get(channel) or next((n for n in nominals if abs(value / n - 1) <= nearness), None)
            nominal = nominal or self._shared_nominal(channel, value, phases=1)
            settled = nominal is not None
            if nominal:
                self.nominal[channel] = nominal
                low, high = round(nominal * (1 - band), 1), round(nominal * (1 + band), 1)
        if channel == "power_kw" and self._contract_kw:
            high = self._contract_kw * self.settings.threshold
            low = -high if self.meter.kind in ("cooling", "heat-cooling") else low
        if own := self.meter.detector.limits.get(channel):
            low = low if own.minimum is None else own.minimum
            high = high if own.maximum is None else own.maximum
            if low >= high:  # the configured side wins over a default that contradicts it
                low, high = (-inf, high) if own.minimum is None else (low, inf)
        if settled:
            self._ranges[channel] = low, high
        return low, high

    def _shared_nominal(self, channel: str, value: float, phases: int) -> float | None:
        """The nominal voltage of at least so many other phases, if this one is near it."""
        if channel not in VOLTAGES:
            return None
        others = [self.nominal[other] for other in VOLTAGES if other != channel and other in self.nominal]
        return next((n for n in others if abs(value / n - 1) <= SAME_GRID and others.count(n) >= phases), None)

    def _judge_value(self, time_s: float, channel: str, value: float, low: float, high: float, dt_s: float) -> None:
        # A phase that was first seen with a blown fuse, at half its voltage, must not be flagged for its repair.
        shared = self._shared_nominal(channel, value, phases=2)
        if shared and shared > self.nominal.get(channel, inf):
            self.nominal[channel] = shared
            low, high = self._find_range(channel, value)
        limit = high if high - value < value - low else low
        looks = 3 if dt_s < 15 else 2 if dt_s < 600 else 1
        if low <= value <= high:
            hovering = abs(value - limit) < min(abs(limit) * HYSTERESIS, (high - low) * WIDEST_HYSTERESIS)
            slowly = hovering and self.episodes.is_up(self.code, channel)
            pace = 1 / 60 if slowly and (dt_s < 600 or channel in _GRID) else 1.0
            self.judge(time_s, channel, False, dt_s, looks, pace)
        else:
            self._suspect_breach(time_s, channel, value, limit, "above" if value > high else "below", dt_s, looks)

    def _suspect_breach(
        self, time_s: float, channel: str, value: float, limit: float, side: str, dt_s: float, looks: int
    ) -> None:
        contract_kw = self._contract_kw if channel == "power_kw" else None
        if contract_kw and abs(limit) != contract_kw * self.settings.threshold:
            contract_kw = None
        overload = contract_kw is not None and abs(value) < 2 * abs(limit)
        pace = (min(1.0, self.settings.raise_s / CONTRACT_S) or 1.0) if overload else 1.0
        message = f"{describe(channel).label} {quantity(channel, value)} is {side} {quantity(channel, limit)}"
        if contract_kw:
            message += f", {self.settings.threshold:g} times the contracted {quantity(channel, contract_kw)}"
        advice = _ADVICE.get(channel, "Compare with the meter's display, and check the sensor and its cable")
        severity = "warning" if overload else "alarm"
        cause = side if channel in VOLTAGES else ""  # a blown fuse must not hide behind a high voltage
        finding = Finding(severity, message, advice, value, limit, abs(value - limit), cause=cause)
        self.suspect(time_s, channel, finding, dt_s, looks, pace)
        if overload and self.lasted_s(channel) < self.settings.raise_s / 2:  # most likely a tap
            self.withhold(channel)
