"""Acknowledgements made at the centre. They wait in the database until a collector has carried them to the gateway."""

import secrets
from typing import NamedTuple

from sqlalchemy import Connection, Engine, select

from agent.central.dialects import as_dicts, upsert, writing
from agent.central.gateways import lock_known_gateway
from agent.central.schema import acks, episodes
from agent.errors import InputError

WAITING, ARRIVED, REFUSED = "waiting", "arrived", "refused"
MAX_NOTE_CHARS = 200  # what a gateway takes
SAME_EPISODE = (acks.c.gateway == episodes.c.gateway) & (acks.c.episode == episodes.c.episode)


class Flags(NamedTuple):
    """Chooses open flags of one gateway. What is None matches all."""

    gateway: str
    meter: str | None = None
    code: str | None = None
    channel: str | None = None
    episode: str | None = None


class Ack(NamedTuple):
    gateway: str
    episode: str
    meter: str
    code: str
    channel: str | None
    note: str
    requested_s: float
    state: str
    reason: str | None
    answered_s: float | None


def request_ack(engine: Engine, flags: Flags, note: str, now_s: float) -> list[Ack]:
    """Records one for each chosen flag that is up now, in place of an earlier one. Without a note, that one's stays.

    A flag that is raised before the gateway hears of it is therefore never acknowledged unseen.
    """
    note = " ".join(note.split())
    if len(note) > MAX_NOTE_CHARS or not note.isprintable():
        raise InputError(f"a note is plain text of up to {MAX_NOTE_CHARS} characters")
    wanted = {name: value for name, value in flags._asdict().items() if value is not None}
    with writing(engine) as connection:
        lock_known_gateway(connection, flags.gateway)
        chosen = set(connection.scalars(select(episodes.c.episode).filter_by(**wanted).where(episodes.c.open)))
        if not chosen:
            raise InputError(_none_is_up(connection, flags.gateway))
        notes = {ack.episode: ack.note for ack in read_acks(connection, flags.gateway)}
        fresh = {"requested_s": now_s, "state": WAITING, "attempts": 0, "send_s": now_s}
        unanswered = dict.fromkeys(("reason", "answered_s", "sent_s"))
        rows = [
            {
                "gateway": flags.gateway,
                "episode": episode,
                "request": f"ack-{secrets.token_hex(8)}",
                "note": note or notes.get(episode, ""),
                **fresh,
                **unanswered,
            }
            for episode in chosen
        ]
        upsert(connection, acks, rows)
        return [ack for ack in read_acks(connection, flags.gateway) if ack.episode in chosen]


def give_up_acks(connection: Connection, gateway: str, reason: str, now_s: float) -> None:
    """For a gateway that will never answer under this id. Hold its lock."""
    waiting = acks.update().filter_by(gateway=gateway, state=WAITING)
    connection.execute(waiting.values(state=REFUSED, reason=reason, answered_s=now_s, send_s=None))


def with_remedy(reason: str | None) -> str | None:
    """A gateway's reason for a refusal. The one that a default configuration gives is told what to do about it."""
    if reason and "allow_commands" in reason:
        return f"""{reason}. Put allow_commands = ["ack"] under [mqtt] there, reload it, and acknowledge again"""
    return reason


def read_acks(connection: Connection, gateway: str) -> list[Ack]:
    """The latest of each of the gateway's episodes, oldest first."""
    columns = (acks.c[name] if name in acks.c else episodes.c[name] for name in Ack._fields)
    query = select(*columns).join_from(acks, episodes, SAME_EPISODE).where(acks.c.gateway == gateway)
    return [Ack(**row) for row in as_dicts(connection.execute(query.order_by(acks.c.requested_s, acks.c.episode)))]


def _none_is_up(connection: Connection, gateway: str) -> str:
    up = select(episodes.c.meter, episodes.c.code).filter_by(gateway=gateway).where(episodes.c.open).distinct()
    names = sorted(f"{code} on {meter}" for meter, code in connection.execute(up))
    return f"no such flag is up on {gateway}; it has {', '.join(names)}" if names else f"no flag is up on {gateway}"
