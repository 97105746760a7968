"""Writes a batch's new aggregates to `windows`, and picks the meters whose counters may repeat some growth."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select

from agent.central.collector.booking import counted_since_s, may_hold_imported_hours, meters_in_doubt
from agent.central.collector.books import Books
from agent.central.collector.repeats import NewMessage
from agent.central.collector.roster import Roster
from agent.central.collector.twins import has_twin
from agent.central.dialects import Row, append
from agent.central.schema import meters, windows


class NewWindow(NamedTuple):
    source: NewMessage
    meter_id: int
    start_s: int
    columns: Row


def write_windows(connection: Connection, roster: Roster, new_messages: Iterable[NewMessage]) -> list[NewWindow]:
    aggregates = [
        ((new.gateway, roster.present_id(new.gateway, new.message.meter)), new)
        for new in new_messages
        if new.message.window
    ]
    roster.register({key: new.message.kind for key, new in aggregates})
    written = []
    for key, new in aggregates:
        meter, message = roster.rows[key], new.message
        window = NewWindow(new, meter["id"], message.time_s or 0, message.window or {})
        if message.kind and message.kind != meter["kind"] and _is_latest(connection, window):
            meter["kind"] = message.kind
            connection.execute(meters.update().where(meters.c.id == meter["id"]).values(kind=message.kind))
        written.append(window)
    names = sorted(set().union(*(window.columns for window in written)))
    rows = [
        (meter_id, start_s, new.message.stream, new.message.seq, new.variant, *map(columns.get, names))
        for new, meter_id, start_s, columns in written
    ]
    append(connection, windows, ("meter_id", "start_s", "stream", "seq", "variant", *names), rows)
    return written


def meters_to_book(connection: Connection, books: Books, written: Sequence[NewWindow]) -> set[int]:
    """Those whose whole history must be judged anew. A look at the latest windows clears nearly all others."""
    chosen = set()
    since_s: dict[int, int] = {}
    for window in written:
        from_s = counted_since_s(window.start_s, window.columns)
        if from_s is None:
            if not window.source.is_late:
                continue
            from_s = window.start_s  # it may displace an imported hour that was taken off a later window's growth
        elif (
            window.source.variant > 0
            or may_hold_imported_hours(connection, window.meter_id, window.columns, from_s)
            or _may_repeat_another_id(books, window.source.gateway, from_s)
            or _may_repeat_another_stream(books, window)
        ):
            chosen.add(window.meter_id)
        since_s[window.meter_id] = min(from_s, since_s.get(window.meter_id, from_s))
    return chosen | meters_in_doubt(connection, since_s)


def _is_latest(connection: Connection, window: NewWindow) -> bool:
    later = select(windows.c.seq).where(windows.c.meter_id == window.meter_id, windows.c.start_s > window.start_s)
    return connection.scalar(later.limit(1)) is None


def _may_repeat_another_id(books: Books, gateway: str, from_s: int) -> bool:
    """Whether a renamed gateway may have reported this time under both its ids."""
    if books.gateways[gateway]["renamed_to"]:
        return True
    return any(from_s < (books.gateways[former]["last_seen_s"] or 0) for former in books.former_ids[gateway])


def _may_repeat_another_stream(books: Books, window: NewWindow) -> bool:
    """A wrong clock may have put the window that it overlaps anywhere in the history."""
    new = window.source
    gateway = books.gateways[new.gateway]
    if len(books.ledgers[new.gateway]) == 1:
        return False
    if has_twin(gateway, books.now_s):  # twins change streams all the time, and would cost a history for each message
        return False
    return gateway["stream"] != new.message.stream or (new.is_late and not window.columns["synced"])
