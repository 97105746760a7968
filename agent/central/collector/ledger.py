"""Which of a stream's messages are missing, and when to ask for them. No I/O."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

from agent.central.collector.parsing import Status
from agent.messages import Json

GRACE_S = 1.5  # for a message that is only late, or in another collector's hands
FIRST_WAIT_S = 3.0
BACKOFF = 1.5
LONGEST_WAIT_S = 600.0
MAX_REQUEST_MESSAGES = 250
CLOCK_SLACK_S = 2.0  # a stored time that is further ahead was written by a clock that has since been set back


def wait_s(attempts: int) -> float:
    """For an answer, after so many earlier requests."""
    return min(FIRST_WAIT_S * BACKOFF ** min(attempts, 100), LONGEST_WAIT_S)


def resend_command(request: str, stream: str, from_seq: int, to_seq: int) -> Json:
    return {"id": request, "op": "resend", "stream": stream, "from": from_seq, "to": to_seq}


class Position(NamedTuple):
    """The columns of `schema.streams`."""

    known_seq: int = 0
    due_seq: int = 0
    first_seq: int | None = None
    sent_seq: int | None = None
    last_seq: int | None = None


class Hole(NamedTuple):
    """The columns of `schema.holes`."""

    from_seq: int
    to_seq: int
    gone: bool = False
    ask_s: float | None = None
    attempts: int = 0
    request: str | None = None
    asked_seq: int | None = None
    asked_s: float | None = None


class Ledger:
    """Every seq up to `position.known_seq` is stored, or else in exactly one of the sorted `holes`."""

    def __init__(self, position: Position | None = None, holes: Iterable[Hole] = ()) -> None:
        self.position = position or Position()
        self.holes = sorted(holes)
        self._answering = False

    def lacks(self, seq: int) -> bool:
        return seq > self.position.known_seq or self._hole_index(seq) is not None

    def note_message(self, seq: int, in_order: bool, now_s: float) -> None:
        """`in_order`: the gateway has sent all that is below it, which a flag does not prove."""
        if seq > self.position.known_seq:
            self._extend(seq - 1)
        elif (index := self._hole_index(seq)) is not None:
            self._answering |= self.holes[index].request is not None
            self.holes[index : index + 1] = _without(self.holes[index], seq, seq, now_s)
        known_seq, due_seq = max(self.position.known_seq, seq), max(self.position.due_seq, seq if in_order else 0)
        self.position = self.position._replace(known_seq=known_seq, due_seq=due_seq)

    def note_status(self, status: Status, now_s: float) -> bool:
        """False for a status that a later one has overtaken."""
        if (status.last_seq, status.sent_seq) < (self.position.last_seq or 0, self.position.sent_seq or 0):
            return False
        self._extend(status.last_seq)
        due_seq = max(self.position.due_seq, status.sent_seq)
        self.position = Position(self.position.known_seq, due_seq, status.first_seq, status.sent_seq, status.last_seq)
        self._give_up(1, min(status.first_seq - 1, status.last_seq), now_s)
        return True

    def note_end(self, last_seq: int) -> None:
        """The gateway has left the stream, and made it at least this long."""
        self._extend(last_seq)

    def note_gone(self, request: str, ranges: list[tuple[int, int]], now_s: float) -> int:
        """Believes a reply only about what was asked, and returns how many messages that gives up."""
        asked = [hole for hole in self.holes if hole.request == request]
        if not asked:
            return 0
        low, high = asked[0].from_seq, asked[0].asked_seq or 0
        within = [(max(first, low), min(last, high)) for first, last in ranges if first <= high and last >= low]
        return sum(self._give_up(first, last, now_s) for first, last in within[:MAX_REQUEST_MESSAGES])

    def note_reconnection(self) -> None:
        """Earlier requests may have gone unheard, so the back-off starts over."""
        self.holes = [Hole(hole.from_seq, hole.to_seq, hole.gone) for hole in self.holes]

    def schedule(self, current: bool, now_s: float) -> None:
        """Call after the `note_` methods. `current`: the gateway has not moved on to another stream."""
        horizon = self._horizon(current)
        for index, hole in enumerate(self.holes):
            if hole.gone or hole.from_seq > horizon:
                self.holes[index] = Hole(hole.from_seq, hole.to_seq, hole.gone)
            elif hole.ask_s is None:
                self.holes[index] = hole._replace(ask_s=now_s + GRACE_S)
            elif self._answering and hole.ask_s < now_s + FIRST_WAIT_S and hole.request:
                # A gateway paces its answers: asking again meanwhile would only double them.
                self.holes[index] = hole._replace(ask_s=now_s + FIRST_WAIT_S, asked_s=now_s)
        self._answering = False

    def ask(self, request: str, current: bool, slots: int, now_s: float) -> tuple[int, int] | None:
        """Books the next range to ask for. With more holes due than `slots`, it spans neighbouring ones."""
        due = {index for index, hole in enumerate(self.holes) if hole.ask_s is not None and hole.ask_s <= now_s}
        if not due:
            return None
        first = min(due, key=lambda index: (self.holes[index].attempts, index))
        from_seq = self.holes[first].from_seq
        limit = min(from_seq + MAX_REQUEST_MESSAGES - 1, self._horizon(current))
        last = first
        while len(due) > slots and last + 1 in due and self.holes[last + 1].from_seq <= limit:
            last += 1
        to_seq = min(self.holes[last].to_seq, limit)
        for index, hole in enumerate(self.holes[first : last + 1], first):
            again_s = now_s + wait_s(hole.attempts)
            self.holes[index] = hole._replace(
                ask_s=again_s, attempts=hole.attempts + 1, request=request, asked_seq=to_seq, asked_s=now_s
            )
        return from_seq, to_seq

    def _horizon(self, current: bool) -> int:
        """What is missing up to here is lost. Above it lies a backlog, which flags may have overtaken."""
        draining = current and (self.position.last_seq or 0) > self.position.due_seq
        return self.position.due_seq if draining else self.position.known_seq

    def _hole_index(self, seq: int) -> int | None:
        index = bisect_right(self.holes, seq, key=lambda hole: hole.from_seq) - 1
        return index if index >= 0 and seq <= self.holes[index].to_seq else None

    def _extend(self, seq: int) -> None:
        known_seq = self.position.known_seq
        if seq <= known_seq:
            return
        if self.holes and self.holes[-1].to_seq == known_seq and not self.holes[-1].gone:
            self.holes[-1] = self.holes[-1]._replace(to_seq=seq)
        else:
            self.holes.append(Hole(known_seq + 1, seq))
        self.position = self.position._replace(known_seq=seq)

    def _give_up(self, first: int, last: int, now_s: float) -> int:
        pieces: list[Hole] = []
        count = 0
        for hole in self.holes:
            low, high = max(first, hole.from_seq), min(last, hole.to_seq)
            if hole.gone or low > high:
                pieces.append(hole)
            else:
                count += high - low + 1
                pieces += sorted([Hole(low, high, gone=True), *_without(hole, low, high, now_s)])
        self.holes = []
        for hole in pieces:
            if hole.gone and self.holes and self.holes[-1].gone and self.holes[-1].to_seq + 1 == hole.from_seq:
                self.holes[-1] = self.holes[-1]._replace(to_seq=hole.to_seq)
            else:
                self.holes.append(hole)
        return count


def _without(hole: Hole, first: int, last: int, now_s: float) -> list[Hole]:
    """What is left on either side."""
    pieces = []
    if hole.from_seq < first:
        pieces.append(hole._replace(to_seq=first - 1))
    if last < hole.to_seq:
        if hole.asked_seq is not None and last >= hole.asked_seq:  # answered to its end: on to the next range
            pieces.append(Hole(last + 1, hole.to_seq, ask_s=now_s))
        else:
            pieces.append(hole._replace(from_seq=last + 1))
    return pieces
