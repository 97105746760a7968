"""Modbus RTU and TCP: meters are described by the profiles beside this code."""
