"""A simulated substation behind real M-Bus and Modbus servers."""
