"""The running agent's store. Writing never fails: what the disk will not take waits in memory."""

import logging
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import ujson

from agent.config import StoreConfig
from agent.errors import WorkError
from agent.messages import Hour, Json
from agent.store import retention
from agent.store.database import (
    FILE_NAME,
    DamageError,
    file_status,
    is_damage,
    is_full,
    lock_folder,
    move_aside,
    open_at_start,
    open_for_writing,
)
from agent.store.tables import ROW_COLUMNS, Key, Position, Row, message_row, pack_state, unpack_hour, unpack_state
from agent.store.unwritten import INSERT_MESSAGE, NewHour, Unwritten, put_state
from agent.store.unwritten import MAX_UNSAVED as MAX_UNSAVED

MAX_CHECKED_BYTES = 30_000_000  # reading a larger file through would hold up the first sample
_PAGE_HOURS = 48
_EXPIRY_INTERVAL_S = 6 * 3600

log = logging.getLogger(__name__)


class Backlog(NamedTuple):
    messages: int
    age_s: float


class Store:
    """Any thread may call it; one lock guards the connection and the memory."""

    def __init__(self, state_dir: Path, config: StoreConfig, monotonic: Callable[[], float] = time.monotonic) -> None:
        self.state_dir = state_dir
        self.error: str | None = None  # why the disk cannot be written
        self.failed_reads = 0  # an empty answer proves nothing if this has grown meanwhile
        self.moved_aside: list[Path] = []
        self._config = config
        self._monotonic = monotonic
        self._lock = threading.RLock()
        self._database: sqlite3.Connection | None = None
        self._unwritten = Unwritten()
        self._to_salvage: list[Path] = []
        self._closed = False
        self._folder = lock_folder(state_dir)
        self._unread = False  # the file may hold state that this run knows nothing of, and must not save over
        try:
            self._database = open_at_start(state_dir)
        except WorkError:
            os.close(self._folder)
            raise
        except sqlite3.Error as error:
            self._failed(error)
            self._unread = bool((file := file_status(state_dir)) and file.st_size) and not is_damage(error)
        totals = self.state("store") or {}
        self.dropped: int = totals.get("dropped", 0)  # unsent messages, ever
        self._zero_s: float = monotonic() - totals.get("running_s", 0.0)
        self._expire_at_s = 0.0

    def running_s(self) -> float:
        """How long agents have run on this store. Ages count in this, so that a wrong clock deletes nothing."""
        return self._monotonic() - self._zero_s

    def commit(
        self,
        messages: Iterable[Json] = (),
        state: Mapping[str, Any] | None = None,
        hours: Iterable[tuple[str, Hour]] = (),
        trusted_time: bool = True,
        withdraw: Iterable[Key] = (),
        renamed: Mapping[str, str] | None = None,
    ) -> None:
        """One transaction. A state of None is deleted. An hour on an untrusted time replaces no stored one.

        `renamed` moves meters' hours from an old id to a new one.
        """
        with self._lock:
            if self._closed:  # a thread that has outlived a reload; the file is the next agent's
                return
            unwritten, now_s = self._unwritten, self.running_s()
            unwritten.withdraw(withdraw)
            unwritten.renamed.update(renamed or {})
            for message in messages:
                row = message_row(message, now_s)
                unwritten.rows[row.key] = row
            unwritten.hours.extend(NewHour(meter, hour, trusted_time) for meter, hour in hours)
            for name, value in (state or {}).items():
                unwritten.state[name] = None if value is None else pack_state(value)
            try:
                self._write_making_room()
            except sqlite3.Error as error:
                self._failed(error)
                self.dropped += self._unwritten.drop_surplus()
            else:
                if self.error:
                    log.info("the store can be written again")
                self.error = None

    def forget_site(self) -> None:
        """Drops the hourly history and all saved state, with the next commit."""
        with self._lock:
            self._unwritten.state.update((name, None) for (name,) in self.query("SELECT name FROM state"))
            self._unwritten.forget_hours = True

    def check(self) -> None:
        """Looks for damage where the agent seldom reads, but `export` and learning do."""
        with self._lock:
            if (file := file_status(self.state_dir)) and file.st_size <= MAX_CHECKED_BYTES:
                for (finding,) in self.query("PRAGMA quick_check(1)"):
                    if finding != "ok":
                        self._failed(DamageError(finding.rpartition("\n")[2]))

    def wants_restart(self) -> bool:
        """Whether a file that could not be read at the start can be now, and nothing would be lost with the memory."""
        if not self._unread or self.backlog().messages:
            return False
        try:
            open_at_start(self.state_dir, patience_s=0).close()
        except (sqlite3.Error, WorkError):
            return False
        return True

    def mark_sent(self, key: Key) -> None:
        """Reaches the disk with the next commit; losing the mark only sends the message twice."""
        with self._lock:
            self._unwritten.sent.add(key)

    def state(self, name: str) -> Any:
        """None if there is none. Raises `WorkError` where the file cannot be read."""
        with self._lock:
            if name in self._unwritten.state:
                blob = self._unwritten.state[name]
            else:
                rows = self._read_surely("SELECT value FROM state WHERE name = ?", name)
                blob = next((value for (value,) in rows), None)
        return None if blob is None else unpack_state(blob)

    def state_names(self, prefix: str) -> list[str]:
        """What follows the prefix, for each saved state that has it."""
        with self._lock:
            stored = {name for (name,) in self._read_surely("SELECT name FROM state")}
            deleted = {name for name, blob in self._unwritten.state.items() if blob is None}
            names = (stored | self._unwritten.state.keys()) - deleted
            return sorted(name.removeprefix(prefix) for name in names if name.startswith(prefix))

    def hours(self, meter: str, from_s: float, to_s: float) -> Iterator[Hour]:
        """Those that start between the two. Short queries, whatever the store's size: no commit can run during one."""
        query = (
            "SELECT start_s, hour FROM hours WHERE meter = ? AND start_s > ? AND start_s < ? ORDER BY start_s LIMIT ?"
        )
        while page := [unpack_hour(*row) for row in self.query(query, meter, from_s, to_s, _PAGE_HOURS)]:
            yield from page
            from_s = page[-1].start_s

    def last_aggregate(self, meter: str) -> Json | None:
        query = "SELECT payload FROM messages WHERE topic GLOB ? ORDER BY id DESC LIMIT 1"
        return next((ujson.loads(payload) for (payload,) in self.query(query, f"*/aggregate/{meter}")), None)

    def unsent(self, after: Position, limit: int) -> list[Row]:
        """In the order of delivery; empty only at the end."""
        query = (
            f"SELECT {ROW_COLUMNS} FROM messages INDEXED BY unsent WHERE sent = 0"
            " AND (urgency, stream, seq) > (?, ?, ?) ORDER BY urgency, stream, seq LIMIT ?"
        )
        with self._lock:
            rows = [row for row in self._unwritten.unsent() if row.position > after]
            stored: list[Row] = []
            while len(stored) < limit and (page := self._read_rows(query, *after, limit)):
                stored += filter(self._unwritten.is_due, page)
                after = page[-1].position
            return sorted(rows + stored)[:limit]

    def between(self, stream: str, first: int, last: int, limit: int) -> list[Row]:
        query = f"SELECT {ROW_COLUMNS} FROM messages WHERE stream = ? AND seq BETWEEN ? AND ? ORDER BY seq LIMIT ?"
        with self._lock:
            rows = self._read_rows(query, stream, first, last, limit) + self._unwritten.between(stream, first, last)
        return sorted(rows, key=lambda row: row.seq)[:limit]

    def missing(self, stream: str, first: int, last: int) -> list[list[int]]:
        """The ranges within first..last that the store does not hold."""
        gaps = []
        with self._lock:
            while seqs := self._next_seqs(stream, first, last):
                for seq in seqs:
                    if seq > first:
                        gaps.append([first, seq - 1])
                    first = seq + 1
        return [*gaps, [first, last]] if first <= last else gaps

    def first_seq(self, stream: str) -> int | None:
        """1 while the disk cannot be read, because the centre gives up on whatever lies below."""
        with self._lock:
            failed_reads = self.failed_reads
            first = next((row.seq for row in self.between(stream, 0, 1 << 62, 1)), None)
            return first if self.failed_reads == failed_reads else 1

    def first_unsent_seq(self, stream: str) -> int | None:
        firsts = (row for urgency in (0, 1) for row in self.unsent((urgency, stream, 0), 1))
        return min((row.seq for row in firsts if row.stream == stream), default=None)

    def backlog(self) -> Backlog:
        with self._lock:
            totals = self.query("SELECT count(*), min(stored_s) FROM messages INDEXED BY unsent WHERE sent = 0")
            stored, oldest_s = totals[0] if totals else (0, None)
            count = max(0, stored + self._unwritten.backlog_change())
            if oldest_s is None:
                oldest_s = min((row.stored_s for row in self._unwritten.unsent()), default=0.0)
        return Backlog(count, max(0.0, self.running_s() - oldest_s) if count else 0.0)

    def usage(self) -> Json:
        try:
            disk = os.statvfs(self.state_dir)
            sizes = {"free_mb": disk.f_bavail * disk.f_frsize, "store_mb": (self.state_dir / FILE_NAME).stat().st_size}
        except OSError:
            sizes = {}
        return {
            **{name: round(size / 1e6, 1) for name, size in sizes.items()},
            "max_mb": self._config.max_mb,
            "error": self.error,
            "unsaved": len(self._unwritten.rows),
            "dropped": self.dropped,
        }

    def query(self, sql: str, *values: object) -> list[Any]:
        """No rows where the disk cannot be read."""
        with self._lock:
            try:
                if self._database:
                    return self._database.execute(sql, values).fetchall()
            except sqlite3.Error as error:
                self._failed(error)
            self.failed_reads += 1
            return []

    def close(self) -> None:
        with self._lock:
            self.commit()
            self._closed = True
            if self._database:
                self._database.close()
                self._database = None
            os.close(self._folder)

    def _read_surely(self, sql: str, *values: object) -> list[Any]:
        """For state, where "nothing" would be taken for a fresh start and saved over what is there."""
        failed_reads = self.failed_reads
        rows = self.query(sql, *values)
        if self.failed_reads > failed_reads and self._database:
            raise WorkError(f"cannot read {self.state_dir / FILE_NAME}: {self.error}")
        return rows

    def _next_seqs(self, stream: str, first: int, last: int) -> list[int]:
        """A page of those on the disk, and after them those in memory."""
        query = "SELECT seq FROM messages WHERE stream = ? AND seq BETWEEN ? AND ? ORDER BY seq LIMIT 2000"
        stored = [seq for (seq,) in self.query(query, stream, first, last)]
        return stored or sorted(row.seq for row in self._unwritten.between(stream, first, last))

    def _read_rows(self, sql: str, *values: object) -> list[Row]:
        rows = list(map(Row._make, self.query(sql, *values)))
        if all(row.is_intact() for row in rows):
            return rows
        self._failed(DamageError("a message cannot be read"))
        self.failed_reads += 1
        return []

    def _open(self) -> sqlite3.Connection:
        if self._unread:
            raise sqlite3.OperationalError(self.error)
        if self._database is None:
            self._database = open_for_writing(self.state_dir)
        return self._database

    def _write_making_room(self) -> None:
        if self.error and self._database:  # a file opened on a read-only disk stays read-only
            self._database, stale = open_for_writing(self.state_dir), self._database
            stale.close()
        database = self._open()
        while self._to_salvage:
            self._salvage(database, self._to_salvage.pop())
        for _ in range(50):  # bounded, so that a disk filled by others does not cost all the history at once
            try:
                return self._write(database)
            except sqlite3.Error as error:
                with database:
                    if not is_full(error) or not retention.drop_sent(database):
                        raise
        return self._write(database)

    def _salvage(self, database: sqlite3.Connection, damaged: Path) -> None:
        from agent.store.salvage import unsent_rows

        rows = (row._replace(stored_s=self.running_s()) for row in unsent_rows(damaged))
        with database:
            if count := database.executemany(INSERT_MESSAGE, rows).rowcount:
                log.warning("took %d unsent messages over from %s", count, damaged.name)

    def _write(self, database: sqlite3.Connection) -> None:
        now_s = self.running_s()
        expiring = now_s >= self._expire_at_s
        with database:
            self._unwritten.write(database)
            if expiring:
                retention.expire(database, now_s - self._config.keep_days * 86400)
            dropped = self.dropped + retention.enforce_cap(database, int(self._config.max_mb * 1e6))
            put_state(database, "store", pack_state({"running_s": now_s, "dropped": dropped}))
        self.dropped, self._unwritten = dropped, Unwritten()
        if expiring:
            self._expire_at_s = now_s + _EXPIRY_INTERVAL_S

    def _failed(self, error: sqlite3.Error) -> None:
        if is_damage(error):
            if self._database:
                self._database.close()
                self._database = None
            try:
                self.moved_aside.append(move_aside(self.state_dir))
            except OSError:
                pass  # a read-only disk; the next commit tries again
            else:
                log.error("the store is damaged (%.100s); it is kept as %s", error, self.moved_aside[-1])
                self._to_salvage.append(self.moved_aside[-1])
                return
        if self.error is None:
            log.error("cannot write the store in %s: %s; messages wait in memory", self.state_dir, error)
        self.error = str(error)
