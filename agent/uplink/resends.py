"""Ranges that are wanted again, given out at a pace that a subscriber's queue at the broker can take."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from agent.errors import InputError
from agent.messages import Json
from agent.store.outbox import Outbox
from agent.store.tables import Row
from agent.uplink.backlog import REREAD_S

MESSAGES_PER_S = 200
MAX_RANGES = 64
MAX_GONE_RANGES = 1000


class _Range(NamedTuple):
    stream: str
    first: int
    last: int


class Resends:
    def __init__(self, outbox: Outbox, id_is_shared: Callable[[], bool] = lambda: False) -> None:
        self._id_is_shared = id_is_shared
        self._outbox = outbox
        self._ranges: deque[_Range] = deque()
        self._next_seq = 0  # within the first range
        self._due_at = 0.0
        self._awaiting_subscriber = False
        self._unheard: dict[str, _Range] = {}  # by stream

    def request(self, command: Json) -> Json:
        """Returns what the reply adds."""
        stream, first, last = command.get("stream", self._outbox.stream), command.get("from"), command.get("to")
        if not isinstance(stream, str) or not stream.isascii() or len(stream) > 64:
            raise InputError("stream must be a stream's name")
        if type(first) is not int or type(last) is not int or not 0 <= first <= last < 1 << 63:
            raise InputError("from and to must be sequence numbers, with from not above to")
        first = max(first, 1)
        if stream == self._outbox.stream:
            last = min(last, self._outbox.last_seq)  # what is still to come is not gone
        if first > last:
            return {}
        store = self._outbox.store
        failed_reads = store.failed_reads
        gone = store.missing(stream, first, last)
        if gone and store.failed_reads > failed_reads:
            raise InputError("the store cannot be read just now; ask again later")
        if gone != [[first, last]] and _Range(stream, first, last) not in self._ranges:
            if len(self._ranges) >= MAX_RANGES:
                raise InputError(f"{MAX_RANGES} ranges are waiting already; ask again later")
            self._ranges.append(_Range(stream, first, last))
        if gone and stream != self._outbox.stream and self._id_is_shared():
            raise InputError("another gateway with this id may have those messages")
        return {"gone": gone[:MAX_GONE_RANGES]} if gone else {}

    def repeat_last_messages(self) -> None:
        """Of each earlier stream. It shows any receiver where that stream ends, and so what is missing."""
        for earlier in self._outbox.earlier_streams():
            span = _Range(earlier["stream"], earlier["last_seq"], earlier["last_seq"])
            if span not in self._ranges:
                self._ranges.append(span)

    def await_subscriber(self) -> None:
        """The broker may have restarted, and its subscribers may return later than the gateway."""
        self._awaiting_subscriber = True

    def note_delivery(self, row: Row, heard: bool) -> None:
        """What reached nobody while a subscriber was awaited goes once more when one is back."""
        if not self._awaiting_subscriber:
            return
        if heard:
            self._ranges.extend(self._unheard.values())
            self._awaiting_subscriber, self._unheard = False, {}
        else:
            span = self._unheard.get(row.stream, _Range(row.stream, row.seq, row.seq))
            self._unheard[row.stream] = _Range(row.stream, min(span.first, row.seq), max(span.last, row.seq))

    def due_at(self) -> float:
        return self._due_at if self._ranges else float("inf")

    def next(self, now: float) -> Row | None:
        while now >= self.due_at():
            stream, first, last = self._ranges[0]
            store = self._outbox.store
            failed_reads = store.failed_reads
            for row in store.between(stream, max(first, self._next_seq), last, 1):
                self._next_seq = row.seq + 1
                self._due_at = max(self._due_at, now - 0.05) + 1 / MESSAGES_PER_S
                return row
            self._ranges.popleft()
            if store.failed_reads > failed_reads:  # the others go first, in case only this range is unreadable
                self._ranges.append(_Range(stream, max(first, self._next_seq), last))
                self._due_at = now + REREAD_S
            self._next_seq = 0
        return None
