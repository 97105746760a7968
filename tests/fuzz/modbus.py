"""Modbus: a byte for the profile, one for the transport, then the answers, each as its length and its PDU.

The answers get their header or CRC here. After the last, the rest of the input is on the line as it is.
"""

import contextlib
import functools
import struct
from unittest import mock

from agent.buses.bus import ReadError
from agent.buses.line import Line
from agent.buses.modbus import framing, master
from agent.buses.modbus.plausible import judge
from agent.buses.modbus.reader import Reader
from agent.config.modbus import ModbusOptions
from agent.config.profile import load_profile, shipped_names
from agent.simulator.modbus_meter import SimulatedModbusMeter
from tests.fuzz.mutations import mutate_bytes
from tests.fuzz.soundness import check_samples
from tests.support.modbus import READINGS

POLLS = 3
PROTOCOLS = ("modbus-tcp", "modbus-rtu")
WORDS = (b"\0\0", b"\xff\xff", b"\x7f\xff", b"\x80\0", b"\x7f\x80", b"\x7f\x7f", b"\x5e\0", b"\xde\0", b"\0\x0c")


class ScriptedLine(Line):
    """Also the master's clock, so that time-outs take no time."""

    def __init__(self, protocol, answer):
        super().__init__("tcp://127.0.0.1:1")
        self.protocol, self.answer = protocol, answer
        self.now_s, self.waiting = 0.0, b""

    def write(self, frame):
        tcp = self.protocol == "modbus-tcp"
        pdu, noise = self.answer(frame[7:] if tcp else frame[1:-2])
        if pdu:
            self.waiting += framing.tcp_frame(pdu, 1, int.from_bytes(frame[:2])) if tcp else framing.rtu_frame(pdu, 1)
        self.waiting += noise

    def read(self, timeout_s):
        data, self.waiting = self.waiting[:64], self.waiting[64:]
        self.sleep(0.001 if data else max(timeout_s, 0) + 0.001)
        return data

    def sleep(self, seconds):
        self.now_s += seconds


@functools.cache
def profiles():
    return [load_profile(name) for name in shipped_names()]


def seeds():
    return [_conversation(number) for number in range(len(profiles()))]


def mutate(data, random):
    if len(data) < 8 or random.random() < 0.3:
        return mutate_bytes(data, random)
    place = random.randrange(2, len(data) - 2)  # the lengths stay
    return data[:place] + random.choice((*WORDS, random.randbytes(2))) + data[place + 2 :]


def check(data):
    if len(data) < 2:
        return
    profile, rest = profiles()[data[0] % len(profiles())], data[2:]

    def answer(request):
        nonlocal rest
        if not rest or not 0 < rest[0] < len(rest):
            noise, rest = rest[1:], b""
            return b"", noise
        pdu, rest = rest[1 : 1 + rest[0]], rest[1 + rest[0] :]
        return pdu, b""

    samples = _poll(profile, PROTOCOLS[data[1] % 2], answer)
    for sample in samples:
        judge(profile.kinds[0], sample.readings)
    check_samples(samples, profile.kinds[0])


def _poll(profile, protocol, answer):
    line, bus = ScriptedLine(protocol, answer), master.make_master("unused", protocol)
    bus.line = line
    reader, samples = Reader(bus, ModbusOptions(1, profile)), []
    with mock.patch.multiple(master, time=line, monotonic=lambda: line.now_s):
        for _ in range(POLLS):
            with contextlib.suppress(ReadError):
                samples.append(reader.read())
    return samples


def _conversation(number):
    device, parts = SimulatedModbusMeter(profiles()[number], lambda: READINGS, 1), [bytes((number, number))]

    def answer(request):
        pdu = device.answer(request)
        parts.append(struct.pack("B", len(pdu)) + pdu)
        return pdu, b""

    assert len(_poll(profiles()[number], PROTOCOLS[number % 2], answer)) == POLLS
    return b"".join(parts)
