"""Time and memory of `central rank` on simulated heat fleets with a year of hours, one meter in twenty faulty.

python -m tests.benchmarks.fleet_scale [--meters 100 1000] [--jobs 2]
"""

import argparse
import contextlib
import itertools
import json
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from agent.central.scope import DAY_S, PERIOD_DAYS
from agent.simulator.fleet import FAULTS, HeatFleet
from agent.simulator.fleet_database import load_fleet
from tests.support.gateway_messages import START_S
from tests.support.processes import COMMAND


def measure(command, out):
    """Wall seconds; CPU seconds and peak resident MiB of the process and its workers together."""
    began, peak, cpu_s = time.monotonic(), 0, {}
    process = psutil.Popen(command, stdout=out, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            cpu_s |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
        time.sleep(0.2)
    assert process.returncode == 0
    return time.monotonic() - began, sum(cpu_s.values()), peak / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, nargs="+", default=(100, 1000))
    parser.add_argument("--jobs", default="2")
    args = parser.parse_args()
    print("meters  wall s  CPU s  CPU ms a meter  MiB  faults found  other findings")
    for count in args.meters:
        faults = dict(zip(range(7, count, 20), itertools.cycle(FAULTS), strict=False))
        fleet = HeatFleet(START_S - 365 * DAY_S, START_S + PERIOD_DAYS * DAY_S, START_S + 7 * DAY_S, faults)
        with tempfile.TemporaryDirectory() as folder:
            url, listing = f"sqlite:///{folder}/fleet.db", Path(folder, "ranking.jsonl")
            load_fleet(url, fleet, count)
            with listing.open("w") as out:
                command = [*COMMAND, "central", "rank", "--db", url, "--jobs", args.jobs, "--json"]
                wall_s, cpu_s, mib = measure(command, out)
            lines = [json.loads(line) for line in listing.read_text().splitlines()]
        assert len(lines) == count
        found = [line for line in lines if line["reasons"] != ["Nothing unusual"]]
        others = [line for line in found if line["meter"] not in map(fleet.name, faults)]
        print(
            f"{count:6}  {wall_s:6.0f}  {cpu_s:5.0f}  {1000 * cpu_s / count:14.0f}  {mib:3.0f}  "
            f"{len(found) - len(others):6} of {len(faults):2}  {len(others):14}",
            flush=True,
        )
        for line in others[:3]:
            print(f"        such as rank {line['rank']}: {line['reasons'][0]}")


if __name__ == "__main__":
    main()
