"""Books the growth of one counter, for the gateway, `replay` and `central import` alike.

Growth that the pace bears out is believed at once. Any other reading is held. It is forgotten if the counter comes
back, and explained once a run of later readings agrees with it.
"""

from itertools import pairwise
from typing import NamedTuple

from agent.checks.counter import Break
from agent.messages import Json
from agent.monitor.account import DECIMALS as DECIMALS
from agent.monitor.account import JITTER as JITTER
from agent.monitor.account import Account
from agent.monitor.doubt import BRIEF, Held, falls, has_lasted, hold, latest_run, own_rate
from agent.monitor.pace import BLOCK_S, HOUR_S, Pace
from agent.monitor.pace import RATE_MARGIN as RATE_MARGIN
from agent.monitor.pace import REFRESH_S as REFRESH_S
from agent.monitor.pace import SLOWEST_UPDATE_S as SLOWEST_UPDATE_S


class _Proof(NamedTuple):
    """How long a run must last."""

    readings: int
    seconds: float


COUNTING = _Proof(3, 60.0)  # to be believed, if it counts on
STANDING = _Proof(3, 60.0)  # to be flagged, if it stands
_GROWN = _Proof(4, 60.0)  # to be booked, if it lies ahead
_MANY = _Proof(10, 1.0)  # instead of COUNTING and _GROWN, for a meter that is read fast
_DROPPED_OUT = _Proof(4, 900.0)  # to be flagged, if it stands at 0 or an old reading, as meters do while they start
_AT_REST = _Proof(6, HOUR_S)  # to be believed, if it stands
_AT_ZERO = _Proof(6, 86400.0)
_METERING_S = 1.0  # while a counter stands, its power is summed no more often than this
_NET_FALLS = 5  # in a row show a net counter, even without a power to say so


class _Left(NamedTuple):
    """The level that the counter last left, and may come back to."""

    level: float
    offset: float  # from the present level's readings to that one's
    room: float  # how far the two may have parted
    time_s: float


class _Run(NamedTuple):
    """The latest held readings that agree with each other."""

    readings: list[Held]
    ahead: list[Held]  # those above the believed reading
    first: Held  # after any zeros of a meter that was starting
    rate: float  # their own pace, or 0 while they have shown none
    ending: bool  # no more readings will come


