"""The peak memory of the agent with 50 meters, and of its learning child on the longest history, for MemoryMax."""

import contextlib
import re
import tempfile
from pathlib import Path

import psutil

from agent.store.retention import KEPT_HOURS
from tests.support.mosquitto import Mosquitto
from tests.support.packaged import MAINS_KEYS, MainJob
from tests.support.processes import COMMAND, wait_for

METERS = 50


def peak_mib(pid):
    with contextlib.suppress(OSError):
        if found := re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) / 1024
    return 0.0  # it has ended


def measure(job, folder):
    keys = f'protocol = "modbus-tcp", port = "{job.ports["tcp"]}", {MAINS_KEYS}'
    more = "".join(f'{{ id = "more-{number}", {keys} }},\n' for number in range(METERS - len(job.ports)))
    job.config.write_text(job.config.read_text().replace("\n]\n", f"\n{more}]\n"))
    job.seed(COMMAND, folder, days=KEPT_HOURS // 24)
    job.leave_the_fit_to_the_agent()
    child_mib = [0.0]
    with job.running(COMMAND, folder / "log") as agent:

        def learned():
            child_mib.extend(peak_mib(child.pid) for child in psutil.Process(agent.pid).children())
            return job.status()["meters"]["heat"]["learning"]["state"] == "ready"

        wait_for(learned, "the baseline", 600)
        return peak_mib(agent.pid), max(child_mib)


def main():
    with tempfile.TemporaryDirectory() as name, contextlib.closing(Mosquitto(Path(name))) as broker:
        folder = Path(name)
        with MainJob(broker.start(), folder / "config.toml", folder / "state") as job:
            agent_mib, child_mib = measure(job, folder)
    print(f"agent with {METERS} meters: {agent_mib:.0f} MiB; child on {KEPT_HOURS // 24} days: {child_mib:.0f} MiB")


if __name__ == "__main__":
    main()
