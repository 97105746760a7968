"""The JSON API. The docstrings of its routes are its OpenAPI description."""

import math
import time
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Path, Query
from pydantic import BaseModel, ConfigDict, Field

from agent.central.acks import MAX_NOTE_CHARS, Flags, request_ack
from agent.central.live.contact import Collector, Gateway, read_collectors, read_gateways
from agent.central.live.effect import Effect, effect_of
from agent.central.live.flags import Flag, FlagFilter, Severity, read_flags
from agent.central.live.hours import BaselineSource, Series, latest_span, read_meter_hours
from agent.central.live.records import ALL, Page, Part, Record, Time
from agent.central.live.visit_list import (
    Change,
    LiveMeter,
    Ranked,
    read_meters,
    read_ranked,
    read_site,
    read_visit_list,
)
from agent.central.live.visits import (
    CodeTally,
    NewVisit,
    Plain,
    Visit,
    read_visit,
    read_visits,
    record_visit,
    remove_visit,
    tally_codes,
)
from agent.central.scope import HOUR_S
from agent.central.stored_runs import latest_run
from agent.central.web.centre import DayCount, Offset, SomeWords, TheCentre, Words
from agent.checks.wording import significant

router = APIRouter(prefix="/api")


async def _part(limit: Annotated[int, Query(ge=1, le=1000)] = 100, offset: Offset = 0) -> Part:
    return Part(limit, offset)


AskedPart = Annotated[Part, Depends(_part)]
VisitId = Annotated[int, Path(ge=1, lt=2**31)]


class Paged(Record):
    total: int
    next_offset: int | None = Field(description="The `offset` of the next page; null on the last")


class FlagList(Paged):
    flags: list[Flag]


class GatewayList(Paged):
    gateways: list[Gateway]


class MeterList(Paged):
    meters: list[LiveMeter]


class VisitList(Paged):
    visits: list[Visit]


class Ranking(Paged):
    made_s: Time | None = None
    from_s: Time | None = None
    to_s: Time | None = None
    summary: dict[str, Any]
    meters: list[Ranked]


class RankedMeter(LiveMeter):
    ranking: Ranked | None


class Reading(Record):
    measured: float
    expected: float | None
    low: float | None
    high: float | None


class Hour(Record):
    start_s: Time
    channels: dict[str, Reading]


class HourList(Record):
    baseline: BaselineSource | None = None
    hours: list[Hour]


class JudgedVisit(Visit):
    effect: Effect | None


class NewAck(BaseModel):
    """Chooses open flags of one gateway. What is left out matches all."""

    model_config = ConfigDict(extra="forbid")

    gateway: Plain
    meter: Plain | None = None
    code: Plain | None = None
    channel: Plain | None = None
    episode: Plain | None = None
    note: Plain = Field("", max_length=MAX_NOTE_CHARS)


@router.get("/flags")
def flags(
    centre: TheCentre,
    part: AskedPart,
    open: bool | None = None,
    gateway: SomeWords = None,
    meter: SomeWords = None,
    code: SomeWords = None,
    severity: Severity | None = None,
    acknowledged: bool | None = None,
    q: Words = "",
) -> FlagList:
    """Flags, the latest first; with `open=true`, the worst first. `severity` is the least."""
    with centre.engine.connect() as connection:
        page = read_flags(connection, FlagFilter(open, gateway, meter, code, severity, acknowledged, search=q), part)
    return FlagList(flags=page.items, **_paging(page))


@router.post("/acks", status_code=202)
def acknowledge(centre: TheCentre, ack: NewAck) -> FlagList:
    """Acknowledges open flags and returns them. Their `ack_state` later says what the gateway has answered."""
    chosen = Flags(**ack.model_dump(exclude={"note"}))
    episodes = {made.episode for made in request_ack(centre.engine, chosen, ack.note, time.time())}
    with centre.engine.connect() as connection:
        up = read_flags(connection, FlagFilter(open=True, gateway=ack.gateway), ALL).items
    acknowledged = [flag for flag in up if flag.episode in episodes]
    return FlagList(flags=acknowledged, total=len(acknowledged), next_offset=None)


@router.get("/gateways")
def gateways(centre: TheCentre, part: AskedPart, silent: bool | None = None, q: Words = "") -> GatewayList:
    """Gateways, and whether they are heard."""
    with centre.engine.connect() as connection:
        page = read_gateways(connection, time.time(), part, silent, q)
    return GatewayList(gateways=page.items, **_paging(page))


@router.get("/collectors")
def collectors(centre: TheCentre) -> dict[Literal["collectors"], list[Collector]]:
    """The collectors, and how far behind they are."""
    with centre.engine.connect() as connection:
        return {"collectors": read_collectors(connection, time.time())}


