"""One counter's believed reading, what has been booked of it, and how another reading stands to it."""

from typing import ClassVar

from agent.checks.saved import Saved
from agent.messages import Json, iso_time
from agent.monitor.doubt import Held
from agent.monitor.pace import ENERGY_KWH, SLOWEST_UPDATE_S, VOLUME_M3, Pace, Span
from agent.monitor.wrap import register_size

DECIMALS = 6
JITTER = 2e-7  # of the reading: a single-precision register may waver by this much


class Account(Saved):
    """What was booked ahead of the counter stays as a debt that later growth pays off, so no stretch is booked twice
    and no delta is negative."""

    saved: ClassVar[tuple[str, ...]] = (
        "base", "booked", "fresh", "from_s", "has_counted", "last", "metered_moved", "metered_to", "pace", "reset",
        "slack", "still_s", "to_s", "unseen_s",
    )  # fmt: skip
    __slots__ = saved

    def __init__(self, channel: str) -> None:
        self.pace = Pace(VOLUME_M3 if channel == "volume_m3" else ENERGY_KWH)
        self.last: float | None = None  # the believed reading, taken at `to_s`
        self.base = self.booked = 0.0  # the window's delta is booked + last - base
        self.from_s = self.to_s = 0.0
        self.fresh = self.reset = False
        self.has_counted = False  # it has read more than 0
        self.still_s = 0.0  # from when `last` changed until `to_s`
        self.metered_moved = self.metered_to = 0.0  # as in `Held`, at those two times
        self.unseen_s = 0.0
        self.slack = 0.0  # the largest growth of late; a fall within it shows that this was read too high

    @property
    def step(self) -> float:
        return self.pace.step

    @property
    def level(self) -> float:
        return self.last or 0

    def allow_downtime(self, seconds: float) -> None:
        """More time may have passed than the clock shows."""
        self.unseen_s = max(self.unseen_s, seconds)

    def _span(self, reading: Held, own_rate: float = 0.0) -> Span:
        """From the believed reading to this one."""
        seconds, metered = reading.time_s - self.to_s, reading.metered - self.metered_to
        return Span(seconds, metered, reading.rate, own_rate, self.unseen_s)

    def _is_borne_out(self, reading: Held) -> bool:
        growth, most = reading.value - self.level, self.pace.borne_out(self._span(reading))
        # A counter may be due for one step at any time, but not for a part of one.
        return 0 < growth <= (most if growth > 0.9 * self.step else most - self.step)

    def _is_possible(self, reading: Held, own_rate: float = 0.0) -> bool:
        return 0 < reading.value - self.level <= self._most_growth(reading, own_rate)

    def _is_jitter(self, value: float) -> bool:
        waver = JITTER * self.level
        return self.level - value <= waver and not 0 < self.step < waver / 4

    def _growth_if_wrapped(self, reading: Held, rate: float, after_zeros: bool) -> float | None:
        size = register_size(self.level, reading.value)
        if size is None or not (reading.value or self._is_on_last_step()):
            return None
        growth = round(size - self.level + reading.value, DECIMALS)
        likely = min(self.pace.likely(self._span(reading, rate), reading.gap_s), size / 2)
        # A reset seldom comes by chance so near a register's end, so there the bound may be wider.
        possible = 0.0 if after_zeros else min(self._most_growth(reading, rate), size / 200)
        return growth if growth <= max(likely, possible) else None

    def _is_on_last_step(self) -> bool:
        """Whether the register is so full that 0 is its next reading."""
        size = register_size(self.level, 0.0)
        return size is not None and size - self.level < 1.5 * self.step

    def _is_likely(self, reading: Held) -> bool:
        """For a last reading, which nothing will confirm."""
        growth = reading.value - self.level
        if reading.rate is None and (growth <= self.pace.sizes.small or not self.pace.known):
            return True
        return growth <= self.pace.likely(self._span(reading), reading.gap_s)

    def _most_growth(self, reading: Held, own_rate: float = 0.0) -> float:
        span, sizes = self._span(reading, own_rate), self.pace.sizes
        if self.last or self.step or self.has_counted:
            most = self.pace.possible(span) + self.pace.stalled(self.still_s, self.metered_to - self.metered_moved)
        else:  # a counter that has only ever read 0 may not have been connected
            most = sizes.small + self.pace.likely(span._replace(rate=span.rate or 0.0), span.seconds)
        # So round a reading is itself the sign of a coarse counter.
        return most if reading.value % sizes.coarsest_step else max(most, sizes.coarsest_step)

    def _grow(self, reading: Held) -> None:
        growth, seconds = reading.value - self.level, max(self.still_s + reading.time_s - self.to_s, 0.0)
        if growth > 0:
            if not self.unseen_s:
                self.pace.learn(growth, seconds, reading.metered - self.metered_moved)
            self.slack = max(growth, self.slack * 0.5 ** (seconds / SLOWEST_UPDATE_S))
        self._move(reading)

    def _go_on(self, reading: Held, growth: float) -> None:
        """Books `growth`, and counts on from this reading."""
        self.booked += _growth(self.base, self.level) + growth
        self.base, self.slack = reading.value, max(growth, 0.0)
        self._move(reading)

    def _move(self, reading: Held) -> None:
        self.has_counted |= bool(self.last)
        self.last, self.to_s, self.still_s = reading.value, reading.until_s, reading.until_s - reading.time_s
        self.metered_moved = self.metered_to = reading.metered
        self.fresh, self.unseen_s = True, 0.0

    def _close_at(self, last: float) -> tuple[Json, float]:
        owed = round(self.booked + _growth(self.base, last), DECIMALS)
        figures = {"last": round(last, DECIMALS), "delta": owed if owed > 0 else 0.0}
        entry: Json = {**figures, "from": iso_time(self.from_s), "to": iso_time(self.to_s)}
        if self.reset:
            entry["reset"] = True
        span_s = self.to_s - self.from_s
        self.base, self.booked, self.from_s, self.fresh, self.reset = last, min(owed, 0.0), self.to_s, False, False
        return entry, span_s


def _growth(before: float, after: float) -> float:
    """Rounding the readings and not their difference makes deltas add up; whole numbers keep all their digits."""
    return round(after, DECIMALS) - round(before, DECIMALS)
