"""Tells a message that is stored already from another content under the same key, also once it has been pruned."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Connection, select

from agent.central.collector.booking import as_sent
from agent.central.collector.parsing import Message
from agent.central.dialects import Row, as_dicts
from agent.central.schema import COUNTER_CHANNELS, MEAN_CHANNELS, messages, meters, windows

# What tells two pruned aggregates apart. Rows of version 1 have no others.
_COMPARED = (
    *("seconds", "synced", "samples", "coverage", "serial", "flags", "reset", *MEAN_CHANNELS),
    *(f"{channel}_{part}" for channel in COUNTER_CHANNELS for part in ("last", "delta", "span_s")),
)


class NewMessage(NamedTuple):
    """One that is not stored yet."""

    gateway: str
    message: Message
    variant: int
    received_s: float
    is_late: bool  # later messages of its stream were known


class Repeats:
    def __init__(self, connection: Connection, seen_before: Mapping[tuple[str, str], Collection[int]]) -> None:
        """`seen_before` has seqs by gateway and stream. The ledgers tell which, so new messages cost no look-up."""
        self._connection = connection
        self._payloads: defaultdict[tuple[str, str, int], dict[int, str | None]] = defaultdict(dict)
        for (gateway, stream), seqs in seen_before.items():
            for seq in seqs:
                self._payloads[gateway, stream, seq][0] = None  # pruned, unless it is found
            chosen = select(messages.c.seq, messages.c.variant, messages.c.payload).where(messages.c.seq.in_(seqs))
            for seq, variant, payload in connection.execute(chosen.filter_by(gateway=gateway, stream=stream)):
                self._payloads[gateway, stream, seq][variant] = payload

    def free_variant(self, gateway: str, message: Message) -> int | None:
        """The variant to store it as; None if it is stored already."""
        earlier = self._payloads[gateway, message.stream, message.seq]
        if not earlier:
            return 0
        payloads = [payload for payload in earlier.values() if payload is not None]
        if message.payload in payloads or json.loads(message.payload) in map(json.loads, payloads):
            return None
        if earlier[0] is None and message.window and self._has_window(gateway, message, message.window):
            return None
        return max(earlier) + 1

    def note(self, gateway: str, message: Message, variant: int) -> None:
        self._payloads[gateway, message.stream, message.seq][variant] = message.payload

    def _has_window(self, gateway: str, message: Message, window: Row) -> bool:
        of_gateway = windows.c.meter_id.in_(select(meters.c.id).filter_by(gateway=gateway))
        query = select(windows).filter_by(start_s=message.time_s, stream=message.stream, seq=message.seq, variant=0)
        stored = map(as_sent, as_dicts(self._connection.execute(query.where(of_gateway))))
        return any(all(row[name] == window.get(name) for name in _COMPARED) for row in stored)
