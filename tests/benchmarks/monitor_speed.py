"""Processor time a sample, memory and saved state of one heat meter's monitor, with six channels and all checks.

python -m tests.benchmarks.monitor_speed
"""

import time
import tracemalloc

from agent.config import MeterConfig, Site
from agent.messages import encode
from agent.monitor import Monitor
from agent.simulator.substation import JANUARY_S, Substation


def feed(samples, interval_s):
    monitor = Monitor(MeterConfig("heat", "heat", interval_s), Site())
    for sample in samples:
        monitor.add(sample)
        monitor.pending.clear()
        monitor.hours.clear()
    return monitor


def main():
    for interval_s, count in ((0.1, 36_000), (1, 20_000), (10, 8640), (3600, 2000)):
        samples = list(Substation().samples(JANUARY_S, JANUARY_S + count * interval_s, interval_s))
        began_s = time.process_time()
        feed(samples, interval_s)
        print(f"every {interval_s:6g} s: {(time.process_time() - began_s) / count * 1e6:5.0f} µs a sample")
    samples = list(Substation().samples(JANUARY_S, JANUARY_S + 86400, 10))
    tracemalloc.start()
    monitor = feed(samples, 10)
    print(
        f"after a day: {tracemalloc.get_traced_memory()[0] / 1024:.0f} KiB, state {len(encode(monitor.state()))} bytes"
    )


if __name__ == "__main__":
    main()
