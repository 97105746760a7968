"""Rations the requests to a battery meter."""

import time
from collections.abc import Callable

_BANKED_REQUESTS = 3.0


class Budget:
    """A readout that has begun may overdraw it, with retries and further telegrams; later ones then wait."""

    def __init__(self, requests_per_day: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_second = requests_per_day / 86400
        self._clock = clock
        self._credit = _BANKED_REQUESTS
        self._credited_s = clock()

    def wait_s(self) -> float:
        """How long until the next readout may begin."""
        now = self._clock()
        self._credit = min(self._credit + (now - self._credited_s) * self._per_second, _BANKED_REQUESTS)
        self._credited_s = now
        return max(0.0, (0.5 - self._credit) / self._per_second)  # half a request spares a poll that is a bit early

    def spend(self) -> None:
        self._credit -= 1
