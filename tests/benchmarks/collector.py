"""How fast one collector process stores a fleet's hourly burst: python -m tests.benchmarks.collector

The burst waits in a real mosquitto, one aggregate and one status from each gateway, and PostgreSQL runs with its
default, durable settings. The first hour also registers every gateway and meter.
"""

import argparse
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from agent.central.database import open_database
from tests.support.gateway_messages import StandInGateway, aggregate, status
from tests.support.mosquitto import Mosquitto
from tests.support.postgres import Postgres, query
from tests.support.processes import COMMAND, wait_for

BROKER_SETTINGS = "allow_anonymous true\nmax_queued_messages 1000000"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gateways", type=int, default=20_000)
    parser.add_argument("--sqlite", action="store_true", help="instead of PostgreSQL")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        broker = Mosquitto(Path(folder), BROKER_SETTINGS)
        postgres = None if args.sqlite else Postgres(durable=True)
        try:
            url = postgres.start().new_database() if postgres else f"sqlite:///{folder}/fleet.db"
            measure(broker.start(), url, args.gateways)
        finally:
            broker.close()
            if postgres:
                postgres.close()


def measure(broker, url, gateways):
    engine = open_database(url, create=True)
    log = broker.folder / "collector.log"
    with log.open("w") as output:
        process = subprocess.Popen([*COMMAND, "central", "collect", "--db", url, "--mqtt", broker.url], stderr=output)
    try:
        wait_for(lambda: "collecting from" in log.read_text(), "the collector")
        for hour in (1, 2):
            process.send_signal(signal.SIGSTOP)  # publishing would take one of the cores
            publish_burst(broker, gateways, hour)
            last = f"SELECT 1 FROM streams WHERE gateway = 'gw-{gateways - 1}' AND sent_seq = {hour}"
            started_s, used_s = time.monotonic(), cpu_time_s(process)
            process.send_signal(signal.SIGCONT)
            wait_for(lambda last=last: query(engine, last), "the burst", timeout_s=600)
            wall_s, cpu_s = time.monotonic() - started_s, cpu_time_s(process) - used_s
            assert query(engine, "SELECT count(*) FROM windows") == [(hour * gateways,)]
            print(
                f"hour {hour}: {gateways} aggregates and as many statuses in {wall_s:.1f} s, "
                f"{gateways / wall_s:.0f} aggregates a second; {gateways / cpu_s:.0f} a second of the collector's CPU"
            )
            wait_until_idle(process)
    finally:
        process.kill()
        process.wait()
        engine.dispose()


def publish_burst(broker, gateways, hour):
    fleet = StandInGateway(broker)
    for first in range(0, gateways, 2000):
        names = [f"gw-{number}" for number in range(first, min(first + 2000, gateways))]
        fleet.send(*(message for name in names for message in (aggregate(hour, name), status(hour, gateway=name))))
    fleet.close()


def cpu_time_s(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def wait_until_idle(process):
    """After a burst the collector reads the retained statuses again, which is not part of the next burst."""
    used_s = 0
    while cpu_time_s(process) - used_s > 0.1:
        used_s = cpu_time_s(process)
        time.sleep(3)


if __name__ == "__main__":
    main()
