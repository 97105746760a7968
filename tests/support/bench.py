"""Feeds a monitor with made-up or simulated samples and keeps what it says."""

import json
import math
import random

from agent import water
from agent.config import MeterConfig, Site
from agent.config.detector import read_detector
from agent.config.table import Table
from agent.messages import Sample, parse_time
from agent.monitor import Monitor
from agent.simulator.substation import JANUARY_S

HOUR = 3600


def meter_config(kind="heat", interval_s=10, **detector):
    table = Table(detector)
    meter = MeterConfig("m", kind, interval_s, detector=read_detector(table, kind))
    assert not table.problems
    return meter


class Bench:
    """Times are seconds from `JANUARY_S`; `now` is when the next sample is due."""

    def __init__(self, kind="heat", interval_s=10, window_s=HOUR, **detector):
        self.monitor = Monitor(meter_config(kind, interval_s, **detector), Site(window_s))
        self.now = 0

    def add(self, at, readings, **fields):
        self.monitor.add(Sample(JANUARY_S + at, readings, **fields))
        self.now = at + self.monitor.meter.interval_s

    def run(self, seconds, source, **fields):
        """`source` is the readings, or a function from the time to them."""
        end = self.now + seconds
        while self.now < end - 1e-6:
            self.add(self.now, source(self.now) if callable(source) else source, **fields)
        return self

    def simulate(self, seconds, substation):
        return self.run(seconds, lambda at: substation.readings(JANUARY_S + at))

    def restart(self, at, window_s=None):
        """Goes through JSON, as the store does."""
        old = self.monitor
        self.monitor = Monitor(old.meter, Site(window_s or old.site.window_s))
        self.monitor.restore(json.loads(json.dumps(old.state(), allow_nan=False)))
        self.monitor.pending += old.pending
        self.monitor.start(JANUARY_S + at)
        self.now = at

    def aggregates(self):
        self.monitor.finish()
        return self.sent("aggregate")

    def sent(self, kind):
        return [body for body in self.monitor.pending if body["type"] == kind]

    def flags(self, code=None):
        return [flag for flag in self.sent("flag") if code in (None, flag["code"])]

    def story(self, code=None):
        """Such as ["raised limit:supply_c", "cleared limit:supply_c"]."""
        return [f"{flag['state']} {flag['code']}:{flag.get('channel', '')}".rstrip(":") for flag in self.flags(code)]


def seconds(text):
    return parse_time(text) - JANUARY_S


class Heat:
    """A sound heat meter on a load that wanders, with gains by which a test can spoil it."""

    def __init__(self, flow_m3h=2.0, supply_c=80.0, cooling_k=35.0):
        self.flow_m3h, self.supply_c, self.cooling_k = flow_m3h, supply_c, cooling_k
        self.power_gain = self.energy_gain = 1.0
        self._energy_kwh, self._volume_m3, self._at = 50_001.0, 1000.01, 0
        self._gauss = random.Random(1).gauss

    def __call__(self, at):
        flow_m3h = self.flow_m3h * (1 + 0.2 * math.sin(at / 9000) + self._gauss(0, 0.005))
        supply_c = self.supply_c + 2 * math.sin(at / 7000) + self._gauss(0, 0.02)
        return_c = supply_c - self.cooling_k * (1 + 0.1 * math.sin(at / 5000)) + self._gauss(0, 0.02)
        power_kw = abs(water.power_kw(flow_m3h, supply_c, return_c))
        hours, self._at = (at - self._at) / HOUR, at
        self._energy_kwh += power_kw * hours * self.energy_gain
        self._volume_m3 += flow_m3h * hours
        return {
            "power_kw": round(power_kw * self.power_gain, 1),
            "flow_m3h": round(flow_m3h, 3),
            "supply_c": round(supply_c, 2),
            "return_c": round(return_c, 2),
            "energy_kwh": float(int(self._energy_kwh)),
            "volume_m3": round(self._volume_m3, 2),
        }
