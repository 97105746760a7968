"""Reads the unsent messages that a damaged file still yields."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from agent.store.tables import ROW_COLUMNS, Row

_MAX_MISSES = 700  # in a row; their strides span some 100 million ids
_MAX_ID = 1 << 62


def unsent_rows(path: Path) -> Iterator[Row]:
    """Leaves the file as it is."""
    query = f"SELECT id, sent, {ROW_COLUMNS} FROM messages WHERE id >= ? ORDER BY id LIMIT 1"
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
        next_id = misses = 0
        while misses < _MAX_MISSES:
            try:
                database.execute("PRAGMA writable_schema = ON")  # makes SQLite accept a file that was cut short
                if (found := database.execute(query, (next_id,)).fetchone()) is None:
                    return
            except sqlite3.Error:
                found = None
            if found and next_id <= found[0] < _MAX_ID:
                next_id, misses = found[0] + 1, 0
                if not found[1] and (row := Row._make(found[2:])).is_intact():
                    yield row
            else:  # feel for the far side of the damage, in growing strides
                next_id += 1 << misses // 32
                misses += 1
