"""The faults that a simulated substation can have."""

import math
from typing import NamedTuple

WATER = ("heat", "cooling")
METERS = (*WATER, "electricity")
KINDS = (*METERS, "sensor")
HUNTING_PERIOD_S = 300.0
DRIFT_PER_DAY = 0.01
MOST_DRIFT = 0.4


class Fault(NamedTuple):
    kinds: tuple[str, ...]
    description: str


FAULTS = {
    "noise": Fault(KINDS, "a bad cable makes the return temperature (or power, or outdoor temperature) noisy"),
    "hunting": Fault(WATER, "the control valve swings the flow by 35 % every five minutes"),
    "leak": Fault(WATER, "water passes with next to no cooling"),
    "stuck": Fault(KINDS, "the return temperature (or power, or outdoor temperature) freezes"),
    "coarse": Fault(KINDS, "power comes in steps of a tenth of the design load (or outdoor temperature in 5 K)"),
    "swapped": Fault(WATER, "the supply and return sensors are swapped"),
    "offset": Fault((*WATER, "sensor"), "the return (or outdoor) sensor reads 5 K too warm"),
    "drift": Fault(METERS, "the flow (or current) reads 1 % higher each day, up to 40 %"),
    "warm-return": Fault(WATER, "a fouled heat exchanger loses a quarter of the temperature difference"),
    "reset": Fault(METERS, "the counters start again from zero"),
    "over-limit": Fault(KINDS, "the supply temperature (or voltage, or outdoor temperature) is far too high"),
    "silence": Fault(KINDS, "the meter does not answer"),
}

# The faults that are on, each with the time from which it has been.
Active = dict[str, float]


def faults_of(kind: str) -> list[str]:
    return [name for name, fault in FAULTS.items() if kind in fault.kinds]


def drift_gain(active: Active, time_s: float) -> float:
    if "drift" not in active:
        return 1.0
    return 1 + min(MOST_DRIFT, DRIFT_PER_DAY * (time_s - active["drift"]) / 86400)


def hunting_swing(time_s: float) -> float:
    return math.sin(math.tau * time_s / HUNTING_PERIOD_S)
