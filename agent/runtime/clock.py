"""The machine's clocks, and whether its wall clock can be believed."""

import contextlib
import os
import time
from typing import Protocol

EARLIEST_TRUE_S = 1767225600  # 2026-01-01, before this program existed
_TIMESYNCD_FOLDER = "/run/systemd/timesync"
_TIME_SERVICES = ("systemd-timesyn", "chronyd", "ntpd")
_TIME_ERROR = 5  # adjtimex's answer while nothing disciplines the clock


class Clock(Protocol):
    speed: float  # of both clocks, against real time

    def monotonic(self) -> float: ...

    def now(self) -> float:
        """Seconds since 1970, UTC."""

    def synchronised(self) -> bool: ...

    def has_time_service(self) -> bool: ...


class SystemClock:
    speed = 1.0

    def __init__(self, trusted: bool = False) -> None:
        self._trusted = trusted

    def monotonic(self) -> float:
        return time.monotonic()

    def now(self) -> float:
        return time.time()

    def synchronised(self) -> bool:
        return self.now() >= EARLIEST_TRUE_S and (self._trusted or _kernel_is_synchronised())

    def has_time_service(self) -> bool:
        if os.path.isdir(_TIMESYNCD_FOLDER):
            return True
        with contextlib.suppress(OSError):
            for process in filter(str.isdigit, os.listdir("/proc")):
                with contextlib.suppress(OSError), open(f"/proc/{process}/comm", errors="replace") as name:
                    if name.read().strip() in _TIME_SERVICES:
                        return True
        return False


class FastClock:
    """Runs `speed` times as fast as real time, from `start_s`."""

    def __init__(self, start_s: float, speed: float) -> None:
        self.speed = speed
        self._start_s = start_s
        self._began_at = time.monotonic()

    def monotonic(self) -> float:
        return (time.monotonic() - self._began_at) * self.speed

    def now(self) -> float:
        return self._start_s + self.monotonic()

    def synchronised(self) -> bool:
        return True

    def has_time_service(self) -> bool:
        return False


def _kernel_is_synchronised() -> bool:
    """Every time service reports to the kernel, so one question covers them all."""
    try:
        import ctypes

        state = ctypes.CDLL(None).ntp_adjtime(ctypes.create_string_buffer(512))  # all zero: only reads
    except (ImportError, OSError, AttributeError):
        state = -1
    return os.path.exists(f"{_TIMESYNCD_FOLDER}/synchronized") if state < 0 else bool(state != _TIME_ERROR)
