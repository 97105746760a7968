"""Keeps a late RTU answer from being taken for the next one.

An RTU answer does not say which request it belongs to: all it has is its length. But a meter answers in order.
So while a read of some length is unanswered, no other read of that length is sent. A short read of another
length goes first, and once that is answered, the earlier ones never will be.
"""

from itertools import chain

from agent.config.registers import MAX_READ_REGISTERS

LATEST_ANSWER_S = 30.0
LATEST_ANSWER_TIMEOUTS = 10


class Unanswered:
    """The reads that one meter may still answer, by their count of registers."""

    __slots__ = ("_until_s",)

    def __init__(self) -> None:
        self._until_s: dict[int, float] = {}  # in the order first sent

    def __contains__(self, count: int | None) -> bool:
        return count in self._until_s

    def could_pass_for(self, count: int, now_s: float) -> bool:
        if self._until_s:
            self._until_s = {other: until_s for other, until_s in self._until_s.items() if until_s > now_s}
        return count in self._until_s

    def telling_count(self, count: int, preferred: int) -> int:
        """A count whose answer can only come after those to `count`."""
        earlier = self._sent_before(count)
        counts = chain((preferred,), range(1, MAX_READ_REGISTERS + 1))
        return next((other for other in counts if other != count and other not in earlier), preferred)

    def add(self, count: int, now_s: float, timeout_s: float) -> None:
        self._until_s[count] = now_s + max(LATEST_ANSWER_S, LATEST_ANSWER_TIMEOUTS * timeout_s)

    def answered(self, count: int, now_s: float, timeout_s: float, certain: bool) -> None:
        """An exception has no length, so it is not `certain` to be the answer to this read."""
        if self._until_s:
            repeated = count in self._until_s
            for earlier in self._sent_before(count):
                del self._until_s[earlier]
            if repeated or not certain:
                self.add(count, now_s, timeout_s)

    def _sent_before(self, count: int) -> list[int]:
        counts = list(self._until_s)
        return counts[: counts.index(count)] if count in counts else counts
