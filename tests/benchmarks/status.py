"""What the status page costs: for each sample, for each meter, and for each request on a store of 400 days."""

import random
import tempfile
import time
import tracemalloc
from pathlib import Path

from agent.messages import Hour
from agent.status.routes import answer
from agent.status.server import Request
from agent.status.traces import Traces
from tests.runtime.conftest import Bench

GAUGES = {"power_kw": 40.0, "flow_m3h": 1.0, "supply_c": 75.0, "return_c": 40.0}
READINGS = [
    {name: random.gauss(value, 0.1) for name, value in GAUGES.items()} | {"energy_kwh": 1e6, "volume_m3": 1e4}
    for _ in range(97)
]


def cpu_s(work):
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def peak_kib(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1024


def main():
    for rate_hz in (1, 10, 100):
        samples = 4000 * rate_hz

        def fill(rate_hz=rate_hz, samples=samples):
            traces = Traces(1 / rate_hz)
            for count in range(samples):
                traces.add(count / rate_hz, READINGS[count % len(READINGS)])

        print(f"{rate_hz:3} Hz, six channels: {cpu_s(fill) / samples * 1e6:.1f} µs a sample, {peak_kib(fill):.0f} KiB")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder)).start()
        bench.readings = GAUGES
        bench.run(4000)
        for day in range(400):
            starts_s = range(int(bench.now()) - (day + 1) * 86400, int(bench.now()) - day * 86400, 3600)
            bench.agent.outbox.store.commit(
                hours=[("heat", Hour(at, 1.0, READINGS[at % 97], {}, {})) for at in starts_s]
            )
        for path in ("/page.json", "/metrics", "/meters/heat/hour.json", "/meters/heat/weeks.json"):

            def get(path=path):
                answer(bench.agent.displays.source, Request(path, ""))

            print(f"{path:24} {cpu_s(get) * 1e3:5.1f} ms, {peak_kib(get):.0f} KiB at the peak")


if __name__ == "__main__":
    main()