class Ledger(Account):
    __slots__ = ("doubt", "left", "metered", "net", "rate", "time_s", "told")
    saved = (*Account.saved, "metered", "net", "rate", "time_s", "told")

    def __init__(self, channel: str) -> None:
        super().__init__(channel)
        self.time_s = self.rate = self.metered = 0.0  # of the latest reading, believed or not
        self.net = False  # the counter runs backwards during export
        self.doubt: list[Held] = []
        self.told = False  # the held readings have been reported as a break
        self.left: _Left | None = None

    def add(self, time_s: float, value: float, rate: float | None) -> Break | None:
        """`rate` is the meter's power or flow with its sign, None if it gives none."""
        last, earlier_rate = self.last, self.rate
        if value == last and 0 <= time_s - self.time_s < _METERING_S and not (self.doubt or self.unseen_s):
            self.still_s += time_s - self.to_s
            self.to_s, self.fresh = time_s, True
            return None
        if last is None:
            self.base, self.from_s, self.time_s, self.to_s = value, time_s, time_s, time_s
            self.last = last = value
        gap_s = time_s - self.time_s if time_s > self.time_s else 0.0
        self.time_s, self.rate = time_s, rate or 0.0
        self.metered += self.pace.credible(abs(self.rate), abs(earlier_rate)) * gap_s / HOUR_S
        if value == last or (value < last and self._is_jitter(value)):
            self.still_s += time_s - self.to_s
            self.to_s, self.metered_to, self.fresh, self.unseen_s = time_s, self.metered, True, 0.0
        else:
            higher_rate = None if rate is None else max(abs(rate), abs(earlier_rate))
            reading = Held(value, time_s, time_s, 1, gap_s, self.metered, higher_rate)
            if self._needs_no_proof(reading, exporting=self.rate < 0 and earlier_rate < 0):
                self._grow(reading)
            else:
                hold(self.doubt, reading)
                if not self._runs_backwards(reading, exporting=self.rate < 0 or earlier_rate < 0):
                    return self._explain(ending=False)
                self._go_on(reading, 0)
        if self.doubt:
            self._forget_doubt()
        return None

    def settle(self) -> Break | None:
        """No more readings will come, so those that are held are judged on what there is."""
        change, skipped = None, 0
        while self.doubt and skipped <= BRIEF:
            count = len(self.doubt)
            change = self._explain(ending=True) or change
            if len(self.doubt) == count:  # the very last may be a glitch that hides what came before
                skipped += self.doubt.pop().readings
        self._forget_doubt()
        return change

    def start_anew(self, time_s: float, value: float) -> None:
        """The reading is another meter's, or on another scale."""
        if self.last is not None:
            self.settle()
            self._go_on(Held(value, time_s, time_s, 1, 0.0, self.metered, None), 0)
            self.reset, self.left, self.net, self.time_s = True, None, False, time_s
            self.pace, self.has_counted = Pace(self.pace.sizes), False

    def has_been_near(self, value: float) -> bool:
        """Whether a counter that reads this may be the one that is, or was before the last break, read here."""
        levels = (self.level, self.left.level) if self.left else (self.level,)
        sizes = self.pace.sizes
        return any(level > 10 * sizes.coarsest_step and abs(value - level) <= level / 100 for level in levels)

    def shift(self, seconds: float) -> None:
        self.from_s += seconds
        self.to_s += seconds
        self.time_s += seconds
        self.doubt = [one._replace(time_s=one.time_s + seconds, until_s=one.until_s + seconds) for one in self.doubt]
        self.left = self.left and self.left._replace(time_s=self.left.time_s + seconds)

    def close(self) -> tuple[Json, float] | None:
        """The window's figures and the seconds that its delta spans; None if it had no believable reading."""
        if not self.fresh or self.last is None:
            return None
        if self.doubt and max(self.base, self.last - self.slack) <= self.doubt[-1].value < self.last:
            return self._close_at(self.doubt[-1].value)  # one of the two is a glitch; the lower can be made up for
        return self._close_at(self.last)

    def state(self) -> Json:
        doubt, left = [one._asdict() for one in self.doubt], self.left and self.left._asdict()
        return {**super().state(), "held": doubt, "level_left": left}

    def restore(self, state: Json) -> None:
        super().restore(state)
        if "held" in state:
            self.doubt = [Held(**one) for one in state["held"]]
            self.left = state["level_left"] and _Left(**state["level_left"])
            return
        # Format 1 kept the highest rate ever read, wild ones too, so the pace is learned anew.
        self.rate, self.pace.step = 0.0, state.get("step", 0.0)
        if state.get("doubt"):
            first, latest, _, began_s = state["doubt"]
            for value, time_s in ((first, self.time_s - (self.still_s - began_s)), (latest, self.time_s)):
                hold(self.doubt, Held(value, time_s, time_s, 1, 0.0, 0.0, None))
        if state.get("left"):
            old, new = state["left"]
            self.left = _Left(old, old - new, self.pace.sizes.coarsest_step, 0.0)

    def _needs_no_proof(self, reading: Held, exporting: bool) -> bool:
        if self.net and exporting and reading.gap_s < BLOCK_S:  # an old reading of a falling counter is a higher one
            return False
        if not self.last and (self.left or not self._is_possible(reading)):
            return False
        if self.left and 0 < self.left.offset < 2 * (reading.value - self.level):  # it may be coming back
            return False
        return self._is_borne_out(reading)

    def _runs_backwards(self, reading: Held, exporting: bool) -> bool:
        """Whether this is a net counter's fall."""
        fall = self.level - reading.value
        most = self._most_growth(reading) if reading.value else self.pace.likely(self._span(reading), reading.gap_s)
        if not 0 < fall <= most:
            return False
        count = falls(self.doubt, self.level)
        if count >= _NET_FALLS or (exporting and (count >= 2 or has_lasted(self.doubt[-1:], *STANDING))):
            self.net = True
            return True
        return self.net and (exporting or reading.rate is None or reading.gap_s >= BLOCK_S)

    def _explain(self, ending: bool) -> Break | None:
        """Follows the latest run of held readings once it has lasted, by the most harmless explanation that fits.

        Each explanation says whether it fits. One that does may still wait for more readings.
        """
        rate = own_rate(self.doubt, self.pace, ending)
        readings = latest_run(self.doubt, self.pace, rate)
        ahead = [reading for reading in readings if reading.value > self.level]
        counting = [reading for reading in readings if reading.value]
        first = counting[0] if counting and not self._is_on_last_step() else readings[0]
        run = _Run(readings, ahead, first, rate, ending)
        if self._has_come_back(run) or self._has_grown(run) or self._has_wrapped(run) or self._was_too_high(run):
            return None
        return self._break(readings, rate) if self._has_settled_elsewhere(run) else self._tell(readings)

    def _has_come_back(self, run: _Run) -> bool:
        """To the level that it last left."""
        if not (left := self.left):
            return False
        back = next((reading for reading in run.readings if reading.value >= left.level), None)
        if back is None or (growth := self._growth_if_returned(left, back, run.rate)) is None:
            return False
        if _is_proven(run.readings, COUNTING, run.ending) or (run.ending and growth >= 0):
            self.reset |= left.offset != 0
            self.left = None
            self._follow(run.readings, back, growth)
        return True

    def _has_grown(self, run: _Run) -> bool:
        """By more than the pace bore out, but no more than is possible."""
        ahead = run.ahead
        if not (ahead and self._is_possible(ahead[0], run.rate)):
            return False
        if _is_proven(ahead, _GROWN, run.ending) or (run.ending and self._is_likely(ahead[0])):
            self.pace.note_run([later.value - earlier.value for earlier, later in pairwise(ahead)])
            self._follow(run.readings, ahead[0])
            if run.ending and self.doubt and run.rate:  # the last reading keeps the pace of those before it
                self._follow(self.doubt, self.doubt[0])
        return True

    def _has_wrapped(self, run: _Run) -> bool:
        """Past the end of its register."""
        readings, first = run.readings, run.first
        growth = self._growth_if_wrapped(first, run.rate, after_zeros=first is not readings[0])
        if growth is None:
            return False
        if _is_proven(readings, COUNTING, run.ending) if readings[-1].value else has_lasted(readings, *_DROPPED_OUT):
            self.left = _Left(self.level, self.level + growth - first.value, growth, first.time_s)
            self._follow(readings, first, growth)
        return True

    def _was_too_high(self, run: _Run) -> bool:
        """The believed reading was itself a small glitch."""
        readings, first = run.readings, run.first
        fall = self.level - first.value
        if not (readings[0].value and 0 < fall <= self.slack + self.step):
            return False
        if _is_proven(readings, COUNTING, run.ending) if len(readings) > 1 else has_lasted(readings, *_DROPPED_OUT):
            self.left = _Left(self.level, 0.0, fall, first.time_s)
            self.pace.forget_latest_step()
            self._follow(readings, first, -fall)
        return True

    def _has_settled_elsewhere(self, run: _Run) -> bool:
        """Whether the counter counts on, or has long rested, at a level that nothing harmless explains."""
        readings, latest = run.readings, run.readings[-1]
        if has_lasted(readings, *(_AT_REST if latest.value else _AT_ZERO)):
            return True
        if run.ending and self.told and latest.value:
            return True
        # Only the new level's own pace can tell a jump from a busy time without readings.
        may_be_busy = run.ahead and self.pace.is_conceivable(run.ahead[0].value - self.level, self._span(run.ahead[0]))
        if may_be_busy and not (run.rate or run.ending):
            return False
        rose = len(readings) >= 3 or (len(readings) == 2 and (run.ending or latest.readings > BRIEF))
        return rose and _is_proven(readings, COUNTING, run.ending)

    def _tell(self, run: list[Held]) -> Break | None:
        """Reports a counter that stands at a wrong level, from which it may yet come back."""
        value = run[0].value
        patience = _DROPPED_OUT if not value or self.level / 2 < value < self.level else STANDING
        if self.told or len(run) > 1 or not has_lasted(run, *patience):
            return None
        self.told = self.reset = True
        return Break(self.level, value)

    def _break(self, run: list[Held], rate: float) -> Break | None:
        """Goes on from another level. What was used in between is unknown."""
        first, told = run[0], self.told
        self.doubt = [one for one in self.doubt if one.time_s < first.time_s and self._is_possible(one)]
        self.settle()
        level = self.level
        # A level that stands may be a glitch all along, while the true counter goes on.
        room = self._most_growth(first._replace(time_s=first.until_s), rate)
        self.left = _Left(level, level - first.value, room, first.time_s) if level or self.step else None
        self.reset = True
        self._follow(run, first, 0)
        return None if told else Break(level, first.value)

    def _follow(self, run: list[Held], first: Held, growth: float | None = None) -> None:
        """Believes the run from `first` on, which is plain growth unless another is given."""
        if growth is None:
            self._grow(first)
        else:
            self._go_on(first, growth)
        self._forget_doubt()
        for reading in run[run.index(first) + 1 :]:
            if reading is not run[-1] or self._is_borne_out(reading):
                self._grow(reading)
            else:  # nothing has come after it, so it may be a glitch
                self.doubt.append(reading)

    def _forget_doubt(self) -> None:
        self.doubt, self.told = [], False

    def _growth_if_returned(self, left: _Left, reading: Held, rate: float) -> float | None:
        """What is not booked yet, if the counter is back on the level that it left."""
        growth, plain = reading.value - left.offset - self.level, reading.value - self.level
        span = self._span(reading, rate)
        most = left.room + self.pace.possible(span._replace(seconds=span.seconds + self.still_s))
        # Old readings may have been served in any order, so what they booked in a short time may be anything.
        was_brief = left.offset > 0 and reading.time_s - left.time_s <= max(HOUR_S, 10 * reading.gap_s)
        if growth > most or (growth < -left.room and not was_brief):
            return None
        if not left.offset:
            return None if self._is_possible(reading) else growth
        has_just_grown = 0 < plain < abs(growth) and (self._is_borne_out(reading) or not was_brief)
        return None if has_just_grown else growth


def _is_proven(run: list[Held], proof: _Proof, ending: bool) -> bool:
    return has_lasted(run, 2, 0.0) if ending else has_lasted(run, *proof) or has_lasted(run, *_MANY)
