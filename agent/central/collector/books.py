"""What one transaction knows of its gateways and their streams: read under their locks, written back if changed."""

import time
from collections import defaultdict
from collections.abc import Collection

from sqlalchemy import Connection, select

from agent.central.collector.hole_rows import CROWD, HoleRows, read_uncrowded
from agent.central.collector.ledger import CLOCK_SLACK_S, FIRST_WAIT_S, GRACE_S, Hole, Ledger, Position
from agent.central.dialects import Row, among, as_dicts, upsert
from agent.central.gateways import lock_gateways
from agent.central.schema import gateways, streams

_GATEWAY_TIMES = ("last_seen_s", "online_changed_s", "status_s", "duplicate_s", "instance_s")
_NEW_STREAM = dict.fromkeys(streams.c.keys())


class Books:
    """A stream with very many holes is crowded. Its ledger holds only the holes that a `read_` method has fetched."""

    def __init__(self, connection: Connection, names: Collection[str], now_s: float | None = None) -> None:
        self._connection = connection
        self.now_s = time.time() if now_s is None else now_s
        self.gateways = lock_gateways(connection, names)
        self.ledgers: dict[str, defaultdict[str, Ledger]] = {name: defaultdict(Ledger) for name in names}
        self.former_ids: defaultdict[str, list[str]] = defaultdict(list)  # by present id, as they were stored
        for name, row in self.gateways.items():
            if row["renamed_to"]:
                self.former_ids[row["renamed_to"]].append(name)
        self._stored_gateways = {name: dict(row) for name, row in self.gateways.items()}
        found = as_dicts(connection.execute(select(streams).where(among(connection, streams.c.gateway, names))))
        self._stored_streams = {(row["gateway"], row["stream"]): row for row in found}
        self._streams = {key: dict(row) for key, row in self._stored_streams.items()}
        self._stored_holes: defaultdict[tuple[str, str], set[Hole]] = defaultdict(set)
        if any(row["hole_count"] for row in found):
            self._stored_holes |= read_uncrowded(connection, names)
        for key, row in self._streams.items():
            position = Position(*(row[name] for name in Position._fields))
            self.ledgers[row["gateway"]][row["stream"]] = Ledger(position, self._stored_holes[key])
        self._forget_the_future()

    def stream(self, gateway: str, stream: str) -> Row:
        """Its row in `schema.streams`, made if need be. The ledger has the columns of its position."""
        self.ledgers[gateway].setdefault(stream, Ledger())
        return self._streams.setdefault((gateway, stream), {**_NEW_STREAM, "gateway": gateway, "stream": stream})

    def ids_of(self, gateway: str) -> list[str]:
        return [gateway, *self.former_ids[gateway]]

    def is_current(self, gateway: str, stream: str) -> bool:
        row = self.gateways[gateway]
        return row["stream"] in (stream, None) and not row["renamed_to"]

    def is_crowded(self, gateway: str, stream: str) -> bool:
        return (self.stream(gateway, stream)["hole_count"] or 0) > CROWD

    def read_around(self, gateway: str, stream: str, seqs: Collection[int], requests: Collection[str]) -> None:
        """Fetches the holes that these messages and replies concern. Call it before the ledger changes."""
        if self.is_crowded(gateway, stream):
            known_seq = self.ledgers[gateway][stream].position.known_seq
            found = self._rows(gateway, stream).around([seq for seq in seqs if seq <= known_seq], requests)
            self._adopt(gateway, stream, found)

    def read_turn(self, gateway: str, stream: str) -> None:
        """Fetches the holes that are next to be asked for, and sets the stream's next turn."""
        if self.is_crowded(gateway, stream):
            row, rows = self.stream(gateway, stream), self._rows(gateway, stream)
            self._adopt(gateway, stream, rows.next_in_turn(self.now_s))
            self._plan(row, self.now_s + FIRST_WAIT_S if rows.any_wanted() else None, (row["attempts"] or 0) + 1)

    def ask_anew(self, gateway: str) -> None:
        """Earlier requests may have gone unheard, so the back-off starts over."""
        for stream, ledger in self.ledgers[gateway].items():
            row = self.stream(gateway, stream)
            ledger.note_reconnection()
            if self.is_crowded(gateway, stream):
                self._rows(gateway, stream).forget_requests(self.now_s)
                self._plan(row, self.now_s + GRACE_S, 0)
            if row["tail_ask_s"] is not None:
                row.update(tail_ask_s=self.now_s + GRACE_S, tail_attempts=0)

    def schedule(self) -> None:
        """Sets when to ask for each hole. Call it after the ledgers have changed."""
        for gateway, ledgers in self.ledgers.items():
            for stream, ledger in ledgers.items():
                ledger.schedule(self.is_current(gateway, stream), self.now_s)

    def save(self) -> None:
        for gateway, ledgers in self.ledgers.items():
            for stream, ledger in ledgers.items():
                self._save_ledger(self.stream(gateway, stream), ledger)
        changed = [row for name, row in self.gateways.items() if row != self._stored_gateways[name]]
        upsert(self._connection, gateways, changed)
        changed = [row for key, row in self._streams.items() if row != self._stored_streams.get(key)]
        upsert(self._connection, streams, changed)

    def _save_ledger(self, row: Row, ledger: Ledger) -> None:
        key = row["gateway"], row["stream"]
        before, after = self._stored_holes[key], set(ledger.holes)
        moved = any(row[name] != value for name, value in ledger.position._asdict().items())
        row.update(ledger.position._asdict())
        if not self.is_crowded(*key):
            wanted = [hole for hole in after if hole.ask_s is not None]
            ask_s = min((hole.ask_s for hole in wanted if hole.ask_s is not None), default=None)
            self._plan(row, ask_s, min((hole.attempts for hole in wanted), default=None))
        elif _count_wanted(after) < _count_wanted(before):  # it answers, so the next request may follow at once
            self._plan(row, self.now_s, 0)
        elif row["ask_s"] is None and moved:
            self._plan(row, self.now_s + GRACE_S, 0)
        if before != after:
            self._rows(*key).replace(before - after, after - before)
            row["hole_count"] = (row["hole_count"] or 0) + len(after) - len(before)

    def _plan(self, row: Row, ask_s: float | None, attempts: int | None) -> None:
        if (ask_s, attempts) != (row["ask_s"], row["attempts"]) or self._is_ahead(row["planned_s"]):
            row.update(ask_s=ask_s, attempts=attempts, planned_s=self.now_s)

    def _forget_the_future(self) -> None:
        """A clock that was ahead has left times that would hold up requests, and hide a silence, until they come."""
        for row in self.gateways.values():
            row.update({name: self.now_s for name in _GATEWAY_TIMES if self._is_ahead(row[name])})
        misplanned = {
            gateway
            for (gateway, stream), row in self._streams.items()
            if (row["ask_s"] is not None and self._is_ahead(row["planned_s"]))
            or any(self._is_ahead(hole.asked_s) for hole in self._stored_holes[gateway, stream])
        }
        for gateway in misplanned:
            self.ask_anew(gateway)

    def _is_ahead(self, time_s: float | None) -> bool:
        return time_s is not None and time_s > self.now_s + CLOCK_SLACK_S

    def _rows(self, gateway: str, stream: str) -> HoleRows:
        return HoleRows(self._connection, gateway, stream)

    def _adopt(self, gateway: str, stream: str, holes: set[Hole]) -> None:
        self._stored_holes[gateway, stream] = holes
        self.ledgers[gateway][stream].holes = sorted(holes)


def _count_wanted(holes: Collection[Hole]) -> int:
    return sum(hole.to_seq - hole.from_seq + 1 for hole in holes if not hole.gone)
