"""Lines of a bridge, and a bench that runs the firmware on pins that a test controls."""

import json

from agent.config import MeterConfig
from agent.config.bridge import BridgeOptions
from firmware_bridge import firmware, settings
from firmware_bridge.protocol import encode_line
from firmware_bridge.ticks import MASK


def gauge(mean, **fields):
    return {"n": 100, "mean": mean, "min": mean - 1, "max": mean + 1, "var": 0.25, "noise": 0.05, **fields}


def pulses(count, **fields):
    return {"count": count, "per_pulse": 0.01, "bounces": 0, "glitches": 0, "age_ms": 100, **fields}


def line(seq, gauges=None, counters=None, **fields):
    report = {"v": 1, "board": "e660", "boot": "a", "seq": seq, "late": 0}
    return encode_line({**report, "gauges": gauges or {}, "pulses": counters or {}, **fields})


def bridge_meter(port, name="bridge", timeout_s=60, **options):
    return MeterConfig(name, "heat", 1.0, "bridge", port, bridge=BridgeOptions(timeout_s=timeout_s, **options))


class Bench:
    """`reading` gives every analogue pin's reading; `edges` holds (microseconds, level) pairs yet to come."""

    serial, boot = "bench", "b"

    def __init__(self, channels, reading=None, modules=(firmware, settings), **top):
        self.reading = reading
        self.now_us = self.feeds = 0
        self.level = 1
        self.edges = []
        self.room = 32
        self.output = b""
        loop, config = modules
        self.firmware = loop.Firmware(self, config.Settings(config.Section({"channels": channels, **top})))

    def run(self, seconds):
        """The reports of those seconds, and any before."""
        end_us = self.now_us + seconds * 1_000_000
        while self.now_us < end_us + 500_000 - end_us % 1_000_000:
            self.firmware.tick()
        return [json.loads(text) for text in self.output.splitlines() if text.endswith(b'"}')]

    def feed_watchdog(self):
        self.feeds += 1

    def ticks_us(self):
        return (self.now_us - 1_500_000) & MASK  # wraps around in the second second

    def sleep_us(self, duration_us):
        end_us = self.now_us + duration_us
        while self.edges and self.edges[0][0] <= end_us:
            self.now_us, self.level = self.edges.pop(0)
            self.on_edge(self.level, self.ticks_us())
        self.now_us = end_us

    def analog(self, pin):
        return lambda: self.reading()

    def contact(self, pin, on_edge):
        self.on_edge = on_edge
        return lambda: self.level

    def write(self, data, start):
        taken = data[start : start + self.room]
        self.output += taken
        return len(taken)
