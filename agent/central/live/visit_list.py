"""The meters, and their places in the latest stored ranking."""

import json
from typing import Any, Literal

from sqlalchemy import Connection, Select, and_, func, select

from agent.central.live.records import ALL, SIZE_KW, Page, Part, Site, Time, matching, read_page, select_sites
from agent.central.register_tables import run_entries
from agent.central.schema import episodes, gateways, meters
from agent.central.scope import Meter
from agent.central.stored_runs import LISTED_STATES, latest_run
from agent.central.visit_tables import visits
from agent.messages import GATEWAY_METER

Change = Literal["new", "worse", "gone"]


class LiveMeter(Site):
    id: int
    kind: str
    region: str
    size_kw: float | None

    def as_meter(self) -> Meter:
        return Meter(self.id, self.gateway, self.meter, self.kind, self.region)


class Ranked(Site):
    rank: int
    score: float
    state: str  # finding, known, improved, normal or not judged
    change: str | None  # since the ranking before
    visited_s: Time | None  # the date of its latest visit
    reasons: list[str]
    check: str | None = None
    cooling_k: float | None = None
    target_k: float | None = None
    return_c: float | None = None
    overflow_m3: float | None = None
    cost: float | None = None

    @property
    def is_listed(self) -> bool:
        """Whether it is on the visit list."""
        return self.state in LISTED_STATES


def read_meters(
    connection: Connection, part: Part, gateway: str | None = None, meter: str | None = None, search: str = ""
) -> Page[LiveMeter]:
    query = select_sites(meters, meters.c.id, meters.c.kind, meters.c.region, SIZE_KW.label("size_kw"), search=search)
    query = query.where(*matching(meters, gateway=gateway, meter=meter))
    return read_page(connection, query.order_by(meters.c.gateway, meters.c.meter), part, LiveMeter)


def read_site(connection: Connection, gateway: str, meter: str) -> Site | None:
    """A `LiveMeter`; or a gateway, or a meter whose first flag has come before its first hour."""
    if meter == GATEWAY_METER:
        query = select_sites(gateways).where(gateways.c.gateway == gateway)
    elif known := read_meters(connection, ALL, gateway, meter).first:
        return known
    else:
        query = select_sites(episodes).where(episodes.c.gateway == gateway, episodes.c.meter == meter)
    row = connection.execute(query.limit(1)).first()
    return Site(**row._asdict()) if row else None


def read_visit_list(
    connection: Connection, run_id: int, part: Part, change: Change | None = None, search: str = ""
) -> Page[Ranked]:
    """The meters to visit, worst first; or those that have changed in that way."""
    chosen = run_entries.c.state.in_(LISTED_STATES) if change is None else run_entries.c.change == change
    return read_page(connection, _select_ranked(run_id, search).where(chosen), part, _ranked)


def read_ranked(connection: Connection, site: Site) -> Ranked | None:
    if (run := latest_run(connection)) is None:
        return None
    query = _select_ranked(run.id).where(run_entries.c.gateway == site.gateway, run_entries.c.meter == site.meter)
    return read_page(connection, query, ALL, _ranked).first


def _select_ranked(run_id: int, search: str = "") -> Select[Any]:
    same_meter = and_(visits.c.gateway == run_entries.c.gateway, visits.c.meter == run_entries.c.meter)
    visited_s = select(func.max(visits.c.day_s)).where(same_meter, visits.c.found != "not-reached").scalar_subquery()
    stored = (run_entries.c[name] for name in ("rank", "score", "state", "change", "line"))
    query = select_sites(run_entries, *stored, visited_s.label("visited_s"), search=search)
    return query.where(run_entries.c.run_id == run_id).order_by(run_entries.c.rank)


def _ranked(line: str, **columns: Any) -> Ranked:
    return Ranked(**json.loads(line) | columns)
