"""Switches the faults of served substations, at set times or on typed commands."""

import math
import re
from typing import NamedTuple

from agent.config.table import suggestion
from agent.errors import InputError
from agent.simulator.bench import Bench
from agent.simulator.bridge import SimulatedBridge
from agent.simulator.faults import FAULTS, faults_of
from agent.simulator.substation import Substation

_SECONDS = r"\d{1,9}(?:\.\d+)?"
_PLANNED = re.compile(rf"(?:(?P<meter>[^:@]+):)?(?P<fault>[^:@]+)(?:@(?P<on>{_SECONDS})(?:\.\.(?P<off>{_SECONDS}))?)?")


class Switch(NamedTuple):
    at_s: float  # after the start
    meter: str
    fault: str
    on: bool


class Switchboard:
    def __init__(self, bench: Bench, substations: dict[str, Substation]) -> None:
        self._bench = bench
        self._substations = substations
        self._planned: list[Switch] = []

    def plan(self, text: str) -> None:
        """Takes [METER:]FAULT[@FROM[..TO]], in seconds after the start."""
        parts = _PLANNED.fullmatch(text)
        if not parts or (parts["off"] and float(parts["off"]) <= float(parts["on"])):
            raise InputError(f"--fault {text!r}: write [METER:]FAULT[@FROM[..TO]] in seconds, as in heat:leak@60..600")
        meter, fault = self._target(parts["meter"], parts["fault"]), parts["fault"]
        self._planned.append(Switch(float(parts["on"] or 0), meter, fault, True))
        if parts["off"]:
            self._planned.append(Switch(float(parts["off"]), meter, fault, False))
        self._planned.sort()

    def next_due_s(self) -> float:
        return self._planned[0].at_s if self._planned else math.inf

    def throw_due(self, elapsed_s: float) -> list[Switch]:
        thrown = []
        while self.next_due_s() <= elapsed_s:
            thrown.append(self._throw(self._planned.pop(0)))
        return thrown

    def command(self, text: str, elapsed_s: float) -> Switch:
        """Takes [METER] FAULT [on|off]."""
        words = text.replace(":", " ").split()
        on = words.pop() == "on" if words and words[-1] in ("on", "off") else True
        if not 1 <= len(words) <= 2:
            raise InputError("type [METER] FAULT to switch a fault on, and [METER] FAULT off to end it")
        meter = self._target(words[0] if len(words) == 2 else None, words[-1])
        return self._throw(Switch(elapsed_s, meter, words[-1], on))

    def _target(self, meter: str | None, fault: str) -> str:
        """Without a name, the first meter that can have the fault."""
        if fault not in FAULTS:
            raise InputError(f"{fault[:80]!r} is not a fault; {suggestion(fault, FAULTS)}")
        if meter is not None and meter not in self._substations:
            raise InputError(f"{meter[:80]!r} is not a simulated substation; {suggestion(meter, self._substations)}")
        for name, substation in self._substations.items():
            if meter in (None, name) and fault in faults_of(substation.kind):
                return name
        raise InputError(f"{fault} needs a simulated meter of kind {' or '.join(FAULTS[fault].kinds)}")

    def _throw(self, switch: Switch) -> Switch:
        self._substations[switch.meter].switch(switch.fault, switch.on)
        device = self._bench.meters[switch.meter].device
        if switch.fault == "silence":
            device.silent = switch.on
        elif isinstance(device, SimulatedBridge):
            device.switch(switch.fault, switch.on)
        return switch
