"""Flags, with what has become of their acknowledgements."""

from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, and_, case, func, select, true

from agent.central.acks import ARRIVED, SAME_EPISODE, WAITING
from agent.central.dialects import as_dicts
from agent.central.live.records import SIZE_KW, Page, Part, Site, Time, count_rows, matching, read_page, select_sites
from agent.central.schema import acks, episodes
from agent.messages import SEVERITIES

Severity = Literal["info", "warning", "alarm"]

# A severity from a later release counts as a warning.
SEVERITY_RANK = case({name: rank for rank, name in enumerate(SEVERITIES)}, value=episodes.c.severity, else_=1)
IS_OPEN = episodes.c.closed_s.is_(None)  # the same as `open`, which has no index

_LATEST_FIRST = episodes.c.raised_s.desc(), episodes.c.gateway, episodes.c.episode
_ACKNOWLEDGED = case(
    (acks.c.state == WAITING, true()),
    # The gateway's next flag message has the last word, since a rise in severity ends an acknowledgement.
    (and_(acks.c.state == ARRIVED, episodes.c.received_s <= acks.c.requested_s), true()),
    else_=episodes.c.acknowledged,
)
_CENTRES_NOTE = func.nullif(acks.c.note, "")
_NOTE = case(
    (acks.c.state == WAITING, func.coalesce(_CENTRES_NOTE, episodes.c.note)),
    (acks.c.state == ARRIVED, func.coalesce(episodes.c.note, _CENTRES_NOTE)),
    else_=episodes.c.note,
)


class Flag(Site):
    episode: str
    code: str
    channel: str | None
    severity: str | None
    message: str | None
    advice: str | None
    value: float | None
    limit: float | None
    open: bool
    raised_s: Time
    since_s: Time | None
    closed_s: Time | None
    acknowledged: bool  # at the gateway, or at the centre and still on its way there
    note: str | None
    ack_state: Literal["waiting", "arrived", "refused"] | None  # this and the rest: of an acknowledgement made here
    ack_note: str | None
    ack_reason: str | None
    ack_requested_s: Time | None
    ack_answered_s: Time | None


class FlagFilter(NamedTuple):
    """What is None matches all."""

    open: bool | None = None
    gateway: str | None = None
    meter: str | None = None
    code: str | None = None
    severity: Severity | None = None  # the least
    acknowledged: bool | None = None
    search: str = ""


class FlagCount(NamedTuple):
    severity: str
    code: str
    acknowledged: bool
    flags: int


def select_flags(*more: ColumnElement[Any], search: str = "") -> Select[Any]:
    """The columns of `Flag`."""
    return select_sites(
        episodes,
        *(episodes.c[name] for name in ("episode", "code", "channel", "severity", "message", "advice", "value")),
        *(episodes.c[name] for name in ("open", "raised_s", "since_s", "closed_s")),
        episodes.c.limit_value.label("limit"),
        _ACKNOWLEDGED.label("acknowledged"),
        _NOTE.label("note"),
        *(acks.c[name].label(f"ack_{name}") for name in ("state", "note", "reason", "requested_s", "answered_s")),
        *more,
        search=search,
        also=episodes.c.code + " " + func.coalesce(episodes.c.message, ""),
    ).outerjoin(acks, SAME_EPISODE)


def read_flags(connection: Connection, wanted: FlagFilter, part: Part) -> Page[Flag]:
    """Open flags come worst first: by severity, those that nobody knows of, large sites, new ones. Others by time."""
    query = select_flags(search=wanted.search)
    query = query.where(*matching(episodes, gateway=wanted.gateway, meter=wanted.meter, code=wanted.code))
    if wanted.open is not None:
        query = query.where(IS_OPEN if wanted.open else ~IS_OPEN)
    if wanted.severity is not None:
        query = query.where(SEVERITY_RANK >= SEVERITIES.index(wanted.severity))  # noqa: SIM300
    if wanted.acknowledged is not None:
        query = query.where(_ACKNOWLEDGED if wanted.acknowledged else ~_ACKNOWLEDGED)
    if wanted.open:
        worst_first = SEVERITY_RANK.desc(), _ACKNOWLEDGED, func.coalesce(SIZE_KW, 0).desc(), *_LATEST_FIRST
        return read_page(connection, query.order_by(*worst_first), part, Flag)
    query = query.order_by(*_LATEST_FIRST)
    # History is long. Going through it for the keys alone spares the database most of the joins.
    keys = query.with_only_columns(episodes.c.gateway, episodes.c.episode, func.count().over().label("total"))
    chosen = keys.limit(part.limit).offset(part.offset).subquery()
    same = and_(chosen.c.gateway == episodes.c.gateway, chosen.c.episode == episodes.c.episode)
    rows = as_dicts(connection.execute(select_flags(chosen.c.total).join(chosen, same).order_by(*_LATEST_FIRST)))
    return Page([Flag(**row) for row in rows], rows[0]["total"] if rows else count_rows(connection, query), part)


def count_open_flags(connection: Connection) -> list[FlagCount]:
    each = select(SEVERITY_RANK.label("rank"), episodes.c.code, _ACKNOWLEDGED.label("acknowledged"))
    flags = each.select_from(episodes.outerjoin(acks, SAME_EPISODE)).where(IS_OPEN).subquery()
    groups = connection.execute(select(*flags.c, func.count().label("flags")).group_by(*flags.c).order_by(*flags.c))
    return [FlagCount(SEVERITIES[row.rank], row.code, bool(row.acknowledged), row.flags) for row in groups]
