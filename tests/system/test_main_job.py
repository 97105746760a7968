"""Real telegrams and recordings in, through the agent's process, to mosquitto_sub."""

import csv
import json
import time

import numpy as np
import pytest

from agent.config.profile import load_profile
from agent.messages import parse_time
from agent.simulator.mbus_meter import SimulatedMeter
from agent.simulator.mbus_segment import Segment
from agent.simulator.modbus_meter import SimulatedModbusMeter
from agent.simulator.modbus_server import TcpServer
from agent.simulator.ports import PtyPort, TcpPort
from tests.support.processes import wait_for
from tests.support.schemas import validate
from tests.support.site import payloads

GAUGES = ("power_kw", "flow_m3h", "supply_c", "return_c")
PROFILE = """function = 3
word_order = "high_first"
[channels]
power_kw = { address = 0, type = "float32" }
flow_m3h = { address = 2, type = "float32" }
supply_c = { address = 4, type = "float32" }
return_c = { address = 6, type = "float32" }
volume_m3 = { address = 8, type = "uint32", scale = 0.01 }
"""
CONFIG = """[gateway]
id = "gw-0417"
window_s = 2
[mqtt]
url = "{url}"
[status]
listen = "off"
[[meter]]
id = "kamstrup"
kind = "heat"
protocol = "mbus"
port = "{pty}"
address = 1
interval_s = 0.5
[meter.limits]
supply_c = {{ max = 90 }}
[[meter]]
id = "tartu"
kind = "heat"
protocol = "modbus-tcp"
port = "{tcp}"
address = 1
profile = "tartu.toml"
interval_s = 0.1
timeout_s = 15
"""


def test_both_buses_reach_the_broker_with_the_right_figures(shared, broker, spawn, tmp_path):
    telegrams = map(json.loads, (shared / "data/mbus/telegrams.jsonl").read_text().splitlines())
    telegram = next(t for t in telegrams if t["name"].endswith("kamstrup_multical_601"))
    with open(shared / "data/recordings/heat-tartu-10045.csv") as file:
        rows = [{name: float(row[name]) for name in (*GAUGES, "volume_m3")} for row in list(csv.DictReader(file))[:900]]
    served_s = []

    def next_row():
        served_s.append(time.time())
        return rows[len(served_s) - 1]

    (tmp_path / "tartu.toml").write_text(PROFILE)
    modbus = SimulatedModbusMeter(load_profile(str(tmp_path / "tartu.toml")), next_row, address=1)
    mbus = SimulatedMeter(address=1, telegrams=[bytes.fromhex(telegram["hex"])])
    received = broker.subscribe()

    def aggregates(meter):
        return [message for message in payloads(received, "aggregate") if message["meter"] == meter]

    with PtyPort(Segment([mbus])) as pty, TcpPort(TcpServer([modbus])) as tcp:
        (tmp_path / "gateway.toml").write_text(CONFIG.format(url=broker.url, pty=pty.port, tcp=tcp.port))
        agent = spawn("run", "--config", tmp_path / "gateway.toml")
        wait_for(lambda: any("limit:supply_c" in m["flags"] for m in aggregates("kamstrup")), "the limit flag")
        agent.terminate()
        assert agent.wait(60) == 0

    messages = payloads(received, "aggregate") + payloads(received, "flag")
    for message in messages:
        validate(message)
    assert sorted({m["seq"] for m in messages}) == list(range(1, max(m["seq"] for m in messages) + 1))
    flag = next(flag for flag in payloads(received, "flag") if flag["code"] == "limit")
    assert (flag["meter"], flag["limit"], flag["value"]) == ("kamstrup", 90, telegram["expect"]["supply_c"])

    last = [m for m in aggregates("kamstrup") if m["samples"]][-1]
    figures = {name: g["mean"] for name, g in last["gauges"].items()} | {
        n: c["last"] for n, c in last["counters"].items()
    }
    assert figures == pytest.approx(telegram["expect"])
    assert last["serial"] == telegram["id"]

    # Each poll takes the next row, so a window's sample count says which rows it holds.
    first = 0
    windows = [m for m in aggregates("tartu") if m["samples"]]
    assert len(windows) >= 2
    for window in windows:
        end = first + window["samples"]
        if window["samples"] >= 10:
            start_s = parse_time(window["start"])
            weights = np.diff([start_s if first else served_s[0], *served_s[first + 1 : end], start_s + 2])
            for name in GAUGES:
                values = np.array([row[name] for row in rows[first:end]])
                mean = np.average(values, weights=weights)
                std = np.sqrt(np.average((values - mean) ** 2, weights=weights))
                gauge = window["gauges"][name]
                assert (gauge["min"], gauge["max"]) == pytest.approx((values.min(), values.max()), rel=1e-5)
                # The meter's and the agent's times of a sample differ by the scheduler's delays.
                assert (gauge["mean"], gauge["std"]) == pytest.approx((mean, std), abs=0.06 * np.ptp(values))
        first = end
    grown = sum(window["counters"]["volume_m3"].get("delta", 0) for window in windows)
    assert grown == pytest.approx(rows[first - 1]["volume_m3"] - rows[0]["volume_m3"])
