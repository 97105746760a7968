"""Finds what has not been told yet, and from when it may be."""

import json
import math
from typing import NamedTuple

from sqlalchemy import Connection, and_, func, or_, select

from agent.central.dialects import Row, as_dicts
from agent.central.gateways import SILENT_AFTER_S
from agent.central.live.contact import Gateway, is_silent, select_gateways
from agent.central.live.flags import IS_OPEN, SEVERITY_RANK, Flag, select_flags
from agent.central.schema import episodes, gateways
from agent.central.visit_tables import told

SILENCE = "silence"  # the kind of news; a flag's is its severity and code
GATHER_S = 5.0  # for others that come with it
OFFLINE_GRACE_S = 30.0  # an agent's restart or a modem's redial takes less
FRESH_S = 120.0  # a flag that took longer to arrive comes from a backlog, or from a wrong clock
SETTLE_S = 20.0  # such a flag waits until its gateway has paused for this long, in case that it has cleared
LONGEST_SETTLE_S = 600.0


class News(NamedTuple):
    about: Flag | Gateway
    subject: str  # this and the next two: as in the table `told`
    level: float
    kind: str
    due_s: float
    risen: bool = False
    stale: bool = False  # to be passed over


def flag_news(connection: Connection, now_s: float) -> list[News]:
    more = SEVERITY_RANK.label("level"), told.c.kind.label("told_as"), episodes.c.updated_s, episodes.c.received_s
    query = (
        select_flags(*more, gateways.c.last_seen_s, gateways.c.open_flags, gateways.c.backlog, gateways.c.status_s)
        .outerjoin(told, and_(told.c.gateway == episodes.c.gateway, told.c.subject == episodes.c.episode))
        .where(or_(IS_OPEN, episodes.c.closed_s > now_s - FRESH_S), func.coalesce(told.c.level, -1) < SEVERITY_RANK)
        .order_by(episodes.c.received_s, episodes.c.gateway, episodes.c.episode)
    )
    return [_of_flag(row, now_s) for row in as_dicts(connection.execute(query))]


def silence_news(connection: Connection, now_s: float) -> list[News]:
    """A silence goes by when its gateway was last heard, so that the next one is news again."""
    query = (
        select_gateways(now_s)
        .outerjoin(told, and_(told.c.gateway == gateways.c.gateway, told.c.subject == ""))
        .where(is_silent(now_s), told.c.level.is_distinct_from(gateways.c.last_seen_s))
        .order_by(gateways.c.gateway)
    )
    return [_of_silence(row, now_s) for row in as_dicts(connection.execute(query))]


def told_lately(connection: Connection, kind: str, since_s: float, now_s: float) -> list[float]:
    """When news of this kind was told on its own."""
    query = select(told.c.told_s).where(told.c.told_s.between(since_s, now_s), told.c.kind == kind)
    return list(connection.scalars(query))


def _of_flag(row: Row, now_s: float) -> News:
    flag = Flag(**row)
    late = abs(row["received_s"] - row["updated_s"]) > FRESH_S
    risen = row["told_as"] is not None
    needs_nobody = not flag.open or (flag.acknowledged and not risen)
    return News(
        about=flag,
        subject=flag.episode,
        level=row["level"],
        kind=f"{row['level']} {flag.code}",
        due_s=_settled_s(row, now_s) if late else _after(row["received_s"], GATHER_S, now_s),
        risen=risen,
        stale=late and needs_nobody,
    )


def _settled_s(row: Row, now_s: float) -> float:
    """When a flag that came late can be taken to be up still: the backlog behind it has arrived, and not cleared it."""
    listed = row["episode"] in json.loads(row["open_flags"] or "[]")
    if listed and row["status_s"] >= row["received_s"]:  # a gateway sends its status after its backlog
        paused_s = _after(row["received_s"], SETTLE_S, now_s)
    elif row["backlog"] and not listed:
        paused_s = math.inf
    else:
        paused_s = _after(row["last_seen_s"], SETTLE_S, now_s)
    return min(paused_s, _after(row["received_s"], LONGEST_SETTLE_S, now_s))


def _of_silence(row: Row, now_s: float) -> News:
    due_s = row["last_seen_s"] + SILENT_AFTER_S + OFFLINE_GRACE_S
    if row["online"] is False:
        due_s = min(due_s, _after(row["online_changed_s"], OFFLINE_GRACE_S, now_s))
    return News(about=Gateway(**row), subject="", level=row["last_seen_s"], kind=SILENCE, due_s=due_s)


def _after(time_s: float, wait_s: float, now_s: float) -> float:
    """A time well ahead of ours comes from a collector's wrong clock, which must not hold news back."""
    return now_s - OFFLINE_GRACE_S if time_s > now_s + FRESH_S else time_s + wait_s
