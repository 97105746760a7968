"""Simulated meters, a broker and agent processes, and what /proc says about them."""

import csv
import os
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path

from agent.config.profile import load_profile
from agent.control import NotRunning, ask
from agent.messages import iso_time
from agent.simulator.mbus_meter import SimulatedMeter
from agent.simulator.mbus_segment import Segment
from agent.simulator.modbus_meter import SimulatedModbusMeter
from agent.simulator.modbus_server import TcpServer
from agent.simulator.ports import PtyPort, TcpPort
from agent.simulator.substation import Substation
from tests.support.mosquitto import Mosquitto
from tests.support.processes import COMMAND, free_port, run_command, wait_for

CHANNELS = ("power_kw", "flow_m3h", "supply_c", "return_c", "energy_kwh", "volume_m3")
PROFILE = 'function = 3\nword_order = "high_first"\n[channels]\n' + "".join(
    f'{name} = {{ address = {2 * index}, type = "float32" }}\n' for index, name in enumerate(CHANNELS)
)
HISTORY_DAYS = 120


class Source:
    """A substation that has new values at every poll, which is the most work for the agent."""

    def __init__(self, speed=1.0):
        self.polls = 0
        self.first_poll_at = None
        self._speed = speed
        self._substation = Substation(refresh_s=0.01)
        self._began_s = time.time()
        self._substation.readings(self._began_s)

    def __call__(self):
        self.polls += 1
        self.first_poll_at = self.first_poll_at or time.perf_counter()
        readings = self._substation.readings(self._began_s + (time.time() - self._began_s) * self._speed)
        return {name: readings[name] for name in CHANNELS}


class Process:
    def __init__(self, command, sources):
        self.sources = sources
        self.began_at = time.perf_counter()
        self.popen = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        self._proc = Path(f"/proc/{self.popen.pid}")

    def polls(self):
        return sum(source.polls for source in self.sources)

    def cpu_s(self):
        return time.clock_gettime(~self.popen.pid << 3 | 2)  # Linux's id for another process's CPU clock

    def resident_mib(self):
        return resident_mib(self.popen.pid)

    def written_bytes(self):
        return _field(self._proc / "io", "write_bytes")

    def stop(self):
        self.popen.terminate()
        self.popen.wait()


class Rig(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        (folder / "meter.toml").write_text(PROFILE)
        self.profile = load_profile(str(folder / "meter.toml"))
        self.broker = Mosquitto(folder)
        self.callback(self.broker.close)
        self.broker.start()

    def modbus_port(self, sources):
        meters = [SimulatedModbusMeter(self.profile, source, address=at) for at, source in enumerate(sources, 1)]
        return self.enter_context(TcpPort(TcpServer(meters)))

    def modbus_meters(self, sources, interval_s):
        """[[meter]] keys for meters behind one port."""
        keys = f'protocol = "modbus-tcp"\nport = "{self.modbus_port(sources).port}"\nprofile = "meter.toml"'
        return [f"{keys}\naddress = {at}\ninterval_s = {interval_s}" for at in range(1, len(sources) + 1)]

    def mbus_meter(self, source):
        port = self.enter_context(PtyPort(Segment([SimulatedMeter(address=1, kind="heat", source=source)])))
        return [f'protocol = "mbus"\nport = "{port.port}"\naddress = 1\ninterval_s = 1']

    def configure(self, name, meters, url=None, mqtt="", window_s=3600, learned=True):
        config = self.folder / f"{name}.toml"
        page_port = free_port()
        config.write_text(
            f'[gateway]\nid = "{name}"\nstate_dir = "{name}"\nclock = "trusted"\ntimezone = "Europe/Stockholm"\n'
            f'window_s = {window_s}\n[status]\nlisten = "127.0.0.1:{page_port}"\n'
            f'[mqtt]\nurl = "{url or self.broker.url}"\n{mqtt}\n[outdoor]\nregion = "north"\n'
            + "".join(f'[[meter]]\nid = "heat{n}"\nkind = "heat"\n{keys}\n' for n, keys in enumerate(meters))
        )
        if learned:
            self._seed(config, len(meters))
        return config, f"http://127.0.0.1:{page_port}"

    def start(self, command, sources):
        process = Process([*map(str, command)], sources)
        self.callback(process.stop)
        wait_for(lambda: all(source.polls for source in sources), "the first samples")
        return process

    def agent(self, name, meters, sources, command=(*COMMAND, "run", "--config"), **options):
        """A running agent whose page has been visited, and whose baselines are learned unless `learned=False`."""
        config, page = self.configure(name, meters, **options)
        self.broker.publish("substations/weather/north", {"time": iso_time(time.time()), "outdoor_c": 0}, "-r")
        process = self.start([*command, config], sources)
        status = wait_for(lambda: self._connected(name), "the uplink")
        states = {meter["learning"]["state"] for meter in status["meters"].values()}
        assert states == {"ready"} or not options.get("learned", True), states
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for path in ("/", "/status.json", "/metrics"):
            opener.open(page + path).read()
        return process

    def _connected(self, name):
        try:
            status = ask(self.folder / name, {"op": "status"})
        except NotRunning:
            return None
        return status if status["uplink"]["connected"] else None

    def _seed(self, config, meters):
        history = self.folder / "history.csv"
        if not history.exists():
            end_s = time.time() // 3600 * 3600
            with history.open("w", newline="") as file:
                writer = csv.DictWriter(file, ["time", *CHANNELS, "outdoor_c"], extrasaction="ignore")
                writer.writeheader()
                for sample in Substation(outdoor=True).samples(end_s - HISTORY_DAYS * 86400, end_s, 3600):
                    writer.writerow({"time": iso_time(sample.time_s), **sample.readings})
        run_command("seed", history, "--config", config, "--meter", "heat0", check=True)
        seed = config.with_suffix("") / "seed-heat0.jsonl"
        for number in range(1, meters):
            os.link(seed, seed.with_name(f"seed-heat{number}.jsonl"))


def script(name):
    return sys.executable, str(Path(__file__).with_name(name))


def resident_mib(pid):
    return _field(Path(f"/proc/{pid}/status"), "VmRSS") / 1024


def _field(path, name):
    return next(int(line.split()[1]) for line in path.read_text().splitlines() if line.startswith(f"{name}:"))
