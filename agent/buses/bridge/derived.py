"""Flow and power from the spacing of pulses and two temperatures: for finding faults, not for billing."""

from collections.abc import Collection

from agent import water
from agent.buses.bridge.report import Counter

STOPPED_PERIODS = 4  # a pulse this many times overdue means that the flow has stopped
STOPPED_S = 3600.0  # the same, while no period is known


def hourly_rate(counter: Counter) -> float | None:
    """In the counter's unit per hour; None until two pulses have come."""
    if counter.period_s is None:
        return 0.0 if counter.age_s > STOPPED_S else None
    if counter.age_s > STOPPED_PERIODS * counter.period_s:
        return 0.0
    # While a pulse is overdue, the rate can be no more than one pulse in the time since the last.
    return counter.per_pulse * 3600 / max(counter.period_s, counter.age_s)


def span_s(gauges: Collection[str], counters: dict[str, Counter]) -> float:
    """The time that derived values are a mean of. Quicker changes are smeared over it."""
    if "flow_m3h" in gauges:
        return 0.0
    sources = [counters["volume_m3"]] if "volume_m3" in counters else counters.values()
    return max((max(one.period_s or 0.0, one.age_s) for one in sources if hourly_rate(one)), default=0.0)


def derive(kind: str, gauges: dict[str, float], counters: dict[str, Counter]) -> dict[str, float]:
    """The `flow_m3h` and `power_kw` that one second gives. A cooling meter's power is positive as it cools."""
    rates = {name: hourly_rate(counter) for name, counter in counters.items()}
    derived = {}
    if (flow_m3h := rates.pop("volume_m3", None)) is not None:
        derived["flow_m3h"] = flow_m3h
    flow_m3h = gauges.get("flow_m3h", flow_m3h)
    if flow_m3h is not None and "supply_c" in gauges and "return_c" in gauges:
        power_kw = water.power_kw(flow_m3h, gauges["supply_c"], gauges["return_c"])
        derived["power_kw"] = (-power_kw if kind == "cooling" else power_kw) + 0.0  # never -0.0
    elif rates and None not in rates.values():
        forwards = ("energy_kwh", "cooling_energy_kwh") if kind == "cooling" else ("energy_kwh",)
        derived["power_kw"] = sum((rate or 0.0) * (1 if name in forwards else -1) for name, rate in rates.items()) + 0.0
    return derived
