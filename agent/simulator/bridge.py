"""A simulated bridge: the real firmware, on a board whose pins follow a source of readings."""

import os
import random
import time
from collections.abc import Callable
from pathlib import Path

import firmware_bridge
from agent.kernels.lowpass import LowPass
from agent.simulator.ports import Wire
from firmware_bridge.firmware import TICKS_PER_LINE, start
from firmware_bridge.sensors import FULL_SCALE, OPEN, Pt1000, pt1000_ohm
from firmware_bridge.ticks import MASK

# The wiring that the firmware's example configuration describes.
CONFIGURATION = Path(firmware_bridge.__file__).with_name("example.json")
CHANNEL_OF_PIN = {26: "supply_c", 27: "return_c"}
DIVIDER = Pt1000(series_ohm=1000)
PULSE_M3 = 0.001
SHORTEST_LEVEL_US = 12_000  # just over the debounce time
HEALTHY_NOISE_K, FAULTY_NOISE_K = 0.05, 1.5
SENSOR_LAG_S = 2.0  # a source moves in steps, which would read as noise; a sensor does not
BANNER = b'MPY: soft reboot\r\nMicroPython (simulated)\r\nType "help()" for more information.\r\n>>> '


class SimulatedBridge:
    """A device for a port. The source gives `supply_c`, `return_c` and `flow_m3h`; `speed` is that of its clock."""

    def __init__(self, source: Callable[[], dict[str, float]], speed: float = 1.0, seed: int = 0) -> None:
        self.source = source
        self.speed = speed
        self.serial = f"e66038b7{seed:08x}"
        self.noise_k: dict[str, float] = {}  # by channel, instead of the healthy noise
        self.broken: dict[str, str] = {}  # by channel: "open" or "short"
        self.silent = False
        self.random = random.Random(seed)
        self._boots = 0

    def reboot(self) -> None:
        self._boots += 1

    def switch(self, fault: str, on: bool) -> None:
        """Adds the board's part to a fault of the simulated substation."""
        if fault == "noise":
            self.noise_k["return_c"] = FAULTY_NOISE_K if on else HEALTHY_NOISE_K
        elif fault == "reset" and on:
            self.reboot()

    def __call__(self, wire: Wire) -> None:
        while True:
            self._run(wire)
            wire.write(BANNER)

    def _run(self, wire: Wire) -> None:
        boots = self._boots
        board = SimulatedBoard(self)
        firmware = start(board, str(CONFIGURATION))
        firmware.tick()  # the ticks of each round then end with one that sends the line
        due_s = time.monotonic()
        while boots == self._boots:
            due_s = max(due_s + 1 / self.speed, time.monotonic() - 1)
            wire.pause(max(due_s - time.monotonic(), 1e-4))
            board.readings = self.source()
            board.output = b""
            for _ in range(TICKS_PER_LINE):
                firmware.tick()
            if not self.silent:
                wire.write(board.output)


class SimulatedBoard:
    """The firmware's hardware. Its time passes only in `sleep_us`."""

    def __init__(self, bridge: SimulatedBridge) -> None:
        self.serial = bridge.serial
        self.boot = os.urandom(4).hex()
        self.readings = bridge.source()
        self.output = b""
        self._bridge = bridge
        self._now_us = 0
        self._sensors = {channel: LowPass(SENSOR_LAG_S) for channel in CHANNEL_OF_PIN.values()}
        self._level = 1
        self._turn = 0.0  # how far the flow sensor is on its way to the next edge
        self._on_edge: Callable[[int, int], None] | None = None

    def feed_watchdog(self) -> None:
        """A simulated board does not hang."""

    def use_uart(self, number: int, tx_pin: int, baud: int) -> None:
        """It has one port, whatever it is called."""

    def ticks_us(self) -> int:
        return self._now_us & MASK

    def sleep_us(self, duration_us: int) -> None:
        edges_per_us = min(2 * self.readings.get("flow_m3h", 0.0) / PULSE_M3 / 3.6e9, 1 / SHORTEST_LEVEL_US)
        self._now_us += duration_us
        self._turn += max(edges_per_us, 0.0) * duration_us
        if self._turn >= 1.0 and self._on_edge:
            self._turn -= 1.0
            self._level = 1 - self._level
            self._on_edge(self._level, (self._now_us - int(self._turn / edges_per_us)) & MASK)

    def analog(self, pin: int) -> Callable[[], int]:
        return lambda: self._convert(CHANNEL_OF_PIN[pin])

    def contact(self, pin: int, on_edge: Callable[[int, int], None]) -> Callable[[], int]:
        self._on_edge = on_edge
        return lambda: self._level

    def write(self, data: bytes, start: int) -> int:
        self.output += data[start:]
        return len(data) - start

    def _convert(self, channel: str) -> int:
        bridge = self._bridge
        fault = bridge.broken.get(channel) if channel in self.readings else OPEN
        if fault:
            return FULL_SCALE if fault == OPEN else 0
        sensed_c = self._sensors[channel].update(self.readings[channel], 1 / TICKS_PER_LINE)
        temperature_c = bridge.random.gauss(sensed_c, bridge.noise_k.get(channel, HEALTHY_NOISE_K))
        return round(DIVIDER.reading(pt1000_ohm(temperature_c)))
