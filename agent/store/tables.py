"""The rows of the store, and reading them in short queries."""

import sqlite3
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import ujson

from agent.messages import Hour, Json, encode

PAGE_ROWS = 200
ROW_COLUMNS = "urgency, stream, seq, topic, stored_s, payload"

Key = tuple[str, int]  # stream, seq
Position = tuple[int, str, int]  # urgency, stream, seq: the order of delivery
BEGINNING: Position = (-1, "", 0)


class Row(NamedTuple):
    urgency: int
    stream: str
    seq: int
    topic: str
    stored_s: float
    payload: str

    @property
    def key(self) -> Key:
        return self.stream, self.seq

    @property
    def position(self) -> Position:
        return self.urgency, self.stream, self.seq

    def is_intact(self) -> bool:
        """SQLite notices damage to its own structure, but not inside a value."""
        try:
            return "\0" not in self.payload and _heading(ujson.loads(self.payload)) == self[:4]
        except (ValueError, KeyError, TypeError):
            return False


def message_row(message: Json, stored_s: float) -> Row:
    return Row(*_heading(message), stored_s, encode(message))


def _heading(message: Json) -> tuple[int, str, int, str]:
    topic = f"{message['gateway']}/{message['type']}/{message['meter']}"
    return int(message["type"] != "flag"), message["stream"], message["seq"], topic


def pack_state(value: Any) -> bytes:
    # A small window keeps zlib's working memory near 30 kB, against 256 kB by default.
    packer = zlib.compressobj(6, zlib.DEFLATED, 12, 4)
    return packer.compress(ujson.dumps(value).encode()) + packer.flush()


def unpack_state(blob: bytes) -> Any:
    """None where the bytes are damaged."""
    try:
        return ujson.loads(zlib.decompress(blob))
    except (zlib.error, ValueError, TypeError):
        return None


def pack_hour(hour: Hour) -> str:
    return ujson.dumps({name: value for name, value in hour._asdict().items() if name != "start_s"})


def unpack_hour(start_s: int, text: str) -> Hour:
    fields = ujson.loads(text)
    return Hour(start_s, **{**fields, "flags": tuple(fields["flags"])})


def read_state(database: sqlite3.Connection, name: str) -> Any:
    found = database.execute("SELECT value FROM state WHERE name = ?", (name,)).fetchall()
    return unpack_state(found[0][0]) if found else None


def read_hours(database: sqlite3.Connection, meter: str, since_s: float = -1) -> Iterator[Hour]:
    query = "SELECT start_s, hour FROM hours WHERE meter = ? AND start_s > ? ORDER BY start_s LIMIT ?"
    while page := [unpack_hour(*row) for row in database.execute(query, (meter, since_s, PAGE_ROWS)).fetchall()]:
        yield from page
        since_s = page[-1].start_s


def read_payloads(database: sqlite3.Connection) -> Iterator[str]:
    """Every stored message, by stream and seq, as the centre's export has them."""
    after: Key = ("", 0)
    query = "SELECT stream, seq, payload FROM messages WHERE (stream, seq) > (?, ?) ORDER BY stream, seq LIMIT ?"
    while page := database.execute(query, (*after, PAGE_ROWS)).fetchall():
        yield from (payload for _, _, payload in page)
        after = page[-1][:2]
