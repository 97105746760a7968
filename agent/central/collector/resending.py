"""Chooses the resend requests that are due. They are booked in the database, so two collectors never double one."""

import secrets
from collections import Counter
from typing import Any

from sqlalchemy import Connection, Engine, Select, func, select

from agent.central.collector.books import Books
from agent.central.collector.ledger import (
    CLOCK_SLACK_S,
    FIRST_WAIT_S,
    LONGEST_WAIT_S,
    MAX_REQUEST_MESSAGES,
    resend_command,
)
from agent.central.collector.tails import ask_for_tail
from agent.central.dialects import ASKING_LOCK, take_turn, writing
from agent.central.gateways import REACHABLE
from agent.central.schema import gateways, holes, streams
from agent.messages import Json

MAX_AWAITED_MESSAGES = 750  # over the whole fleet; a broker's queue for the collector holds 1,000 by default
MAX_REQUESTS_PER_GATEWAY = 4
_STREAMS_AT_ONCE = 200


def book_requests(engine: Engine, now_s: float) -> list[tuple[str, Json]]:
    """Returns gateways and the commands to send them. One that is then lost comes due again."""
    with engine.connect() as connection:
        with_holes, with_tails = _streams_due(connection, now_s)
    if not with_holes and not with_tails:
        return []
    with writing(engine) as connection:
        take_turn(connection, ASKING_LOCK)
        books = Books(connection, {gateway for gateway, _ in with_holes + with_tails}, now_s)
        requests = _Requests(connection, books)
        for gateway, stream in with_holes:
            requests.add_for_holes(gateway, stream)
        for gateway, stream in with_tails:
            requests.add_for_tail(gateway, stream)
        books.schedule()
        books.save()
    return requests.commands


class _Requests:
    """As many as fit within the limits for each gateway and for the fleet."""

    def __init__(self, connection: Connection, books: Books) -> None:
        self._books = books
        self._awaited_messages, self._open_requests = _awaited(connection, books.now_s)
        self.commands: list[tuple[str, Json]] = []

    def add_for_holes(self, gateway: str, stream: str) -> None:
        books = self._books
        # However many holes a stream has, it must leave room for the others.
        most = 1 if books.is_crowded(gateway, stream) else MAX_REQUESTS_PER_GATEWAY
        if not self._has_room() or self._open_requests[gateway] >= most:
            return
        books.read_turn(gateway, stream)
        ledger, current = books.ledgers[gateway][stream], books.is_current(gateway, stream)
        ledger.schedule(current, books.now_s)
        while self._has_room() and (slots := most - self._open_requests[gateway]) > 0:
            request = secrets.token_hex(8)
            if (span := ledger.ask(request, current, slots, books.now_s)) is None:
                return
            self._open_requests[gateway] += 1
            self._add(gateway, resend_command(request, stream, *span))

    def add_for_tail(self, gateway: str, stream: str) -> None:
        if self._has_room() and (command := ask_for_tail(self._books, gateway, stream)):
            self._add(gateway, command)

    def _add(self, gateway: str, command: Json) -> None:
        self._awaited_messages += command["to"] - command["from"] + 1
        present_id = self._books.gateways[gateway]["renamed_to"] or gateway
        self.commands.append((present_id, command))

    def _has_room(self) -> bool:
        return self._awaited_messages + MAX_REQUEST_MESSAGES <= MAX_AWAITED_MESSAGES


def _streams_due(connection: Connection, now_s: float) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """For holes, and for tails. Those that answer come first, so that silent ones cannot use up the allowance."""
    own = gateways.alias()
    asked = (
        select(streams.c.gateway, streams.c.stream)
        .join(own, own.c.gateway == streams.c.gateway)
        .join(gateways, gateways.c.gateway == func.coalesce(own.c.renamed_to, own.c.gateway))
        .where(REACHABLE)
        .limit(_STREAMS_AT_ONCE)
    )

    def read(query: Select[Any]) -> list[tuple[str, str]]:
        return [(row.gateway, row.stream) for row in connection.execute(query)]

    # Each is due also when a clock that was ahead has set its time.
    ask_s, tail_ask_s, future_s = streams.c.ask_s, streams.c.tail_ask_s, now_s + CLOCK_SLACK_S
    with_holes = asked.where(ask_s.is_not(None), (ask_s <= now_s) | (streams.c.planned_s > future_s))
    with_tails = asked.where(tail_ask_s.is_not(None), ~tail_ask_s.between(now_s, future_s + LONGEST_WAIT_S))
    return (
        read(with_holes.order_by(streams.c.attempts, ask_s, streams.c.gateway)),
        read(with_tails.order_by(streams.c.tail_attempts, tail_ask_s)),
    )


def _awaited(connection: Connection, now_s: float) -> tuple[int, Counter[str]]:
    """The messages and, by gateway, the requests that are fresh or being answered."""
    remaining = func.max(holes.c.asked_seq) - func.min(holes.c.from_seq) + 1
    fresh = select(holes.c.gateway, remaining).where(
        holes.c.asked_s > now_s - FIRST_WAIT_S, holes.c.asked_s <= now_s + CLOCK_SLACK_S, holes.c.ask_s > now_s
    )
    rows = connection.execute(fresh.group_by(holes.c.gateway, holes.c.request)).all()
    return sum(count for _, count in rows), Counter(gateway for gateway, _ in rows)
