"""Books the growth of one counter, so that deltas add up and nothing is booked that was not consumed."""

from math import ceil, log10

from agent.checks.counter import Break
from agent.checks.saved import Saved
from agent.messages import Json, iso_time

DECIMALS = 6
JITTER = 2e-7  # of the reading: a single-precision register may waver by this much
RATE_MARGIN = 10.0  # growth is doubted beyond this many times the highest rate ever seen
REFRESH_S = 120.0
SLOWEST_UPDATE_S = 86400.0  # battery meters may renew the counter that they send only once a day
# For volume and for energy: growth that is never doubted; the same for the first step, since the counter's
# resolution is not known before it; and the rate an hour that stands in while none has been seen.
_VOLUME_M3, _ENERGY_KWH = (10.0, 100.0, 1e3), (100.0, 1000.0, 1e4)
# A doubtful level is believed after this many readings and seconds: soon if it counts on, later if it stands.
COUNTING, STANDING = (2, 10.0), (3, 60.0)


class Ledger(Saved):
    """A reading that fell or jumped is held as doubtful. It is dropped if the counter comes back to where it was,
    as after a power cut, and otherwise becomes the new level without the break being booked."""

    __slots__ = (
        "_bounds", "base", "booked", "doubt", "fresh", "from_s", "last", "left", "rate", "reset", "step", "still_s",
        "time_s", "to_s", "unseen_s",
    )  # fmt: skip
    saved = __slots__[1:]

    def __init__(self, channel: str) -> None:
        self._bounds = _VOLUME_M3 if channel == "volume_m3" else _ENERGY_KWH
        self.last: float | None = None  # the latest believed reading, taken at `to_s`
        self.base = self.booked = 0.0  # the window's delta is booked + last - base
        self.from_s = self.to_s = self.time_s = 0.0
        self.fresh = self.reset = False
        self.still_s = 0.0  # since `last` changed
        self.unseen_s = 0.0
        self.rate = self.step = 0.0  # the highest growth an hour, and the smallest step
        self.doubt: list[float] | None = None  # first and latest reading, their number, and `still_s` at the first
        self.left: list[float] | None = None  # the level before the last break, and the one after it

    def add(self, time_s: float, value: float, rate: float) -> Break | None:
        """`rate` is what the meter's power or flow reads now, 0 if it has none."""
        last = self.last
        if last is None:
            self.base, self.from_s, self.time_s = value, time_s, time_s
            self.last = last = value
        self.still_s += time_s - self.time_s
        self.time_s = time_s
        if rate > self.rate:
            self.rate = rate
        if value == last or 0 < last - value <= JITTER * last:
            self._believe(time_s)
            return None
        unread_s = time_s - self.to_s
        most = self._most(unread_s + min(self.still_s, SLOWEST_UPDATE_S)) + self.rate * self.unseen_s / 3600
        if not (last or self.step):  # the very first reading may be the 0 after a power cut
            most = self._bounds[1]
        plausible = 0 < value - last <= most
        if self.left and (growth := self._returned(self.left, last, value, most, plausible)) is not None:
            self._go_on(time_s, value, growth)
            self.left = None
        elif plausible:
            self._grow(time_s, value, value - last)
        elif value and (growth := self._wrapped(last, value, unread_s)) is not None:
            self._go_on(time_s, value, growth)
        else:
            return self._doubt(time_s, last, value)
        return None

    def start_anew(self, time_s: float, value: float) -> None:
        """The reading is another meter's."""
        if self.last is not None:
            self._go_on(time_s, value, 0)
            self.reset, self.left, self.step, self.time_s = True, None, 0.0, time_s

    def allow_downtime(self, seconds: float) -> None:
        """More time may have passed than the clock shows."""
        self.unseen_s = seconds

    def shift(self, seconds: float) -> None:
        self.from_s += seconds
        self.to_s += seconds
        self.time_s += seconds

    def close(self) -> tuple[Json, float] | None:
        """The window's figures and the seconds that its delta spans; None if it had no believable reading."""
        if not self.fresh or self.last is None:
            return None
        delta = round(self.booked + _growth(self.base, self.last), DECIMALS)
        figures = {"last": round(self.last, DECIMALS), "delta": delta}
        entry: Json = {**figures, "from": iso_time(self.from_s), "to": iso_time(self.to_s)}
        if self.reset:
            entry["reset"] = True
        span_s = self.to_s - self.from_s
        self.base, self.booked, self.from_s, self.fresh, self.reset = self.last, 0.0, self.to_s, False, False
        return entry, span_s

    def _most(self, seconds: float) -> float:
        """The largest growth that is believable in this time."""
        never_doubted, first_step, stand_in_rate = self._bounds
        rate = self.rate if self.rate or self.step else stand_in_rate
        steps = max(never_doubted, 2 * self.step) if self.step else first_step
        return steps + RATE_MARGIN * rate * (max(seconds, 0.0) + REFRESH_S) / 3600

    def _grow(self, time_s: float, value: float, growth: float) -> None:
        if growth < self.step or not self.step:
            self.step = growth
        self.rate = max(self.rate, growth * 3600 / (max(self.still_s, 0.0) + self.unseen_s + REFRESH_S))
        self.last, self.still_s = value, 0.0
        self._believe(time_s)

    def _go_on(self, time_s: float, value: float, growth: float) -> None:
        """Books `growth` and counts on from `value`."""
        self.booked += _growth(self.base, self.last or 0) + growth
        self.base = self.last = value
        self.still_s = 0.0
        self._believe(time_s)

    def _believe(self, time_s: float) -> None:
        self.to_s, self.fresh, self.doubt, self.unseen_s = time_s, True, None, 0.0

    def _returned(self, left: list[float], last: float, value: float, most: float, plausible: bool) -> float | None:
        """The growth not booked yet, if the counter is back on the level that it left at the last break."""
        old, new = left
        never_counted = last == new < old
        if (never_counted or not plausible) and 0 <= value - old <= most + 2 * (last - new):
            return max(_growth(old, value) - _growth(new, last), 0)
        return None

    def _wrapped(self, last: float, value: float, unread_s: float) -> float | None:
        """The growth, if the counter ran past the end of a decimal or binary register with a decimal scale."""
        if not 0 <= value < 0.1 * last:
            return None
        usual = 3 * (self.rate * (unread_s + REFRESH_S) / 3600 + self.step) or 0.002 * last
        for digits in (1, 2**32, 2**31, 2**24, 2**16):
            size = digits * 10.0 ** ceil(log10(last / digits) + 1e-12)
            if size > 500 and size - last + value <= min(usual, 0.1 * size):
                return round(size - last + value, DECIMALS)
        return None

    def _doubt(self, time_s: float, last: float, value: float) -> Break | None:
        first, latest, count, began_s = self.doubt or (value, value, 0, self.still_s)
        if count == 1 and last < first < value and 0.25 < (value - first) / (first - last) < 4:
            self._grow(time_s, value, value - last)  # it keeps the pace, so the load has truly risen that much
            return None
        lasted_s = self.still_s - began_s
        if not 0 <= value - latest <= self._most(lasted_s):
            first = value
        self.doubt = [first, value, count + 1, began_s]
        readings, seconds = COUNTING if value > first else STANDING
        if count + 1 < readings or lasted_s < seconds:
            return None
        growth = self._wrapped(last, value, time_s - self.to_s)
        # A counter that stands at 0 has wrapped only if it stood on its register's very last step.
        if growth is not None and (value > first or growth < 1.5 * self.step):
            self._go_on(time_s, value, growth)
            return None
        self._go_on(time_s, value, _growth(first, value))
        self.reset, self.left = True, [last, first]
        self.still_s = lasted_s
        return Break(last, first)


def _growth(before: float, after: float) -> float:
    """Rounding the readings and not their difference makes deltas add up; whole numbers keep all their digits."""
    return round(after, DECIMALS) - round(before, DECIMALS)
