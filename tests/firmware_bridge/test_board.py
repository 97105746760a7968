"""The real pin layer on MicroPython, over a stand-in for `machine`."""

import json
import subprocess

import pytest

from agent.buses.bridge.decoder import Decoder
from tests.support.micropython import micropython, run_micropython

PRELUDE = "import machine, micropython, sys\nfrom firmware_bridge.board import Board\nboard = Board()\n"


def test_writing_does_not_block_when_nobody_reads():
    script = PRELUDE + "while board.write(b'x' * 100, 0): pass\nsys.exit(7)"
    with subprocess.Popen(**micropython("-c", script), stdout=subprocess.PIPE) as process:
        try:
            assert process.wait(60) == 7
            assert len(process.stdout.read()) >= 4096
        finally:
            process.kill()


def test_a_busy_uart_takes_nothing():
    script = """
board.use_uart(0, 0, 115200)
uart = machine.UART.last
taken = [board.write(b'ab' * 20, 0), board.write(b'ab' * 20, 32)]
uart.idle = False
print(taken, board.write(b'c', 0), uart.sent == b'ab' * 20)
"""
    assert run_micropython("-c", PRELUDE + script) == "[32, 8] 0 True\n"


def test_the_interrupt_allocates_nothing():
    script = """
from firmware_bridge.pulses import Pulses
pulses = Pulses(15, 1.0, 0)
level = board.contact(15, pulses.on_edge)
pulses.drain(level(), board.ticks_us(), 0)
pin = machine.Pin.last
micropython.heap_lock()
for edge in range(200):
    pin.level = edge % 2
    pin.handler(pin)
micropython.heap_unlock()
pulses.drain(level(), board.ticks_us(), 1000000)
print(pulses.count)
"""
    assert run_micropython("-c", PRELUDE + script) == "32\n"  # as many as the ring holds


@pytest.mark.parametrize(("keys", "problem"), [({"pin": 5}, "doesn't have ADC"), ({"pim": 26}, "t.pin: is missing")])
def test_a_wrong_configuration_is_sent_to_the_gateway(tmp_path, keys, problem):
    path = tmp_path / "bridge.json"
    path.write_text(json.dumps({"channels": {"t": {"type": "pt1000", "series_ohm": 1000, **keys}}}))
    script = f"""
from firmware_bridge.firmware import start
now = [0]
board.ticks_us = lambda: now[0]
board.sleep_us = lambda duration_us: now.append(now.pop() + duration_us)
firmware = start(board, {str(path)!r})
for _ in range(150):
    firmware.tick()
assert machine.WDT.last.feeds == 1
"""
    decoder = Decoder()
    assert decoder.feed(run_micropython("-c", PRELUDE + script).encode()) == []
    assert problem in decoder.problem
