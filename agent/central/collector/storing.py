"""Stores a batch of arrivals in one transaction."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, Engine, or_, select
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError, SQLAlchemyError, StatementError

from agent.central.collector.booking import (
    book_once,
    counted_since_s,
    has_imported_hours,
    meters_in_doubt,
    spans_an_outage,
)
from agent.central.collector.books import Books
from agent.central.collector.carrying import note_answer, send_acks_again
from agent.central.collector.episodes import update_episodes
from agent.central.collector.parsing import Arrival, Message, Online, Reject, Reply, Status, reject
from agent.central.collector.repeats import Repeats
from agent.central.collector.roster import Roster
from agent.central.collector.statuses import Statuses
from agent.central.collector.tails import note_tail, plan_tails
from agent.central.collector.twins import has_twin
from agent.central.dialects import Row, among, append, cause, take_turn, upsert, writing
from agent.central.schema import gateways, messages, meters, rejects, windows
from agent.text import printable

MAX_VARIANTS = 16
MAX_REJECTS_PER_GATEWAY = 1000
_REJECTS_LOCK = 0x5AB57A02
# PostgreSQL's classes of errors that one row can cause: a limit is exceeded, or a trigger objects.
_ROW_ERROR_CLASSES = ("54", "P0")

log = logging.getLogger(__name__)


def store(engine: Engine, arrivals: Sequence[Arrival], now_s: float) -> int:
    """Returns how many messages were new. Storing a batch again changes nothing, so it is safe to retry.

    It raises only while the database takes nothing at all. A message that it refuses is set aside.
    """
    try:
        with writing(engine) as connection:
            batch = _Batch(connection, arrivals, now_s)
            batch.write()
    except Exception as error:  # whatever one message can cause must not hold up the others
        if _is_outage(error) or not arrivals:
            raise
        if len(arrivals) == 1:
            _set_aside_alone(engine, arrivals[0], error)
            return 0
        middle = len(arrivals) // 2
        return store(engine, arrivals[:middle], now_s) + store(engine, arrivals[middle:], now_s)
    for warning in batch.warnings:
        log.warning("%s", printable(warning))
    return len(batch.new)


def _is_outage(error: Exception) -> bool:
    if isinstance(error, DBAPIError):
        sqlstate = getattr(error.orig, "sqlstate", None) or ""
        return not (isinstance(error, DataError | IntegrityError) or sqlstate.startswith(_ROW_ERROR_CLASSES))
    return isinstance(error, SQLAlchemyError) and not isinstance(error, StatementError)


def _set_aside_alone(engine: Engine, arrival: Arrival, error: Exception) -> None:
    """Touches `rejects` only, and in ASCII, so that it cannot fail for the message's own reason."""
    content = arrival.content
    if not isinstance(content, Reject):
        text = content.payload if isinstance(content, Message) else repr(content)
        content = reject(
            arrival.topic, text.encode(errors="backslashreplace"), f"the database refused it: {cause(error)}"
        )
    row = {
        name: value.encode("ascii", "backslashreplace").decode() if isinstance(value, str) else value
        for name, value in _reject_row(arrival, content).items()
    }
    log.warning("%s: set aside: %s", row["topic"], row["reason"])
    try:
        with writing(engine) as connection:
            _write_rejects(connection, [row])
    except SQLAlchemyError as refusal:
        if _is_outage(refusal):
            raise
        log.warning("%s: not even kept among the rejects: %s", row["topic"], printable(cause(refusal)))


def _reject_row(arrival: Arrival, rejected: Reject) -> Row:
    topic = printable(arrival.topic[:500])
    return {"gateway": arrival.gateway, "topic": topic, "received_s": arrival.received_s, **rejected._asdict()}


def _write_rejects(connection: Connection, rows: Sequence[Row]) -> None:
    if rows:
        take_turn(connection, _REJECTS_LOCK)  # no gateway's lock covers all of them
    upsert(connection, rejects, rows)
    for name in {row["gateway"] for row in rows}:
        own = rejects.c.gateway == name
        surplus = select(rejects.c.digest).where(own).order_by(rejects.c.received_s.desc())
        connection.execute(rejects.delete().where(own, rejects.c.digest.in_(surplus.offset(MAX_REJECTS_PER_GATEWAY))))


class _New(NamedTuple):
    arrival: Arrival
    message: Message
    variant: int
    is_late: bool  # later messages of its stream were known


