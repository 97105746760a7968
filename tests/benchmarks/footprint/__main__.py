"""Measures the agent's footprint: `python -m tests.benchmarks.footprint [PART...]`, about ten minutes in all."""

import compileall
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ujson

import agent
from tests.benchmarks.footprint.rig import CHANNELS, Rig, Source, script
from tests.support.processes import COMMAND, run_command, wait_for
from tests.support.relay import Relay

WARM_UP_S = 10
MEASURE_S = 60


def measure(*processes, seconds=MEASURE_S):
    """Each one's CPU seconds and polls, over the same stretch of time."""
    time.sleep(WARM_UP_S)
    before = [(process.cpu_s(), process.polls()) for process in processes]
    time.sleep(seconds)
    return [(p.cpu_s() - cpu_s, p.polls() - polls) for p, (cpu_s, polls) in zip(processes, before, strict=True)]


def paced(rig):
    fast, bare, slow, mbus = ([Source()] for _ in range(4))
    processes = (
        rig.agent("fast", rig.modbus_meters(fast, 0.1), fast),
        rig.start([*script("bare_loop.py"), rig.modbus_port(bare).number], bare),
        rig.agent("idle", rig.modbus_meters(slow, 60), slow),
        rig.agent("mbus", rig.mbus_meter(mbus[0]), mbus),
    )
    costs = measure(*processes)
    agent_us, bare_us = (1e6 * cpu_s / polls for cpu_s, polls in costs[:2])
    yield f"CPU a poll at 10 Hz: {agent_us:.0f} µs, {agent_us / bare_us:.2f} × the bare loop's {bare_us:.0f} µs"
    memory = [f"{process.resident_mib():.1f} MiB" for process in processes]
    yield f"Resident: {memory[0]}; with M-Bus alone {memory[3]}; the bare loop {memory[1]}"
    yield f"Idle CPU, one poll a minute: {100 * costs[2][0] / MEASURE_S:.3f} % of a core"


class SteadySource(Source):
    """Cheap enough that the simulator, on the same machine, is not the limit."""

    def __call__(self):
        self.polls += 1
        ripple = self.polls % 7 / 100
        values = (40 + ripple, 1 + ripple / 40, 75 + ripple, 40 + ripple, self.polls / 9000, self.polls / 360000)
        return dict(zip(CHANNELS, values, strict=True))


def sustained(rig):
    ports = [[SteadySource() for _ in range(10)] for _ in range(3)]
    meters = [keys for sources in ports for keys in rig.modbus_meters(sources, 0.01)]
    process = rig.agent("busy", meters, [source for sources in ports for source in sources], window_s=10)
    [(cpu_s, polls)] = measure(process, seconds=30)
    process.stop()
    served = process.polls()
    time.sleep(10)  # so that a restart closes the last window
    for source in process.sources:
        source.polls = 0
    rig.start([*COMMAND, "run", "--config", rig.folder / "busy.toml"], process.sources).stop()
    lines = run_command("export", "--config", rig.folder / "busy.toml", "--json").stdout.splitlines()
    counted = sum(ujson.loads(line).get("samples", 0) for line in lines)
    yield f"Sustained, 30 meters at 100 Hz: {polls / 30:.0f} samples a second on {100 * cpu_s / 30:.0f} % of a core"
    yield f"  {served} polls answered, {counted} samples in aggregates"


def start(rig):
    source = Source()
    config, _ = rig.configure("start", rig.modbus_meters([source], 1))
    times_s = []
    for _ in range(6):
        source.polls, source.first_poll_at = 0, None
        process = rig.start([*COMMAND, "run", "--config", config], [source])
        times_s.append(source.first_poll_at - process.began_at)
        process.stop()
    yield f"Start to first sample: {statistics.median(times_s[1:]):.2f} s"


def hourly(rig):
    speed, hours = 60, 2
    sources = [Source(speed)]
    received = rig.broker.subscribe("substations/hourly/aggregate/#")
    with Relay(rig.broker.port) as relay:
        command, keepalive = (*script("fast_agent.py"), speed), f"keepalive_s = {300 // speed}"
        process = rig.agent("hourly", rig.modbus_meters(sources, 1), sources, command, url=relay.url, mqtt=keepalive)
        time.sleep(WARM_UP_S)
        written, relayed, aggregates = process.written_bytes(), relay.bytes_relayed, len(received())
        time.sleep(hours * 3600 / speed)
        written, relayed = process.written_bytes() - written, relay.bytes_relayed - relayed
        wait_for(lambda: len(received()) >= aggregates + hours)
        process.stop()
    yield f"Disk writes at 1 Hz: {written / hours / 1e6:.2f} MB an hour"
    yield f"Uplink, both ways: {relayed / hours / 1e3:.1f} kB an hour"


def scaling(rig):
    groups = [[Source() for _ in range(count)] for count in (5, 50)]
    processes = [rig.agent(f"site{len(sources)}", rig.modbus_meters(sources, 1), sources) for sources in groups]
    few_us, many_us = (1e6 * cpu_s / polls for cpu_s, polls in measure(*processes))
    few_mib, many_mib = (process.resident_mib() for process in processes)
    yield f"CPU a poll with 50 meters: {many_us:.0f} µs, {many_us / few_us:.2f} × that with 5"
    yield f"Memory for each further meter: {(many_mib - few_mib) / 45:.2f} MiB"


def year(rig):
    config, _ = rig.configure("year", rig.modbus_meters([Source()], 1200), learned=False)
    command = [sys.executable, "-m", "tests.benchmarks.footprint.year", config]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    months = [line.split() for line in output.splitlines()]
    for days, resident, store_mb in (months[2], months[5], months[11], months[13], months[14]):
        yield f"After {days} simulated days: {float(resident):.1f} MiB resident, a store of {store_mb} MB"


PARTS = {part.__name__: part for part in (paced, sustained, start, hourly, scaling, year)}

if __name__ == "__main__":
    compileall.compile_dir(agent.__path__[0], quiet=1)  # as an installation has; compiling at start leaves garbage
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
            for line in PARTS[name](rig):
                print(line, flush=True)
