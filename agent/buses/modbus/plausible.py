"""Whether one set of readings, from any meter, could be real. It exposes a wrong profile, unit or word order."""

from collections.abc import Mapping
from typing import NamedTuple

from agent import water
from agent.channels import COUNTERS, describe, quantity

PHASES = (1, 2, 3)
# What the largest and the smallest working meters show; far wider than the limits that raise flags.
POSSIBLE = {
    "power_kw": (-200_000, 200_000),
    "flow_m3h": (-5000, 5000),
    "supply_c": (-30, 180),
    "return_c": (-30, 180),
    "delta_t_k": (-150, 150),
    "outdoor_c": (-60, 60),
    "frequency_hz": (45, 65),
    "power_factor": (-1.01, 1.01),
    **{f"voltage_l{phase}_v": (0, 40_000) for phase in PHASES},
    **{f"current_l{phase}_a": (-10_000, 10_000) for phase in PHASES},
    **dict.fromkeys(COUNTERS, (0, 2e9)),
}
SMALLEST_READING = 1e-7  # below every meter's resolution; floats with swapped words often land there
LOWEST_MAINS_V = 40
MIN_DIFFERENCE_K = 3.0  # below this, sensor tolerances swamp the balance
MIN_HEAT_KW = 1.0
MIN_APPARENT_KVA = 0.2
# A meter refreshes its values at different times. The smallest unit mistake, MJ for kWh, is a factor of 3.6.
TOLERATED_RATIO = 1.5
TOLERATED_PHASE_RATIO = 8.0  # where phases are missing, or may flow in opposite directions

UNIT_ADVICE = (
    "Compare the readings with the meter's display. If they differ, check the profile, its units and word_order; "
    "if the load was changing, try again"
)


class Verdict(NamedTuple):
    problems: tuple[str, ...]
    confirmed: tuple[str, ...]  # the cross-checks that held; an idle meter allows none
    advice: str

    @property
    def ok(self) -> bool:
        return not self.problems


class Finding(NamedTuple):
    holds: bool
    text: str


def judge(kind: str, readings: Mapping[str, float]) -> Verdict:
    if not readings:
        return Verdict(("The meter gives no valid reading",), (), UNIT_ADVICE)
    impossible = tuple(
        f"{describe(channel).label} {value:.6g} {describe(channel).unit}".rstrip() + " is not a possible reading"
        for channel, value in readings.items()
        if not _possible(channel, value)
    )
    if impossible:
        return Verdict(impossible, (), UNIT_ADVICE)
    findings = [_difference(readings), _heat_balance(readings), _electric_balance(readings)]
    problems = tuple(finding.text for finding in findings if finding and not finding.holds)
    confirmed = tuple(finding.text for finding in findings if finding and finding.holds)
    if inverted := _inverted(kind, readings):
        advice = "Check the meter's kind in the configuration, and that its temperature sensors are not swapped"
        return Verdict((inverted, *problems), confirmed, advice)
    return Verdict(problems, confirmed, UNIT_ADVICE if problems else "")


def _possible(channel: str, value: float) -> bool:
    if channel not in POSSIBLE:
        return True
    low, high = POSSIBLE[channel]
    return low <= value <= high and not 0 < abs(value) < SMALLEST_READING


def _inverted(kind: str, readings: Mapping[str, float]) -> str | None:
    if "supply_c" not in readings or "return_c" not in readings:
        return None
    heat_kw = water.power_kw(abs(readings.get("flow_m3h", 0)), readings["supply_c"], readings["return_c"])
    if abs(readings["supply_c"] - readings["return_c"]) < MIN_DIFFERENCE_K or abs(heat_kw) < MIN_HEAT_KW:
        return None
    if kind == ("heat" if heat_kw < 0 else "cooling"):
        return f"The return is {'warmer' if heat_kw < 0 else 'colder'} than the supply, on a {kind} meter under load"
    return None


def _difference(readings: Mapping[str, float]) -> Finding | None:
    if "supply_c" not in readings or "return_c" not in readings:
        return None
    if readings["supply_c"] == readings["return_c"] == 0:
        return Finding(False, "Both temperatures read exactly 0 °C")
    if "delta_t_k" not in readings:
        return None
    if readings["delta_t_k"] == 0 and readings["return_c"] > readings["supply_c"]:
        return None  # a meter for heat alone may show no difference in this direction
    stated, computed = abs(readings["delta_t_k"]), abs(readings["supply_c"] - readings["return_c"])
    return Finding(
        abs(stated - computed) <= MIN_DIFFERENCE_K + 0.1 * computed,
        f"Temperature difference {quantity('delta_t_k', stated)} against {quantity('delta_t_k', computed)} "
        "from supply and return",
    )


def _heat_balance(readings: Mapping[str, float]) -> Finding | None:
    if not {"power_kw", "flow_m3h", "supply_c", "return_c"} <= readings.keys():
        return None
    flow_m3h, supply_c, return_c = abs(readings["flow_m3h"]), readings["supply_c"], readings["return_c"]
    stated, computed = abs(readings["power_kw"]), abs(water.power_kw(flow_m3h, supply_c, return_c))
    text = f"Power {quantity('power_kw', stated)} against {quantity('power_kw', computed)} from flow × cooling"
    if max(stated, computed) < MIN_HEAT_KW:
        return None
    if abs(supply_c - return_c) < MIN_DIFFERENCE_K:
        at_most_kw = abs(water.power_kw(flow_m3h, return_c + 2 * MIN_DIFFERENCE_K, return_c))
        return Finding(False, text) if stated > TOLERATED_RATIO * at_most_kw else None
    if stated == 0 and return_c > supply_c:
        return None  # a meter for heat alone books nothing in this direction
    return Finding(computed / TOLERATED_RATIO <= stated <= computed * TOLERATED_RATIO, text)


def _electric_balance(readings: Mapping[str, float]) -> Finding | None:
    volts = {phase: readings[f"voltage_l{phase}_v"] for phase in PHASES if f"voltage_l{phase}_v" in readings}
    if volts and max(volts.values()) < LOWEST_MAINS_V:
        return Finding(False, f"No phase has mains voltage; the highest is {max(volts.values()):g} V")
    phases_kva = [
        volt * abs(readings[f"current_l{phase}_a"]) / 1000
        for phase, volt in volts.items()
        if f"current_l{phase}_a" in readings
    ]
    if not phases_kva or "power_kw" not in readings:
        return None
    stated, apparent_kva = abs(readings["power_kw"]), sum(phases_kva)
    if max(stated, apparent_kva) < MIN_APPARENT_KVA:
        return None
    # Without a power factor, one of a half still shows watts taken for kilowatts.
    expected_kw = apparent_kva * abs(readings.get("power_factor", 0.5))
    text = f"Power {quantity('power_kw', stated)} against {apparent_kva:.4g} kVA from voltage × current"
    if len(phases_kva) < len(PHASES) and apparent_kva < MIN_APPARENT_KVA:
        return None  # the load may be on the phases that are not read
    at_most_kw = apparent_kva * (TOLERATED_RATIO if len(phases_kva) == len(PHASES) else TOLERATED_PHASE_RATIO)
    return Finding(expected_kw / TOLERATED_PHASE_RATIO <= stated <= at_most_kw, text)
