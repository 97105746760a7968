"""Modbus meters for tests, made through the real configuration."""

from contextlib import closing, contextmanager
from pathlib import Path

from agent.buses.bus import make_bus
from agent.config import parse_config
from agent.simulator.modbus_meter import ModbusDevice
from agent.simulator.modbus_server import RtuSegment, TcpServer
from agent.simulator.ports import PtyPort, TcpPort

TRANSPORTS = {
    "tcp": ("modbus-tcp", TcpPort, TcpServer),
    "rtu": ("modbus-rtu", PtyPort, RtuSegment),
    "rtu-over-tcp": ("modbus-rtu", TcpPort, RtuSegment),
}
PATIENT_S = 15  # a time-out that no loaded machine reaches
READINGS = {
    "power_kw": 41.2,
    "flow_m3h": 1.26,
    "supply_c": 75.3,
    "return_c": 46.6,
    "delta_t_k": 28.7,
    "energy_kwh": 37351.0,
    "volume_m3": 1234.56,
    "outdoor_c": -3.4,
    "frequency_hz": 50.1,
    "power_factor": 0.93,
    **{f"voltage_l{phase}_v": 230.1 for phase in (1, 2, 3)},
    **{f"current_l{phase}_a": 64.2 for phase in (1, 2, 3)},
}


def modbus_meters(port, protocol, *tables):
    usual = {"kind": "heat", "protocol": protocol, "port": port, "timeout_s": PATIENT_S, "baud": 115200}
    meters = [{"id": f"m{number}", "address": number, **usual, **table} for number, table in enumerate(tables, 1)]
    return parse_config({"gateway": {"id": "gw"}, "meter": meters}, Path("agent.toml")).meters


def device_with(words, function=3, address=1):
    """`words` maps an address to hex digits, which fill the registers from there on."""
    device = ModbusDevice(address)
    for start, digits in words.items():
        device.store(function, start, bytes.fromhex(digits))
    return device


class Rig:
    def __init__(self, server, port, meters, bus):
        self.server, self.port, self.meters, self.bus = server, port, meters, bus

    def read(self, index=0):
        return self.bus.read(self.meters[index])

    def asked(self):
        """The address and count of each request since the last call."""
        requests = [(int.from_bytes(pdu[1:3]), int.from_bytes(pdu[3:5])) for _, pdu in self.server.requests]
        self.server.requests.clear()
        return requests


@contextmanager
def rig(transport, devices, *tables):
    """A real bus to simulated devices, with a meter for each table."""
    protocol, make_port, make_server = TRANSPORTS[transport]
    server = make_server(devices)
    with make_port(server) as port:
        meters = modbus_meters(port.port, protocol, *tables)
        with closing(make_bus(meters)) as bus:
            yield Rig(server, port, meters, bus)
