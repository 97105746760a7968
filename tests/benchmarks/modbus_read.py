"""CPU for one readout of six floats over Modbus TCP, beside pymodbus's own client reading the same registers."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

from pymodbus.client import ModbusTcpClient

from agent.buses.bus import make_bus
from agent.config.profile import load_profile
from agent.simulator.modbus_meter import SimulatedModbusMeter
from agent.simulator.modbus_server import TcpServer
from agent.simulator.ports import TcpPort
from tests.support.modbus import READINGS, modbus_meters

CHANNELS = ("power_kw", "flow_m3h", "supply_c", "return_c", "energy_kwh", "volume_m3")
POLLS = 3000
ROUNDS = 3


def changing_readings():
    """Every value differs at every poll, which is the decoder's worst case."""
    return {name: READINGS[name] + time.perf_counter() % 0.01 * 1000 for name in CHANNELS}


def cpu_us(poll):
    """The polling thread's, and that of the server's thread in this process."""
    own_s, all_s = time.thread_time(), time.process_time()
    for _ in range(POLLS):
        poll()
    own_s, all_s = time.thread_time() - own_s, time.process_time() - all_s
    return own_s / POLLS * 1e6, (all_s - own_s) / POLLS * 1e6


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "six.toml")
        lines = (f'channels.{name} = {{ address = {2 * n}, type = "float32" }}' for n, name in enumerate(CHANNELS))
        path.write_text("\n".join(lines))
        with TcpPort(TcpServer([SimulatedModbusMeter(load_profile(str(path)), changing_readings)])) as port:
            meters = modbus_meters(port.port, "modbus-tcp", {"profile": str(path)})
            with closing(make_bus(meters)) as bus, ModbusTcpClient("127.0.0.1", port=port.number) as client:

                def bare():
                    registers = client.read_holding_registers(0, count=12).registers
                    client.convert_from_registers(registers, client.DATATYPE.FLOAT32)

                rounds = [(cpu_us(lambda: bus.read(meters[0])), cpu_us(bare)) for _ in range(ROUNDS)]
    (agent_us, server_us), (bare_us, _) = map(min, zip(*rounds, strict=True))
    print(f"readout {agent_us:.0f} µs, pymodbus client {bare_us:.0f} µs, ratio {agent_us / bare_us:.2f}")
    print(f"simulator {server_us:.0f} µs a poll")


if __name__ == "__main__":
    main()
