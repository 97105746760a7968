"""Folds flag messages, in whatever order they come, and the gateways' lists of open flags into episodes."""

import json
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, or_, select

from agent.central.collector.books import Books
from agent.central.collector.repeats import NewMessage
from agent.central.collector.roster import Roster
from agent.central.collector.twins import has_twin
from agent.central.dialects import Row, among, as_dicts, upsert
from agent.central.schema import episodes


class _Listing(NamedTuple):
    """A gateway's latest status."""

    open_flags: frozenset[str]
    stream: str
    last_seq: int
    received_s: float
    earlier_streams: frozenset[str]
    twins_streams: frozenset[str]  # another gateway with this id speaks for these


def episode_of(new: NewMessage, roster: Roster) -> Row:
    """The row of `episodes` that this flag message would make on its own."""
    message, flag = new.message, new.message.flag or {}
    return {
        **flag,
        "gateway": new.gateway,
        "meter": roster.present_id(new.gateway, message.meter),
        "stream": message.stream,
        "seq": message.seq,
        "raised_s": message.time_s,
        "updated_s": message.time_s,
        "cleared_s": message.time_s if flag["state"] == "cleared" else None,
        "closed_s": None,
        "note_seq": message.seq if flag["note"] else None,
        "received_s": new.received_s,
    }


def update_episodes(connection: Connection, books: Books, flags: list[Row], new_status: Collection[str]) -> None:
    """`flags` are episodes of one message each; `new_status` names the gateways whose status has changed."""
    names = {flag["gateway"] for flag in flags}.union(new_status)
    if not names:
        return
    concerned = or_(episodes.c.cleared_s.is_(None), episodes.c.episode.in_({flag["episode"] for flag in flags}))
    found = connection.execute(select(episodes).where(among(connection, episodes.c.gateway, names), concerned))
    stored = {(row["gateway"], row["episode"]): row for row in as_dicts(found)}
    rows = {key: dict(row) for key, row in stored.items()}
    for flag in flags:
        key = flag["gateway"], flag["episode"]
        rows[key] = _merged(rows[key], flag) if key in rows else flag
    listings = {name: _listing(books, name) for name in {gateway for gateway, _ in rows}}
    for (gateway, _), row in rows.items():
        # Under a new id, what is still up has been raised again.
        if books.gateways[gateway]["renamed_to"] or books.gateways[gateway]["retired_s"] is not None:
            row["closed_s"] = row["cleared_s"] or row["closed_s"] or int(books.now_s)
        else:
            row["closed_s"] = _closed_s(row, listings[gateway])
        row["open"] = row["closed_s"] is None
    upsert(connection, episodes, [row for key, row in rows.items() if row != stored.get(key)])


def _merged(one: Row, other: Row) -> Row:
    order = "seq" if one["stream"] == other["stream"] else "updated_s"
    # A `cleared` message says that all is well; the row is to say what was wrong.
    latest = max(one, other, key=lambda row: (row["state"] != "cleared", row[order]))

    def earliest(name: str) -> int | None:
        return min((row[name] for row in (one, other) if row[name] is not None), default=None)

    times = {name: earliest(name) for name in ("raised_s", "since_s", "cleared_s")}
    noted = max(one, other, key=lambda row: row["note_seq"] or 0)
    note = {name: noted[name] for name in ("note", "note_seq")}
    # As on the gateway, a rise in severity ends an acknowledgement.
    acknowledged = any(row["acknowledged"] for row in (one, other) if row["severity"] == latest["severity"])
    return {**latest, **times, **note, "acknowledged": acknowledged}


def _listing(books: Books, name: str) -> _Listing | None:
    gateway, ledgers = books.gateways[name], books.ledgers[name]
    if gateway["open_flags"] is None:
        return None
    unended = {stream for stream in ledgers if books.stream(name, stream)["ended_seq"] is None}
    return _Listing(
        frozenset(json.loads(gateway["open_flags"])),
        gateway["stream"],
        ledgers[gateway["stream"]].position.last_seq or 0,
        gateway["status_s"],
        frozenset(stream for stream, ledger in ledgers.items() if ledger.position.last_seq is not None),
        frozenset(unended - {gateway["stream"]} if has_twin(gateway, books.now_s) else ()),
    )


def _closed_s(episode: Row, listing: _Listing | None) -> int | None:
    """Judged anew at every change, so a status that arrived out of turn does no lasting harm."""
    if episode["cleared_s"] is not None:
        return int(episode["cleared_s"])
    if listing is None or episode["episode"] in listing.open_flags:
        return None
    if episode["stream"] in listing.twins_streams:
        return None if episode["closed_s"] is None else int(episode["closed_s"])
    if episode["stream"] == listing.stream:
        newer = episode["seq"] > listing.last_seq
    else:  # a stream that has not sent a status yet may be the gateway's next one
        newer = episode["stream"] not in listing.earlier_streams and episode["received_s"] >= listing.received_s
    return None if newer else int(episode["closed_s"] or listing.received_s)
