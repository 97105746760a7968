"""One pulse input: edges in, debounced counts out."""

from array import array

from firmware_bridge.ticks import MASK, ticks_between

RING_EDGES = 64
CLOSED = 0  # the contact pulls the pin to ground


class Pulses:
    """A level counts once it has held for `debounce_us`, and each closing is a pulse.

    Each excursion shorter than that is a bounce. Healthy contacts bounce as they switch. A burst that ends
    at the level where it began is also a glitch: the mark of a bad splice or of interference.
    """

    def __init__(self, pin: int, per_pulse: float, debounce_us: int) -> None:
        self.pin = pin
        self._per_pulse = per_pulse
        self._debounce_us = debounce_us
        self.count = self.bounces = self.glitches = 0
        # Only the interrupt moves the head and only the main loop the tail, so neither needs a lock.
        self._ring = array("i", bytes(4 * RING_EDGES))
        self._head = self._tail = 0
        self._level = self._settled = -1  # unknown: a contact that is closed at power-up is no pulse
        self._burst = 0  # edges since the level last settled
        self._edge_us = 0  # this and the following count from power-up
        self._pulse_us: int | None = None
        self._timed_us = self._timed_count = 0  # the last pulse that a period was worked out to
        self._period_us = 0

    def on_edge(self, level: int, ticks_us: int) -> None:
        """Runs in an interrupt, so it must not allocate. With the ring full, `drain` finds the level by itself."""
        following = (self._head + 1) % RING_EDGES
        if following != self._tail:
            self._ring[self._head] = (ticks_us & (MASK - 1)) | level
            self._head = following

    def drain(self, level: int, ticks_us: int, uptime_us: int) -> None:
        """Takes in the edges up to `ticks_us`. `level` was read just after that time."""
        while self._tail != self._head:
            entry = self._ring[self._tail]
            ahead_us = ticks_between(ticks_us, entry & (MASK - 1))
            if ahead_us > 0:  # too new for this call, and `level` may be from before it or after
                return
            self._tail = (self._tail + 1) % RING_EDGES
            if entry & 1 == self._level:  # there and back before the interrupt could look
                self._edge(1 - self._level, uptime_us + ahead_us)
            self._edge(entry & 1, uptime_us + ahead_us)
        if self._settled < 0:
            self._level = self._settled = level
            self._burst = 0
        elif level != self._level:
            self._edge(level, uptime_us)
        self._settle(uptime_us)

    def summary(self, uptime_us: int) -> dict[str, float]:
        summary: dict[str, float] = {
            "count": self.count,
            "per_pulse": self._per_pulse,
            "bounces": self.bounces,
            "glitches": self.glitches,
            "age_ms": (uptime_us - (self._pulse_us or 0)) // 1000,
        }
        if self._pulse_us is not None and self.count > self._timed_count:
            self._period_us = (self._pulse_us - self._timed_us) // (self.count - self._timed_count)
            self._timed_us, self._timed_count = self._pulse_us, self.count
        if self._period_us:
            summary["period_us"] = self._period_us
        return summary

    def _edge(self, level: int, at_us: int) -> None:
        self._settle(at_us)
        self._level = level
        self._edge_us = at_us
        self._burst += 1

    def _settle(self, now_us: int) -> None:
        if not self._burst or self._settled < 0 or now_us - self._edge_us < self._debounce_us:
            return
        self.bounces += self._burst // 2
        self._burst = 0
        if self._level == self._settled:
            self.glitches += 1
        elif self._level == CLOSED:
            self.count += 1
            self._pulse_us = self._edge_us
            if self.count == 1:
                self._timed_us, self._timed_count = self._edge_us, 1
        self._settled = self._level
