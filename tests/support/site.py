"""A gateway's folder with a simulated Modbus meter, for tests that run the agent as a process."""

import sqlite3
import time
from contextlib import closing

import ujson

from agent.config.profile import load_profile
from agent.control import NotRunning, ask
from agent.errors import WorkError
from agent.simulator.modbus_meter import SimulatedModbusMeter
from agent.simulator.modbus_server import TcpServer
from agent.simulator.ports import TcpPort
from agent.store.database import open_for_reading
from agent.store.tables import read_payloads
from tests.support.processes import wait_for

PROFILE = """
function = 3
word_order = "high_first"
[channels]
supply_c = { address = 0, type = "float32" }
return_c = { address = 2, type = "float32" }
energy_kwh = { address = 4, type = "uint32", scale = 0.001 }
"""
FAST_LIMIT = """
[meter.limits]
supply_c = { max = 120 }
[meter.checks]
limit = { raise_s = 0.2, clear_s = 0.2 }
"""


class Site:
    def __init__(self, folder, spawn):
        self.folder = folder
        self.config = folder / "gateway.toml"
        self.state_dir = folder / "state"
        self.supply_c = 75.0
        self.process = None
        self._spawn = spawn
        self._began_at = time.monotonic()
        (folder / "meter.toml").write_text(PROFILE)
        self.meter = SimulatedModbusMeter(load_profile(str(folder / "meter.toml")), self._readings, address=1)
        self.port = TcpPort(TcpServer([self.meter]))

    def configure(self, url=None, mqtt="", more="", meters=1, gateway="gw", status='listen = "off"'):
        tables = "".join(
            f'[[meter]]\nid = "heat{number or ""}"\nkind = "heat"\nprotocol = "modbus-tcp"\nport = "{self.port.port}"\n'
            f'address = 1\nprofile = "meter.toml"\ninterval_s = {0.1 if number == 0 else 1}\n{FAST_LIMIT}'
            for number in range(meters)
        )
        uplink = f'[mqtt]\nurl = "{url}"\n{mqtt}\n' if url else ""
        head = f'[gateway]\nid = "{gateway}"\nwindow_s = 1\nclock = "trusted"\n[status]\n{status}\n'
        self.config.write_text(f"{head}{uplink}{tables}{more}")
        return self

    def start(self, **options):
        self.process = self._spawn("run", "--config", self.config, **options)
        wait_for(lambda: self.process.poll() is not None or self.status(), "the agent to start")
        assert self.process.poll() is None, self.log()
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log()
        assert "Traceback" not in self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def log(self):
        return self.process.log.read_text()

    def status(self):
        try:
            return ask(self.state_dir, {"op": "status"})
        except NotRunning:
            return None

    def uplink(self):
        return self.status()["uplink"]

    def run_for(self, messages):
        """Waits until the agent has made that many more."""
        target = self.uplink()["last_seq"] + messages
        wait_for(lambda: self.uplink()["last_seq"] >= target, "more messages")

    def stored(self):
        try:
            with closing(open_for_reading(self.state_dir)) as database:
                return [ujson.loads(payload) for payload in read_payloads(database)]
        except (WorkError, sqlite3.Error):
            return []

    def _readings(self):
        energy_kwh = 1000 + 0.02 * (time.monotonic() - self._began_at)
        return {"supply_c": self.supply_c, "return_c": 40.0, "energy_kwh": energy_kwh}


def payloads(received, kind):
    """The payloads of one type among what `Mosquitto.subscribe` has received."""
    return [payload for topic, payload in received() if topic.split("/")[2:3] == [kind]]
