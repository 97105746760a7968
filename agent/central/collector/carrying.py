"""Carries the centre's acknowledgements to the gateways, and records their answers."""

from collections.abc import Collection

from sqlalchemy import Connection, Engine, select

from agent.central.acks import ARRIVED, REFUSED, WAITING, with_remedy
from agent.central.collector.ledger import CLOCK_SLACK_S, wait_s
from agent.central.collector.parsing import Reply
from agent.central.dialects import among, as_dicts, upsert, writing
from agent.central.gateways import REACHABLE, lock_gateways
from agent.central.schema import acks, episodes, gateways
from agent.messages import Json

_AT_ONCE = 100
# A gateway has no other way to say that a refusal is only for now, as while it waits for its clock.
_FOR_NOW = ("try again", "ask again")


def book_acks(engine: Engine, now_s: float) -> list[tuple[str, Json]]:
    """Returns gateways and the commands to send them. A command is repeated unchanged until it is answered."""
    is_first_attempt = acks.c.attempts == 0
    clock_was_ahead = acks.c.sent_s > now_s + CLOCK_SLACK_S
    due = (
        select(acks)
        .join(gateways, gateways.c.gateway == acks.c.gateway)
        .where(acks.c.send_s.is_not(None), (acks.c.send_s <= now_s) | is_first_attempt | clock_was_ahead, REACHABLE)
        .order_by(acks.c.send_s)
        .limit(_AT_ONCE)
    )
    with engine.connect() as connection:
        names = set(connection.scalars(due.with_only_columns(acks.c.gateway)))
    if not names:
        return []
    commands = []
    with writing(engine) as connection:
        lock_gateways(connection, names)
        rows = as_dicts(connection.execute(due.where(among(connection, acks.c.gateway, names))))
        for row in rows:
            flag = select(episodes.c.code).filter_by(gateway=row["gateway"], episode=row["episode"])
            command = {"id": row["request"], "op": "ack", "episode": row["episode"], "code": connection.scalar(flag)}
            commands.append((row["gateway"], {**command, "note": row["note"]} if row["note"] else command))
            row.update(sent_s=now_s, send_s=now_s + wait_s(row["attempts"]), attempts=row["attempts"] + 1)
        upsert(connection, acks, rows)
    return commands


def note_answer(connection: Connection, gateway: str, reply: Reply, now_s: float) -> bool:
    """Whether the reply was to an acknowledgement that waited."""
    asked = acks.update().filter_by(gateway=gateway, request=reply.request, state=WAITING)
    asked = asked.values(reason=with_remedy(reply.error))
    if not any(words in (reply.error or "") for words in _FOR_NOW):
        asked = asked.values(state=REFUSED if reply.error else ARRIVED, answered_s=now_s, send_s=None)
    return connection.execute(asked).rowcount > 0


def send_acks_again(connection: Connection, reconnected: Collection[str]) -> None:
    """What was sent before these gateways came back may have gone unheard."""
    waiting = acks.update().where(acks.c.send_s.is_not(None), among(connection, acks.c.gateway, reconnected))
    connection.execute(waiting.values(attempts=0))
