"""What goes when the store is old or large: sent messages first, unsent ones last."""

import sqlite3

KEPT_HOURS = 800 * 24  # for each meter: two winters to learn from
_STEP_ROWS = 20


def used_bytes(database: sqlite3.Connection) -> int:
    pages, free, size = (
        int(database.execute(f"PRAGMA {name}").fetchone()[0]) for name in ("page_count", "freelist_count", "page_size")
    )
    return (pages - free) * size


def expire(database: sqlite3.Connection, before_s: float) -> None:
    """Deletes sent messages stored before that running time, and each meter's surplus hours."""
    # Ids rise with the running time, so only the old end of the table is read.
    young = database.execute("SELECT id FROM messages WHERE stored_s >= ? ORDER BY id LIMIT 1", (before_s,)).fetchall()
    database.execute("DELETE FROM messages WHERE sent AND id < ?", (young[0][0] if young else 1 << 62,))
    query = "SELECT meter, count(*) FROM hours GROUP BY meter HAVING count(*) > ?"
    for meter, count in database.execute(query, (KEPT_HOURS,)).fetchall():
        oldest = "SELECT id FROM hours WHERE meter = ? ORDER BY start_s LIMIT ?"
        database.execute(f"DELETE FROM hours WHERE id IN ({oldest})", (meter, count - KEPT_HOURS))


def drop_sent(database: sqlite3.Connection) -> int:
    return _drop_oldest(database, "messages WHERE sent")


def enforce_cap(database: sqlite3.Connection, max_bytes: int) -> int:
    """Returns how many unsent messages had to go."""
    dropped = 0
    hour_bytes = None
    while used_bytes(database) > max_bytes:
        if hour_bytes is None:
            hour_bytes = _hour_bytes(database)
        if hour_bytes > max_bytes / 2:  # the history must not crowd out the outbox
            _drop_oldest(database, "hours")
            hour_bytes = None
        elif not drop_sent(database):
            count = _drop_oldest(database, "messages WHERE urgency") or _drop_oldest(database, "messages")
            if not count:
                break
            dropped += count
    return dropped


def _hour_bytes(database: sqlite3.Connection) -> int:
    """An estimate from the newest row, with its index entry."""
    query = "SELECT (SELECT count(*) FROM hours) * (length(hour) + 60) FROM hours ORDER BY id DESC LIMIT 1"
    return sum(int(size) for (size,) in database.execute(query))


def _drop_oldest(database: sqlite3.Connection, rows: str) -> int:
    table = rows.split()[0]
    oldest = f"SELECT id FROM {rows} ORDER BY id LIMIT {_STEP_ROWS}"
    return database.execute(f"DELETE FROM {table} WHERE id IN ({oldest})").rowcount
