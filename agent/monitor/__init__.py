"""One meter's samples in, its aggregates and flags out. No I/O and no clock: time arrives with the samples."""

from agent.monitor.monitor import Monitor

__all__ = ["Monitor"]
