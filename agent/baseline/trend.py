"""Follows one channel's days: the CUSUM, the drift that it finds, and the changes that have been accepted."""

from math import expm1
from typing import NamedTuple

from agent.baseline.calendar import DAY_S
from agent.baseline.model import Verdict
from agent.baseline.rows import LOADS
from agent.kernels.cusum import Cusum
from agent.messages import Json

# In tolerances. A day adds what it is off by beyond one, and at most one, so a drift takes five days or more.
SLACK, MOST_A_DAY, LIMIT = 1.0, 2.0, 5.0
CAP, CLEAR_BELOW = 1.5 * LIMIT, 0.5 * LIMIT
RECENT_DAYS = 7
VERDICT_DAYS = int(LIMIT)  # the latest days, which say how far off the channel is at present
UNJUDGED_DAYS = 10  # without a verdict for this long, the evidence is dropped
RETURN_WITHIN_S, RETURN_TOLERANCES = 180 * DAY_S, 1.5  # how soon and how near a former level must come back
MAX_PERIODS = 12  # of each sort; they must fit in the saved state


class _Change(NamedTuple):
    since_s: float
    accepted_s: float
    shift: float


class _Period(NamedTuple):
    from_s: float
    to_s: float


class _Onsets(NamedTuple):
    """When each of the CUSUM's sums last left zero."""

    high_s: float = 0.0
    low_s: float = 0.0


