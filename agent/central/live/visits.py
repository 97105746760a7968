"""Visits: recording them, and what they say about each flag code."""

import datetime
from collections import Counter, defaultdict
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, computed_field
from sqlalchemy import Connection, Engine, Select, func, or_, select

from agent.central.dialects import writing
from agent.central.gateways import lock_gateways
from agent.central.live.records import ALL, Page, Part, Record, Site, Time, matching, read_page, select_sites
from agent.central.live.visit_list import read_ranked, read_site
from agent.central.schema import episodes
from agent.central.scope import DAY_S, HOUR_S
from agent.central.visit_tables import visit_codes, visits
from agent.errors import InputError

Found = Literal["fault", "none", "not-reached"]

VISIT_LIST = "visit-list"  # stands among the codes for a visit that the ranking asked for
MAX_DONE_CHARS = 2000
LATELY_S = 14 * DAY_S  # a flag that cleared this long before a visit may still have been its cause
_EPOCH = datetime.date(1970, 1, 1)
_FIRST_DATE = datetime.date(2000, 1, 1)
_EASTMOST_S = 14 * HOUR_S  # how far a local date can be ahead of UTC


def _plain(text: str) -> str:
    if not " ".join(text.split()).isprintable():
        raise ValueError("must be plain text")
    return text


Plain = Annotated[str, AfterValidator(_plain)]


class NewVisit(BaseModel):
    model_config = ConfigDict(extra="forbid")

    gateway: Plain
    meter: Plain = Field(description="`gateway` for the gateway itself")
    date: datetime.date
    found: Found
    done: Plain = Field("", max_length=MAX_DONE_CHARS, description="What was done")
    codes: list[Plain] | None = Field(
        None,
        max_length=50,
        description="The flag codes that it was made for, or `visit-list`. By default, those that were up that day",
    )


class Visit(Site):
    id: int
    date: datetime.date
    found: Found
    done: str
    codes: list[str]
    recorded_s: Time

    @property
    def day_s(self) -> int:
        return _day_s(self.date)


class CodeTally(Record):
    code: str
    fault: int
    none: int
    not_reached: int

    @computed_field  # type: ignore[prop-decorator]
    @property
    def share_right(self) -> float | None:
        """Of the visits that got in, those that found a fault."""
        return self.fault / (self.fault + self.none) if self.fault + self.none else None


def record_visit(engine: Engine, new: NewVisit, now_s: float) -> Visit:
    """The same visit sent twice, as by a second click, is stored once."""
    day_s = _day_s(new.date)
    if new.date < _FIRST_DATE or day_s > now_s + _EASTMOST_S:
        raise InputError(f"a visit's date lies between {_FIRST_DATE} and today")
    site = Site(gateway=new.gateway, meter=new.meter)
    done = "\n".join(new.done.strip().splitlines())
    row = {"gateway": new.gateway, "meter": new.meter, "day_s": day_s, "found": new.found, "done": done}
    with writing(engine) as connection:
        if read_site(connection, site.gateway, site.meter) is None:
            raise InputError(f"there is no meter {site.ids[:200]!r}")
        lock_gateways(connection, [site.gateway])
        codes = _checked_codes(connection, site, day_s, new.codes)
        visit_id = connection.scalar(select(visits.c.id).filter_by(**row))
        if visit_id is None:
            visit_id = connection.scalar(visits.insert().values(**row, recorded_s=now_s).returning(visits.c.id))
        connection.execute(visit_codes.delete().filter_by(visit_id=visit_id))
        for code in codes:
            connection.execute(visit_codes.insert().values(visit_id=visit_id, code=code))
        return _read(connection, _select_visits().where(visits.c.id == visit_id), ALL).items[0]


def remove_visit(engine: Engine, visit_id: int) -> Visit | None:
    with writing(engine) as connection:
        visit = read_visit(connection, visit_id)
        connection.execute(visit_codes.delete().filter_by(visit_id=visit_id))
        connection.execute(visits.delete().filter_by(id=visit_id))
    return visit


def read_visit(connection: Connection, visit_id: int) -> Visit | None:
    return _read(connection, _select_visits().where(visits.c.id == visit_id), ALL).first


def read_visits(
    connection: Connection, part: Part, gateway: str | None = None, meter: str | None = None, search: str = ""
) -> Page[Visit]:
    """The latest first."""
    return _read(connection, _select_visits(search).where(*matching(visits, gateway=gateway, meter=meter)), part)


def tally_codes(connection: Connection) -> list[CodeTally]:
    """The most visited code first. A visit that was made for several counts for each."""
    keys = visit_codes.c.code, visits.c.found
    query = select(*keys, func.count()).join_from(visit_codes, visits, visits.c.id == visit_codes.c.visit_id)
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for code, found, count in connection.execute(query.group_by(*keys)):
        counts[code][found] = count
    return [
        CodeTally(code=code, fault=found["fault"], none=found["none"], not_reached=found["not-reached"])
        for code, found in sorted(counts.items(), key=lambda pair: (-pair[1].total(), pair[0]))
    ]


def flag_onsets(connection: Connection, site: Site, from_s: float, to_s: float) -> dict[str, float]:
    """The codes of the site's flags that were up at some time in the span, with when each is thought to have begun."""
    began_s = func.min(func.coalesce(episodes.c.since_s, episodes.c.raised_s))
    query = select(episodes.c.code, began_s).filter_by(gateway=site.gateway, meter=site.meter)
    query = query.where(episodes.c.raised_s < to_s, or_(episodes.c.open, episodes.c.closed_s > from_s))
    return dict(connection.execute(query.group_by(episodes.c.code)).all())


def _checked_codes(connection: Connection, site: Site, day_s: int, given: list[str] | None) -> set[str]:
    """A mistyped code would spoil the tally unseen."""
    if given is None:
        codes = set(flag_onsets(connection, site, day_s, day_s + DAY_S))
        ranked = read_ranked(connection, site)
        return codes | {VISIT_LIST} if ranked and ranked.is_listed else codes
    possible = flag_onsets(connection, site, 0, day_s + DAY_S + _EASTMOST_S).keys() | {VISIT_LIST}
    if unknown := set(given) - possible:
        raise InputError(f"{site.ids} had no flag {min(unknown)[:80]!r} by that date")
    return set(given)


def _select_visits(search: str = "") -> Select[Any]:
    stored = (visits.c[name] for name in ("id", "day_s", "found", "done", "recorded_s"))
    query = select_sites(visits, *stored, search=search, also=visits.c.done)
    return query.order_by(visits.c.day_s.desc(), visits.c.id.desc())


def _read(connection: Connection, query: Select[Any], part: Part) -> Page[Visit]:
    def visit(day_s: int, **columns: Any) -> Visit:
        return Visit(date=_EPOCH + datetime.timedelta(seconds=day_s), codes=[], **columns)

    page = read_page(connection, query, part, visit)
    by_id = {visit.id: visit for visit in page.items}
    codes = select(visit_codes).where(visit_codes.c.visit_id.in_(by_id)).order_by(visit_codes.c.code)
    for visit_id, code in connection.execute(codes):
        by_id[visit_id].codes.append(code)
    return page


def _day_s(date: datetime.date) -> int:
    return (date - _EPOCH).days * DAY_S