@router.get("/visit-list")
def visit_list(centre: TheCentre, part: AskedPart, change: Change | None = None, q: Words = "") -> Ranking:
    """The meters that the latest ranking says to visit, worst first."""
    with centre.engine.connect() as connection:
        if (run := latest_run(connection)) is None:
            return Ranking(summary={}, meters=[], total=0, next_offset=None)
        page = read_visit_list(connection, run.id, part, change, q)
    period = run.period._asdict()
    return Ranking(made_s=run.made_s, **period, summary=run.summary, meters=page.items, **_paging(page))


@router.get("/meters")
def meters(centre: TheCentre, part: AskedPart, gateway: SomeWords = None, q: Words = "") -> MeterList:
    """Meters, with their names and addresses."""
    with centre.engine.connect() as connection:
        page = read_meters(connection, part, gateway, search=q)
    return MeterList(meters=page.items, **_paging(page))


@router.get("/meter")
def one_meter(centre: TheCentre, gateway: Words, meter: Words) -> RankedMeter:
    """One meter, with its cooling, overflow and place in the latest ranking."""
    with centre.engine.connect() as connection:
        found = _a_meter(read_site(connection, gateway, meter))
        return RankedMeter(**dict(found), ranking=read_ranked(connection, found))


@router.get("/hours")
def hours(centre: TheCentre, gateway: Words, meter: Words, days: DayCount = 7) -> HourList:
    """The hours of a meter's latest days, against its baseline."""
    with centre.engine.connect() as connection:
        found = _a_meter(read_site(connection, gateway, meter)).as_meter()
        if (span := latest_span(connection, found, days, time.time())) is None:
            return HourList(hours=[])
        read = read_meter_hours(connection, found, span, centre.timezone)
    readings = {channel: _readings(series) for channel, series in read.channels.items()}
    listed = []
    for index, start_s in enumerate(range(*span, HOUR_S)):
        if channels := {channel: hours[index] for channel, hours in readings.items() if index in hours}:
            listed.append(Hour(start_s=start_s, channels=channels))
    return HourList(baseline=read.baseline, hours=listed)


@router.get("/visits")
def visits(
    centre: TheCentre, part: AskedPart, gateway: SomeWords = None, meter: SomeWords = None, q: Words = ""
) -> VisitList:
    """Recorded visits, the latest first."""
    with centre.engine.connect() as connection:
        page = read_visits(connection, part, gateway, meter, q)
    return VisitList(visits=page.items, **_paging(page))


@router.post("/visits", status_code=201)
def add_visit(centre: TheCentre, visit: NewVisit) -> Visit:
    """Records a visit. The same one sent again is stored once."""
    return record_visit(centre.engine, visit, time.time())


@router.get("/visits/{id}")
def one_visit(centre: TheCentre, id: VisitId) -> JudgedVisit:
    """One visit, with cooling and overflow before and after it."""
    with centre.engine.connect() as connection:
        visit = _a_visit(read_visit(connection, id))
        site = read_site(connection, visit.gateway, visit.meter)
        effect = effect_of(connection, site, visit) if isinstance(site, LiveMeter) else None
    return JudgedVisit(**dict(visit), effect=effect)


@router.delete("/visits/{id}")
def delete_visit(centre: TheCentre, id: VisitId) -> Visit:
    """Removes a visit that was recorded by mistake, and returns it."""
    return _a_visit(remove_visit(centre.engine, id))


@router.get("/codes")
def codes(centre: TheCentre) -> dict[Literal["codes"], list[CodeTally]]:
    """For each flag code, what the visits that were made for it have found."""
    with centre.engine.connect() as connection:
        return {"codes": tally_codes(connection)}


def _paging(page: Page[Any]) -> dict[str, Any]:
    return {"total": page.total, "next_offset": page.next_offset}


def _a_meter(site: object) -> LiveMeter:
    if not isinstance(site, LiveMeter):
        raise HTTPException(404, "There is no such meter")
    return site


def _a_visit(visit: Visit | None) -> Visit:
    if visit is None:
        raise HTTPException(404, "There is no such visit")
    return visit


def _readings(series: Series) -> dict[int, Reading]:
    """By the hour's number, for those that were measured."""
    hours = enumerate(zip(*(map(_number, values.tolist()) for values in series), strict=True))
    return {
        index: Reading(measured=measured, expected=expected, low=low, high=high)
        for index, (measured, expected, low, high) in hours
        if measured is not None
    }


def _number(value: float) -> float | None:
    return significant(value, 6) if math.isfinite(value) else None
