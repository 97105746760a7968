"""The main job for a packaged command: three simulated meters and a recording in, messages at a broker out."""

import csv
import json
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from agent.config.profile import load_profile
from agent.control import NotRunning, ask
from agent.messages import iso_time
from agent.simulator.mbus_segment import Segment
from agent.simulator.modbus_meter import SimulatedModbusMeter
from agent.simulator.modbus_server import RtuSegment, TcpServer
from agent.simulator.ports import PtyPort, TcpPort
from agent.simulator.substation import Substation
from agent.store.seed import seed_path
from tests.support.mbus import HEAT, heat_meter
from tests.support.processes import free_port, wait_for
from tests.support.schemas import validate
from tests.support.site import payloads

CHECKOUT = Path(__file__).resolve().parents[2]
# The counter is beyond 32 bits in the meter's own unit of Wh.
MAINS = {"power_kw": 41.5, "voltage_l1_v": 231.0, "energy_kwh": 5_000_000_123.0}
MAINS_PROFILE = """function = 3
word_order = "high_first"
[channels]
power_kw = { address = 0, type = "float32" }
voltage_l1_v = { address = 2, type = "float32" }
energy_kwh = { address = 4, type = "uint64", scale = 0.001 }
"""
CONFIG = """meter = [
{{ id = "heat", kind = "heat", protocol = "mbus", port = "{mbus}", address = 1, interval_s = 0.5, {limit} }},
{{ id = "rtu", protocol = "modbus-rtu", port = "{rtu}", {mains} }},
{{ id = "tcp", protocol = "modbus-tcp", port = "{tcp}", {mains} }},
]
gateway = {{ id = "gw", window_s = 1, state_dir = "{state_dir}" }}
mqtt = {{ url = "{url}" }}
status = {{ listen = "127.0.0.1:{page_port}" }}
"""
LIMIT = "timeout_s = 15, limits.supply_c.max = 50, checks.limit.raise_s = 0.2"
MAINS_KEYS = 'kind = "electricity", address = 1, profile = "mains.toml", interval_s = 0.5, timeout_s = 15'


def succeed(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


class MainJob:
    def __init__(self, broker, config, state_dir):
        self.config, self.state_dir, self.page_port = config, state_dir, free_port()
        self._url, self._received = broker.url, broker.subscribe()
        self._ports = ExitStack()

    def __enter__(self):
        profile = self.config.with_name("mains.toml")
        profile.write_text(MAINS_PROFILE)
        rtu, tcp = (SimulatedModbusMeter(load_profile(str(profile)), lambda: MAINS, address=1) for _ in range(2))
        ports = {
            "mbus": PtyPort(Segment([heat_meter()])),
            "rtu": PtyPort(RtuSegment([rtu])),
            "tcp": TcpPort(TcpServer([tcp])),
        }
        self.ports = {name: self._ports.enter_context(port).port for name, port in ports.items()}
        places = {"state_dir": self.state_dir, "url": self._url, "page_port": self.page_port}
        self.config.write_text(CONFIG.format(**self.ports, **places, limit=LIMIT, mains=MAINS_KEYS))
        return self

    def __exit__(self, *_):
        self._ports.close()

    def seed(self, command, folder, days=45, **options):
        end_s = int(time.time() // 86400 * 86400)
        samples = list(Substation(outdoor=True).samples(end_s - days * 86400, end_s, 3600))
        with open(folder / "history.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, ["time", *samples[0].readings])
            writer.writeheader()
            writer.writerows({"time": iso_time(sample.time_s), **sample.readings} for sample in samples)
        succeed(*command, "seed", folder / "history.csv", "--meter", "heat", "--config", self.config, **options)

    def leave_the_fit_to_the_agent(self):
        """Takes the model out of the seed, so that only the learning child can make the baseline ready."""
        path = seed_path(self.state_dir, "heat")
        learned, hours = path.read_text().split("\n", 1)
        state = json.loads(learned)["state"] | {"fit_due": True}
        path.write_text(json.dumps({"state": state, "model": {}}) + "\n" + hours)

    @contextmanager
    def running(self, command, log, **options):
        with log.open("w") as output:
            arguments = [*map(str, command), "run", "--config", self.config]
            process = subprocess.Popen(arguments, stdout=output, stderr=output, cwd="/", **options)
        try:
            wait_for(lambda: process.poll() is not None or self.status(), "the agent to start", 180)
            assert process.poll() is None
            yield process
            process.terminate()
            assert process.wait(60) == 0
            assert "Traceback" not in log.read_text()
        finally:
            process.kill()
            process.wait()
            print(log.read_text())

    def status(self):
        try:
            return ask(self.state_dir, {"op": "status"})
        except NotRunning:
            return None

    def expect_results(self):
        # The kernel is asked about the clock, so samples may wait a window for it.
        for meter, readings in {"heat": HEAT, "rtu": MAINS, "tcp": MAINS}.items():
            aggregate = wait_for(lambda meter=meter: self._sampled(meter), f"an aggregate of {meter}")[-1]
            validate(aggregate)
            figures = {name: gauge["mean"] for name, gauge in aggregate["gauges"].items()}
            figures |= {name: counter["last"] for name, counter in aggregate["counters"].items()}
            assert {name: figures[name] for name in readings} == pytest.approx(readings, rel=1e-9)
        wait_for(lambda: any(flag["code"] == "limit" for flag in payloads(self._received, "flag")), "the limit flag")
        wait_for(lambda: self.status()["meters"]["heat"]["learning"]["state"] == "ready", "the baseline")

    def _sampled(self, meter):
        return [one for one in payloads(self._received, "aggregate") if one["meter"] == meter and one["samples"]]
