"""Stores a batch of arrivals in one transaction."""

import logging
from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import Connection, Engine, or_, select
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError, SQLAlchemyError, StatementError

from agent.central.collector.aggregates import meters_to_book, write_windows
from agent.central.collector.booking import book_once
from agent.central.collector.books import Books
from agent.central.collector.carrying import note_answer, send_acks_again
from agent.central.collector.episodes import episode_of, update_episodes
from agent.central.collector.parsing import Arrival, Message, Online, Reject, Reply, Status, reject
from agent.central.collector.repeats import NewMessage, Repeats
from agent.central.collector.roster import Roster
from agent.central.collector.statuses import Statuses
from agent.central.collector.tails import note_tail, plan_tails
from agent.central.dialects import REJECTS_LOCK, Row, among, append, cause, take_turn, upsert, writing
from agent.central.schema import gateways, messages, rejects
from agent.text import printable

MAX_VARIANTS = 16
MAX_REJECTS_PER_GATEWAY = 1000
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
        take_turn(connection, REJECTS_LOCK)  # no gateway's lock covers all of them
    upsert(connection, rejects, rows)
    for name in {row["gateway"] for row in rows}:
        own = rejects.c.gateway == name
        surplus = select(rejects.c.digest).where(own).order_by(rejects.c.received_s.desc())
        connection.execute(rejects.delete().where(own, rejects.c.digest.in_(surplus.offset(MAX_REJECTS_PER_GATEWAY))))


def _gateways_concerned(connection: Connection, arrivals: Sequence[Arrival]) -> set[str]:
    """The senders with their other ids, since a renamed gateway answers for the streams of its former ids too."""
    names = {arrival.gateway for arrival in arrivals}
    renamed = select(gateways.c.gateway, gateways.c.renamed_to).where(gateways.c.renamed_to.is_not(None))
    by_either_id = or_(among(connection, gateways.c.gateway, names), among(connection, gateways.c.renamed_to, names))
    for both_ids in connection.execute(renamed.where(by_either_id)).all():
        names.update(both_ids)
    for arrival in arrivals:
        if isinstance(arrival.content, Status):
            names.update(earlier.gateway for earlier in arrival.content.earlier_streams)
    return names - {""}


class _Batch:
    def __init__(self, connection: Connection, arrivals: Sequence[Arrival], now_s: float) -> None:
        self._connection = connection
        self._arrivals = arrivals
        self._now_s = now_s
        self.new: list[NewMessage] = []
        self.warnings: list[str] = []
        self._books = Books(connection, _gateways_concerned(connection, arrivals), now_s)
        self._repeats = self._read_what_came_before()
        self._statuses = Statuses(connection, self._books, self.warnings)
        self._rejects: dict[tuple[str, str], Row] = {}
        self._reconnected: set[str] = set()

    def write(self) -> None:
        connection, books, statuses = self._connection, self._books, self._statuses
        for arrival in self._arrivals:
            self._take(arrival)
        plan_tails(books)
        books.schedule()
        roster = Roster(connection, books.gateways)
        roster.describe(statuses.meters)
        self._write_messages()
        new_windows = write_windows(connection, roster, self.new)
        flags = [episode_of(new, roster) for new in self.new if new.message.flag]
        update_episodes(connection, books, flags, statuses.relisted)
        _write_rejects(connection, list(self._rejects.values()))
        if self._reconnected:
            send_acks_again(connection, self._reconnected)
        books.save()  # before the counters are booked, which reads the gateways' changes of id
        rearranged = roster.merged | roster.meter_ids(statuses.moved_on)
        book_once(connection, rearranged | meters_to_book(connection, books, new_windows))

    def _read_what_came_before(self) -> Repeats:
        seqs, requests = defaultdict(set), defaultdict(set)
        for arrival in self._arrivals:
            if isinstance(arrival.content, Message):
                seqs[arrival.gateway, arrival.content.stream].add(arrival.content.seq)
            elif isinstance(arrival.content, Reply) and arrival.content.request:
                for gateway in self._books.ids_of(arrival.gateway):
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
        if arrival.gateway:
            self._note_seen(arrival)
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

    def _note_seen(self, arrival: Arrival) -> None:
        gateway = self._books.gateways[arrival.gateway]
        is_last_will = isinstance(arrival.content, Online) and not arrival.content.online
        alive = not arrival.retained and not is_last_will
        if alive and gateway["retired_s"] is not None:
            gateway["retired_s"] = None
            self._statuses.relisted.add(arrival.gateway)
        if alive or gateway["last_seen_s"] is None:
            gateway["last_seen_s"] = max(arrival.received_s, gateway["last_seen_s"] or 0)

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
        self.new.append(NewMessage(arrival.gateway, message, variant, arrival.received_s, is_late))
        self._repeats.note(arrival.gateway, message, variant)

    def _take_online(self, arrival: Arrival, online: bool) -> None:
        gateway = self._books.gateways[arrival.gateway]
        if online != gateway["online"] or not arrival.retained:
            gateway.update(online=online, online_changed_s=arrival.received_s)
            if online:
                self._reconnected.add(arrival.gateway)
                for name in self._books.ids_of(arrival.gateway):
                    self._books.ask_anew(name)

    def _take_reply(self, sender: str, reply: Reply) -> None:
        if not reply.request or note_answer(self._connection, sender, reply, self._now_s):
            return
        for gateway in self._books.ids_of(sender):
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
            (gateway, one.stream, one.seq, variant, one.type, one.meter, one.time_s, received_s, one.payload)
            for gateway, one, variant, received_s, _ in self.new
        ]
        append(self._connection, messages, columns, rows)
