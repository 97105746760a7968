"""What the board runs at power-up. Should the firmware ever end, the watchdog restarts the board."""

from firmware_bridge.board import Board
from firmware_bridge.firmware import start

firmware = start(Board(), "bridge.json")
while True:
    firmware.tick()
