"""Stands in for firmware_bridge/board.py. Time passes only in sleep_us, and the ticks wrap around as a board's do.

For an hour, as fast as it runs: supply 80 °C, return 40 °C, and two bouncing pulses a second. After that, at five
times the real pace, the return sensor is noisy. Every ten minutes the heap in use goes to standard error.
"""

import gc
import os
import random
import sys
import time

HOUR_US = 3_600_000_000
MASK = (1 << 30) - 1
READINGS = {26: 37152, 27: 35130}  # Pt1000 under 1 kΩ
STEPS_PER_K = 55


class Board:
    def __init__(self):
        self.serial = "scripted"
        self.boot = os.urandom(4).hex()
        self._now_us = 0
        self._level = 1
        self._seconds = 0
        random.seed(1)

    def feed_watchdog(self):
        self._seconds += 1
        if self._seconds % 600 == 0:
            gc.collect()
            print(gc.mem_alloc(), file=sys.stderr)
        if self._now_us > HOUR_US:
            time.sleep(0.2)

    def ticks_us(self):
        return (self._now_us - 5_000_000) & MASK

    def sleep_us(self, duration_us):
        self._now_us += duration_us
        if self._now_us % 250_000 < duration_us:
            self._level = 1 - self._level
            for before_us, level in ((900, self._level), (600, 1 - self._level), (300, self._level)):
                self._on_edge(level, (self.ticks_us() - before_us) & MASK)

    def analog(self, pin):
        def read():
            spread = 3 * STEPS_PER_K if pin == 27 and self._now_us > HOUR_US else 4
            return READINGS[pin] + random.randint(-spread, spread)

        return read

    def contact(self, pin, on_edge):
        self._on_edge = on_edge
        return lambda: self._level

    def write(self, data, start):
        return sys.stdout.buffer.write(data[start : start + 32])
