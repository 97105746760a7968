"""Keeps notices in the database until each receiver has taken them."""

import logging
from collections.abc import Sequence

from sqlalchemy import Connection, Engine, select

from agent.central.dialects import DELIVERY_LOCK, take_turn, writing
from agent.central.notifications.receivers import Notice, Receiver
from agent.central.notifications.wording import digest_of
from agent.central.visit_tables import notices

FIRST_RETRY_S = 5.0
LAST_RETRY_S = 60.0
MOST_ONE_BY_ONE = 20  # more than this, left by an outage of the receiver, go as one
_CLAIM_S = 120.0  # longer than any attempt

log = logging.getLogger(__name__)


def queue(connection: Connection, receivers: Sequence[Receiver], new: Sequence[Notice], now_s: float) -> None:
    rows = [
        {"receiver": receiver.digest, "made_s": now_s, "attempts": 0, "next_s": now_s, **notice._asdict()}
        for notice in new
        for receiver in receivers
    ]
    if rows:
        connection.execute(notices.insert(), rows)


def forget_others(connection: Connection, receivers: Sequence[Receiver], before_s: float) -> None:
    """Drops what has long waited for a URL that was taken out of the file."""
    others = notices.c.receiver.not_in([receiver.digest for receiver in receivers])
    connection.execute(notices.delete().where(others, notices.c.made_s < before_s))


def deliver_next(engine: Engine, receiver: Receiver, home_url: str, now_s: float) -> bool:
    """Tries the notice that is due first, and returns whether there was one and it was taken.

    No transaction is open while the receiver answers. A claim keeps another `central serve` from sending it too.
    """
    waiting = select(notices).where(notices.c.receiver == receiver.digest).order_by(notices.c.next_s, notices.c.id)
    # A time further ahead than any wait was written by a clock that has since been set back.
    due = waiting.where(~notices.c.next_s.between(now_s + 1e-3, now_s + LAST_RETRY_S + _CLAIM_S))
    with engine.connect() as connection:
        if connection.execute(due.limit(1)).first() is None:
            return False
    with writing(engine) as connection:
        take_turn(connection, DELIVERY_LOCK)
        rows = connection.execute(due.limit(1)).all()
        if not rows:
            return False
        every = connection.execute(waiting).all()
        if len(every) > MOST_ONE_BY_ONE and any(row.attempts for row in every):
            rows = every
        chosen = notices.c.id.in_([row.id for row in rows])
        connection.execute(notices.update().where(chosen).values(next_s=now_s + _CLAIM_S))
    held = [Notice(row.severity, row.title, row.body) for row in rows]
    taken = receiver.send(held[0] if len(held) == 1 else digest_of(held, home_url))
    with writing(engine) as connection:
        if taken:
            connection.execute(notices.delete().where(chosen))
        else:
            attempts = max(row.attempts for row in rows)
            wait_s = min(FIRST_RETRY_S * 2 ** min(attempts, 16), LAST_RETRY_S)
            connection.execute(notices.update().where(chosen).values(attempts=attempts + 1, next_s=now_s + wait_s))
            log.warning("%s did not take a notification; it will be tried again", receiver.name)
    return taken
