"""Keeps a late RTU answer from being taken for the next one.

An RTU answer does not say which request it belongs to: all it has is its length. But a meter answers in order.
So while a read of some length is unanswered, no other read of that length is sent. A short read of another
length goes first, and once that is answered, the earlier ones never will be.
"""

from itertools import chain
from typing import NamedTuple

from agent.config.registers import MAX_READ_REGISTERS

LATEST_ANSWER_S = 30.0
LATEST_ANSWER_TIMEOUTS = 10


class Span(NamedTuple):
    """The unanswered reads of one length, numbered in the order sent."""

    first: int
    last: int
    until_s: float


class Unanswered:
    """The reads that one meter may still answer, by their count of registers."""

    __slots__ = ("_sent", "_spans")

    def __init__(self) -> None:
        self._spans: dict[int, Span] = {}
        self._sent = 0

    def __contains__(self, count: int | None) -> bool:
        return count in self._spans

    def could_pass_for(self, count: int, now_s: float) -> bool:
        if self._spans:
            self._spans = {other: span for other, span in self._spans.items() if span.until_s > now_s}
        return count in self._spans

    def telling_count(self, count: int, preferred: int) -> int:
        """A count whose answer can only come after all those to `count`."""
        last = self._spans[count].last
        counts = chain((preferred,), range(1, MAX_READ_REGISTERS + 1))
        return next((other for other in counts if other not in self or self._spans[other].first > last), preferred)

    def add(self, count: int, now_s: float, timeout_s: float) -> None:
        self._sent += 1
        first = self._spans[count].first if count in self else self._sent
        self._spans[count] = Span(first, self._sent, now_s + max(LATEST_ANSWER_S, LATEST_ANSWER_TIMEOUTS * timeout_s))

    def answered(self, count: int, now_s: float, timeout_s: float, certain: bool) -> None:
        """An exception has no length, so it is not `certain` to be the answer to this read."""
        if not self._spans:
            return
        if certain and count not in self:
            self._spans.clear()
            return
        # The answer may be to the first read of this length, which leaves this one and all between unanswered.
        self.add(count, now_s, timeout_s)
        first = self._spans[count].first
        self._spans = {other: span for other, span in self._spans.items() if span.last >= first}
