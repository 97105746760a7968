"""The yardstick: pymodbus polls six floats ten times a second, and nothing else happens. Takes the port number."""

import sys
import time

from pymodbus.client import ModbusTcpClient

client = ModbusTcpClient("127.0.0.1", port=int(sys.argv[1]))
due = time.monotonic()
while True:
    registers = client.read_holding_registers(0, count=12, device_id=1).registers
    client.convert_from_registers(registers, client.DATATYPE.FLOAT32)
    due += 0.1
    time.sleep(max(0, due - time.monotonic()))