class Trend:
    """Values are in the model's terms: with every accepted change taken out."""

    _PLAIN = ("direction", "unjudged_days", "up_days")
    _TABLES = ("changes", "faulty", "recent")

    def __init__(self, channel: str) -> None:
        self.channel = channel
        self.cusum = Cusum(SLACK, LIMIT, CAP)
        self.onsets_s = _Onsets()
        self.recent: list[Verdict] = []
        self.direction = 0  # of the drift that is up: 1 or -1
        self.up_days = self.unjudged_days = 0
        self.changes: list[_Change] = []
        self.faulty: list[_Period] = []
        self.ending = ""  # "accepted", "returned" or "unjudged", if that is how the latest day ended a drift or change

    @property
    def shift(self) -> float:
        return sum([change.shift for change in self.changes])

    @property
    def since_s(self) -> float:
        return self.onsets_s.low_s if self.direction < 0 else self.onsets_s.high_s

    def typical(self, days: int = RECENT_DAYS) -> Verdict:
        """The middle one of the latest days, by how far off it was."""
        ranked = sorted(self.recent[-days:], key=lambda verdict: verdict.value - verdict.expected)
        return ranked[len(ranked) // 2]

    def is_confirmed(self) -> bool:
        """Whether the latest day was judged, and was off in the direction of the drift."""
        if self.unjudged_days or not self.recent:
            return False
        return self._tolerances(self.recent[-1]) * self.direction > SLACK

    def is_marked(self) -> bool:
        """Whether most of the latest days were off by as much as a day can count for."""
        return bool(self.recent) and self._tolerances(self.typical(VERDICT_DAYS)) * self.direction >= MOST_A_DAY

    def has_faded(self) -> bool:
        """Whether most of the latest days were within their tolerance. The sum takes longer to forget."""
        return self.days_to_fade() <= 0

    def days_to_fade(self) -> int:
        within = [self._tolerances(day) * self.direction < SLACK for day in self.recent[-VERDICT_DAYS:]]
        return VERDICT_DAYS // 2 + 1 - sum(within)

    def is_going_back(self, now_s: float) -> bool:
        """Whether the drift leads from the latest accepted change towards the level before it."""
        change = self._opposed_change(now_s)
        if change is None or not self.recent:
            return False
        day = self.typical(VERDICT_DAYS)
        return abs(day.value - day.expected) < abs(change.shift) + day.tolerance

    def add_day(self, verdict: Verdict | None, end_s: float, accept_days: int) -> None:
        self.ending = ""
        self.up_days += bool(self.direction)
        if verdict is None:
            self.unjudged_days += 1
            if self.unjudged_days == UNJUDGED_DAYS:
                self._end(end_s, "unjudged" if self.direction else "")
            return
        self.unjudged_days = 0
        self.recent = [*self.recent[1 - RECENT_DAYS :], Verdict._make(round(number, 4) for number in verdict)]
        cusum = self.cusum
        if not cusum.high:
            self.onsets_s = self.onsets_s._replace(high_s=end_s - DAY_S)
        if not cusum.low:
            self.onsets_s = self.onsets_s._replace(low_s=end_s - DAY_S)
        cusum.update(max(-MOST_A_DAY, min(self._tolerances(verdict), MOST_A_DAY)))
        if not self.direction and abs(cusum.level()) >= 1:
            self.direction = 1 if cusum.level() > 0 else -1
        if not self.direction:
            return
        if self._undoes_latest_change(end_s):
            undone = self.changes.pop()
            self.onsets_s = _Onsets(undone.since_s, undone.since_s)
            self._end(end_s, "returned")
        elif (cusum.high if self.direction > 0 else cusum.low) <= CLEAR_BELOW:
            self._end(end_s, "")
        elif 0 < accept_days <= self.up_days and self.is_confirmed():
            typical = self.typical()
            self.accept(self.since_s, end_s, typical.value - typical.expected)
            self.direction = 0
            self._end(end_s, "accepted")

    def accept(self, since_s: float, now_s: float, shift: float) -> None:
        self.changes.append(_Change(since_s, now_s, round(shift, 4)))
        if len(self.changes) > MAX_PERIODS:
            oldest = self.changes.pop(0)
            self.changes[0] = self.changes[0]._replace(shift=self.changes[0].shift + oldest.shift)

    def request(self, now_s: float) -> Json:
        """What learning must know."""
        ongoing = [[self.since_s, now_s]] if self.direction else []
        return {"changes": list(map(list, self.changes)), "faulty": [*map(list, self.faulty), *ongoing]}

    def clock_went_back(self, now_s: float) -> None:
        self.onsets_s = _Onsets._make(min(onset_s, now_s) for onset_s in self.onsets_s)
        self.changes = [_Change(min(c.since_s, now_s), min(c.accepted_s, now_s), c.shift) for c in self.changes]
        self.faulty = [_Period(min(period.from_s, now_s), min(period.to_s, now_s)) for period in self.faulty]

    def state(self) -> Json:
        state = {name: getattr(self, name) for name in self._PLAIN}
        state |= {name: [list(entry) for entry in getattr(self, name)] for name in self._TABLES}
        return state | {"cusum": self.cusum.state(), "onsets_s": list(self.onsets_s)}

    def restore(self, state: Json) -> None:
        state = self.state() | state
        for name in self._PLAIN:
            setattr(self, name, state[name])
        self.changes = list(map(_Change._make, state["changes"]))
        self.faulty = list(map(_Period._make, state["faulty"]))
        self.recent = list(map(Verdict._make, state["recent"]))
        self.cusum.restore(state["cusum"])
        self.onsets_s = _Onsets._make(state["onsets_s"])

    def _tolerances(self, verdict: Verdict) -> float:
        off = verdict.value - verdict.expected
        return (expm1(min(off, 10.0)) if self.channel in LOADS else off) / verdict.tolerance

    def _undoes_latest_change(self, now_s: float) -> bool:
        """A repair, or the end of a vacation, is no new fault."""
        change = self._opposed_change(now_s)
        if change is None:
            return False
        day = self.typical(VERDICT_DAYS)
        return abs(day.value - day.expected + change.shift) < RETURN_TOLERANCES * day.tolerance

    def _opposed_change(self, now_s: float) -> _Change | None:
        """The latest accepted change, if it is recent and the drift goes the other way."""
        if not self.changes:
            return None
        change = self.changes[-1]
        return change if change.shift * self.direction < 0 and now_s - change.accepted_s < RETURN_WITHIN_S else None

    def _end(self, now_s: float, ending: str) -> None:
        if self.direction:
            self.faulty = [*self.faulty[1 - MAX_PERIODS :], _Period(self.since_s, now_s)]
        self.ending = ending
        self.direction = self.up_days = 0
        self.recent = []
        self.cusum.reset()
