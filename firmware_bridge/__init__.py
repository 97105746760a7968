"""MicroPython firmware that samples extra sensors beside the gateway."""
