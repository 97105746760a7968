"""The unchanged firmware on MicroPython, through a pseudo-terminal and the agent, to a broker."""

import os
import subprocess
import tty

import pytest

from tests.support.micropython import micropython, stage_firmware
from tests.support.processes import wait_for

CONFIG = """
[gateway]
id = "gw"
window_s = 1
clock = "trusted"
[mqtt]
url = "{url}"
[status]
listen = "off"
[[meter]]
id = "board"
kind = "heat"
protocol = "bridge"
port = "{port}"
[meter.checks]
noise = {{ raise_s = 2 }}
"""


@pytest.fixture
def terminal():
    board_end, gateway_end = os.openpty()
    tty.setraw(gateway_end)
    yield board_end, os.ttyname(gateway_end)
    os.close(board_end)
    os.close(gateway_end)


def test_an_hour_in_128_kb_and_then_a_noise_flag_at_the_broker(tmp_path, broker, spawn, terminal):
    board_end, port = terminal
    flash = stage_firmware(tmp_path / "flash")
    options = micropython("main.py", path=[flash], heap="128k")
    received = broker.subscribe("substations/gw/+/board")
    (tmp_path / "agent.toml").write_text(CONFIG.format(url=broker.url, port=port))
    agent = spawn("run", "--config", tmp_path / "agent.toml")
    wait_for(lambda: "No line from the bridge" in agent.log.read_text(), "the agent to listen")

    def noise_flags():
        assert board.poll() is None, board.stderr.read()
        return [message for _, message in received() if message.get("code") == "noise"]

    with subprocess.Popen(**options, cwd=flash, stdout=board_end, stderr=subprocess.PIPE) as board:
        try:
            heap_bytes = [int(board.stderr.readline()) for _ in range(6)]  # the hour is over
            (flag,) = wait_for(noise_flags, "the flag")
        finally:
            board.kill()

    print("heap in use:", heap_bytes)
    assert max(heap_bytes) - min(heap_bytes) < 1024
    assert (flag["channel"], flag["state"]) == ("return_c", "raised")
    assert flag["value"] == pytest.approx(3 / 3**0.5, rel=0.2)  # uniform within ±3 K
    aggregates = [message for _, message in received() if message["type"] == "aggregate" and message["samples"]]
    assert aggregates[0]["gauges"]["return_c"]["noise"] < 0.1
    for aggregate in aggregates:
        gauges = aggregate["gauges"]
        assert gauges["supply_c"]["mean"] == pytest.approx(80, abs=0.05)
        assert gauges["flow_m3h"]["mean"] == pytest.approx(7.2, rel=1e-3)
    assert 7.2 <= aggregates[-1]["counters"]["volume_m3"]["last"] < 8.4
