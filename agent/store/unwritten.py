"""What the store has been given and the disk has not taken yet."""

import sqlite3
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from agent.messages import Hour
from agent.store.tables import ROW_COLUMNS, Key, Row, pack_hour

MAX_UNSAVED = 2000  # messages, and hours, held while the disk cannot be written
INSERT_MESSAGE = f"INSERT OR IGNORE INTO messages ({ROW_COLUMNS}, sent) VALUES (?, ?, ?, ?, ?, ?, 0)"


class NewHour(NamedTuple):
    meter: str
    hour: Hour
    trusted_time: bool


class Unwritten:
    def __init__(self) -> None:
        self.rows: dict[Key, Row] = {}
        self.sent: set[Key] = set()
        self.withdrawn: set[Key] = set()
        self.hours: deque[NewHour] = deque(maxlen=MAX_UNSAVED)
        self.renamed: dict[str, str] = {}  # meters whose stored hours move to another id
        self.forget_hours = False
        self.state: dict[str, bytes | None] = {}  # None deletes

    def withdraw(self, keys: Iterable[Key]) -> None:
        for key in keys:
            self.rows.pop(key, None)
            self.withdrawn.add(key)

    def is_due(self, row: Row) -> bool:
        """Whether a row that the disk has as unsent still is."""
        return row.key not in self.sent and row.key not in self.withdrawn

    def unsent(self) -> list[Row]:
        return [row for key, row in self.rows.items() if key not in self.sent]

    def between(self, stream: str, first: int, last: int) -> list[Row]:
        return [row for row in self.rows.values() if row.stream == stream and first <= row.seq <= last]

    def backlog_change(self) -> int:
        """How many more messages are unsent than the disk has as such."""
        return len(self.rows) - len(self.sent) - len(self.withdrawn)

    def write(self, database: sqlite3.Connection) -> None:
        """Within the caller's transaction."""
        database.executemany("DELETE FROM messages WHERE stream = ? AND seq = ?", self.withdrawn)
        database.executemany(INSERT_MESSAGE, self.rows.values())
        database.executemany("UPDATE messages SET sent = 1 WHERE stream = ? AND seq = ?", self.sent)
        if self.forget_hours:
            database.execute("DELETE FROM hours")
        for old, new in self.renamed.items():
            database.execute("UPDATE OR REPLACE hours SET meter = ? WHERE meter = ?", (new, old))
        for meter, hour, trusted_time in self.hours:
            insert = f"INSERT OR {'REPLACE' if trusted_time else 'IGNORE'} INTO hours VALUES (NULL, ?, ?, ?)"
            database.execute(insert, (meter, hour.start_s, pack_hour(hour)))
        for name, blob in self.state.items():
            put_state(database, name, blob)

    def drop_surplus(self) -> int:
        """Sent messages go first and flags last. Returns how many unsent ones had to go."""
        surplus, dropped = len(self.rows) - MAX_UNSAVED, 0
        if surplus > 0:
            expendable = sorted(self.rows.values(), key=lambda row: (row.key not in self.sent, not row.urgency))
            for row in expendable[:surplus]:
                del self.rows[row.key]
                dropped += row.key not in self.sent
                self.sent.discard(row.key)
        return dropped


def put_state(database: sqlite3.Connection, name: str, blob: bytes | None) -> None:
    if blob is None:
        database.execute("DELETE FROM state WHERE name = ?", (name,))
    else:
        upsert = "INSERT INTO state VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value"
        database.execute(upsert, (name, blob))