class _Batch:
    def __init__(self, connection: Connection, arrivals: Sequence[Arrival], now_s: float) -> None:
        self._connection = connection
        self._arrivals = arrivals
        self._now_s = now_s
        self.new: list[_New] = []
        self.warnings: list[str] = []
        self._former_ids = self._read_former_ids()
        self._books = Books(connection, self._gateways_concerned(), now_s)
        self._repeats = self._read_what_came_before()
        self._statuses = Statuses(connection, self._books, self.warnings, now_s)
        self._rejects: dict[tuple[str, str], Row] = {}
        self._reconnected: set[str] = set()

    def write(self) -> None:
        for arrival in self._arrivals:
            self._take(arrival)
        for gateway, ledgers in self._books.ledgers.items():
            plan_tails(self._books, gateway, self._now_s)
            for stream, ledger in ledgers.items():
                ledger.schedule(self._books.is_current(gateway, stream), self._now_s)
        roster = Roster(self._connection, self._books.gateways)
        roster.describe(self._statuses.meters)
        self._write_messages()
        self._write_windows(roster)
        self._write_episodes(roster)
        _write_rejects(self._connection, list(self._rejects.values()))
        if self._reconnected:
            send_acks_again(self._connection, self._reconnected)
        self._books.save()
        self._book_counters(roster)  # reads the saved gateways, for their changes of id

    def _read_former_ids(self) -> defaultdict[str, list[str]]:
        """A renamed gateway answers for the streams of its former ids too."""
        former_ids = defaultdict(list)
        names = {arrival.gateway for arrival in self._arrivals}
        renamed = select(gateways.c.gateway, gateways.c.renamed_to).where(gateways.c.renamed_to.is_not(None))
        either = (among(self._connection, column, names) for column in (gateways.c.gateway, gateways.c.renamed_to))
        for former, present in self._connection.execute(renamed.where(or_(*either))):
            former_ids[present].append(former)
        return former_ids

    def _gateways_concerned(self) -> set[str]:
        names = {arrival.gateway for arrival in self._arrivals}.union(self._former_ids, *self._former_ids.values())
        for arrival in self._arrivals:
            if isinstance(arrival.content, Status):
                names.update(earlier.gateway for earlier in arrival.content.earlier_streams)
        return names - {""}

    def _ids_of(self, gateway: str) -> list[str]:
        return [gateway, *self._former_ids[gateway]]

    def _read_what_came_before(self) -> Repeats:
        seqs, requests = defaultdict(set), defaultdict(set)
        for arrival in self._arrivals:
            if isinstance(arrival.content, Message):
                seqs[arrival.gateway, arrival.content.stream].add(arrival.content.seq)
            elif isinstance(arrival.content, Reply) and arrival.content.request:
                for gateway in self._ids_of(arrival.gateway):
                    requests[gateway].add(arrival.content.request)
        seen_before = {}
        for gateway, ledgers in self._books.ledgers.items():
            for stream, ledger in ledgers.items():
                self._books.read_around(gateway, stream, seqs[gateway, stream], requests[gateway])
                if seen := [seq for seq in seqs[gateway, stream] if not ledger.lacks(seq)]:
                    seen_before[gateway, stream] = seen
        return Repeats(self._connection, seen_before)

    def _take(self, arrival: Arrival) -> None:
        content = arrival.content
        if gateway := self._books.gateways.get(arrival.gateway):
            alive = not arrival.retained and not (isinstance(content, Online) and not content.online)
            if alive and gateway["retired_s"] is not None:
                gateway["retired_s"] = None
                self._statuses.relisted.add(arrival.gateway)
            if alive or gateway["last_seen_s"] is None:
                gateway["last_seen_s"] = max(arrival.received_s, gateway["last_seen_s"] or 0)
        match content:
            case Message():
                self._take_message(arrival, content)
            case Status():
                self._statuses.take(arrival, content)
            case Online():
                self._take_online(arrival, content.online)
            case Reply():
                self._take_reply(arrival.gateway, content)
            case Reject():
                self._set_aside(arrival, content)

    def _take_message(self, arrival: Arrival, message: Message) -> None:
        ledger = self._books.ledgers[arrival.gateway][message.stream]
        is_late = message.seq <= ledger.position.known_seq
        ledger.note_message(message.seq, message.type == "aggregate", self._now_s)
        variant = self._repeats.free_variant(arrival.gateway, message)
        if variant is None:
            return
        if variant >= MAX_VARIANTS:
            reason = f"its seq already has {MAX_VARIANTS} different contents"
            self._set_aside(arrival, reject(arrival.topic, message.payload.encode(), reason))
            return
        if variant:
            self.warnings.append(
                f"{arrival.gateway}: conflict: stream {message.stream} seq {message.seq} came again with "
                "another content; both are kept. Do two gateways have this id?"
            )
        self.new.append(_New(arrival, message, variant, is_late))
        self._repeats.note(arrival.gateway, message, variant)

    def _take_online(self, arrival: Arrival, online: bool) -> None:
        gateway = self._books.gateways[arrival.gateway]
        if online != gateway["online"] or not arrival.retained:
            gateway.update(online=online, online_changed_s=arrival.received_s)
            if online:
                self._reconnected.add(arrival.gateway)
                for name in self._ids_of(arrival.gateway):
                    self._books.ask_anew(name)

    def _take_reply(self, sender: str, reply: Reply) -> None:
        if not reply.request or note_answer(self._connection, sender, reply, self._now_s):
            return
        for gateway in self._ids_of(sender):
            note_tail(self._books, gateway, reply)
            for stream, ledger in self._books.ledgers[gateway].items():
                if not any(hole.request == reply.request for hole in ledger.holes):
                    continue  # the answer to somebody else's command
                if reply.error:
                    self.warnings.append(f"{gateway}: refuses to resend for now: {reply.error}")
                if count := ledger.note_gone(reply.request, reply.gone, self._now_s):
                    self.warnings.append(f"{gateway}: {count} missing messages of stream {stream} are gone for good")

    def _set_aside(self, arrival: Arrival, rejected: Reject) -> None:
        row = self._rejects[arrival.gateway, rejected.digest] = _reject_row(arrival, rejected)
        self.warnings.append(f"{row['topic']}: set aside: {rejected.reason}")

    def _write_messages(self) -> None:
        columns = ("gateway", "stream", "seq", "variant", "type", "meter", "time_s", "received_s", "payload")
        rows = [
            (
                arrival.gateway,
                new.stream,
                new.seq,
                variant,
                new.type,
                new.meter,
                new.time_s,
                arrival.received_s,
                new.payload,
            )
            for arrival, new, variant, _ in self.new
        ]
        append(self._connection, messages, columns, rows)

    def _aggregates(self, roster: Roster) -> list[tuple[tuple[str, str], _New]]:
        """Each with its gateway and its meter's present id."""
        return [
            ((new.arrival.gateway, roster.present_id(new.arrival.gateway, new.message.meter)), new)
            for new in self.new
            if new.message.window
        ]

    def _write_windows(self, roster: Roster) -> None:
        aggregates = self._aggregates(roster)
        roster.register({key: new.message.kind or "sensor" for key, new in aggregates})
        columns = sorted(set().union(*(new.message.window or () for _, new in aggregates)))
        rows = []
        for key, (_, message, variant, _) in aggregates:
            meter = roster.rows[key]
            if message.kind and message.kind != meter["kind"] and self._is_latest(meter["id"], message):
                meter["kind"] = message.kind
                self._connection.execute(meters.update().where(meters.c.id == meter["id"]).values(kind=message.kind))
            values = map((message.window or {}).get, columns)
            rows.append((meter["id"], message.time_s, message.stream, message.seq, variant, *values))
        append(self._connection, windows, ("meter_id", "start_s", "stream", "seq", "variant", *columns), rows)

    def _is_latest(self, meter_id: int, message: Message) -> bool:
        later = select(windows.c.seq).where(windows.c.meter_id == meter_id, windows.c.start_s > message.time_s)
        return self._connection.scalar(later.limit(1)) is None

    def _book_counters(self, roster: Roster) -> None:
        """A look at the latest windows settles nearly every meter. The others are judged from their beginning."""
        in_doubt = roster.merged.union(*map(roster.ids_of, self._statuses.moved_on))
        since_s: dict[int, int] = {}
        for key, new in self._aggregates(roster):
            meter_id, window = roster.rows[key]["id"], new.message.window or {}
            if (from_s := counted_since_s(new.message.time_s or 0, window)) is None:
                if new.is_late:  # it may displace an imported hour that was taken off a later window's growth
                    since_s[meter_id] = min(new.message.time_s or 0, since_s.get(meter_id, new.message.time_s or 0))
                continue
            since_s[meter_id] = min(from_s, since_s.get(meter_id, from_s))
            may_be_filled = spans_an_outage(window) and has_imported_hours(self._connection, meter_id, from_s)
            may_stand_elsewhere = may_be_filled or self._meets_another_id(new.arrival.gateway, from_s)
            if new.variant or may_stand_elsewhere or self._may_repeat_any_time(new, window["synced"]):
                in_doubt.add(meter_id)
        book_once(self._connection, in_doubt | meters_in_doubt(self._connection, since_s))

    def _meets_another_id(self, gateway: str, from_s: int) -> bool:
        """Whether the gateway may have reported this time under its other id too."""
        rows = self._books.gateways
        former = (rows[name] for name in self._former_ids[gateway])
        return bool(rows[gateway]["renamed_to"]) or any(from_s < (row["last_seen_s"] or 0) for row in former)

    def _may_repeat_any_time(self, new: _New, synced: bool) -> bool:
        """Whether the window that it overlaps may stand anywhere in the history, as a wrong clock has put it."""
        gateway = new.arrival.gateway
        is_current = self._books.gateways[gateway]["stream"] == new.message.stream
        if len(self._books.ledgers[gateway]) == 1 or has_twin(self._books.gateways[gateway], self._now_s):
            return False  # twins change streams all the time, and would cost a whole history for each message
        return not is_current or (new.is_late and not synced)

    def _write_episodes(self, roster: Roster) -> None:
        flags = [
            {
                **message.flag,
                "gateway": arrival.gateway,
                "meter": roster.present_id(arrival.gateway, message.meter),
                "stream": message.stream,
                "seq": message.seq,
                "raised_s": message.time_s,
                "updated_s": message.time_s,
                "cleared_s": message.time_s if message.flag["state"] == "cleared" else None,
                "closed_s": None,
                "note_seq": message.seq if message.flag["note"] else None,
                "received_s": arrival.received_s,
            }
            for arrival, message, _, _ in self.new
            if message.flag
        ]
        update_episodes(self._connection, self._books, flags, self._statuses.relisted)
