"""Who is heard: the gateways by the centre, and the broker by the collectors."""

from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, and_, func, or_, select

from agent.central.gateways import IS_EXPECTED, REACHABLE, SILENT_AFTER_S
from agent.central.live.records import ALL, Page, Part, Record, Site, Time, read_page, select_sites
from agent.central.schema import collectors, gateways

COLLECTOR_GONE_S = 30  # it notes that it is alive several times as often
DUPLICATE_SHOWN_S = 86400


class Gateway(Site):
    silent: bool  # offline, or unheard for hours
    online: bool | None
    online_changed_s: Time | None
    last_seen_s: Time | None  # None if it was only imported
    version: str | None
    backlog: int | None
    renamed_to: str | None
    retired_s: Time | None
    duplicate_s: Time | None  # when two gateways were last seen under this id


class Collector(Record):
    client_id: str
    up: bool  # running and connected to the broker
    seen_s: Time
    connected: bool
    lag_seconds: float


def is_silent(now_s: float) -> ColumnElement[bool]:
    unheard = gateways.c.last_seen_s < now_s - SILENT_AFTER_S
    return and_(IS_EXPECTED, or_(~REACHABLE, unheard))


def select_gateways(now_s: float, *more: ColumnElement[Any], search: str = "") -> Select[Any]:
    """The columns of `Gateway`."""
    stored = (gateways.c[name] for name in Gateway.model_fields.keys() - Site.model_fields.keys() - {"silent"})
    return select_sites(gateways, is_silent(now_s).label("silent"), *stored, *more, search=search)


def read_gateways(
    connection: Connection, now_s: float, part: Part, silent: bool | None = None, search: str = ""
) -> Page[Gateway]:
    """By id; silent ones with the latest silence first."""
    query = select_gateways(now_s, search=search)
    if silent is not None:
        query = query.where(is_silent(now_s) if silent else ~is_silent(now_s))
    if silent:
        query = query.order_by(gateways.c.last_seen_s.desc())
    return read_page(connection, query.order_by(gateways.c.gateway), part, Gateway)


def read_gateway(connection: Connection, gateway: str, now_s: float) -> Gateway | None:
    return read_page(connection, select_gateways(now_s).where(gateways.c.gateway == gateway), ALL, Gateway).first


def read_duplicates(connection: Connection, now_s: float, part: Part) -> Page[Gateway]:
    query = select_gateways(now_s).where(gateways.c.duplicate_s > now_s - DUPLICATE_SHOWN_S)
    return read_page(connection, query.order_by(gateways.c.gateway), part, Gateway)


def count_gateways(connection: Connection, condition: ColumnElement[bool]) -> int:
    return connection.scalar(select(func.count()).select_from(gateways).where(condition)) or 0


def read_collectors(connection: Connection, now_s: float) -> list[Collector]:
    return [
        Collector(
            **row._asdict(), lag_seconds=row.lag_s, up=row.connected and abs(now_s - row.seen_s) < COLLECTOR_GONE_S
        )
        for row in connection.execute(select(collectors).order_by(collectors.c.client_id))
    ]


def deafness(collectors: list[Collector], now_s: float) -> str | None:
    """Why the centre hears nothing. None while it hears, and where no collector has ever run."""
    if not collectors or any(collector.up for collector in collectors):
        return None
    running = any(abs(now_s - collector.seen_s) < COLLECTOR_GONE_S for collector in collectors)
    return "The collector has lost the broker" if running else "The collector has stopped"
