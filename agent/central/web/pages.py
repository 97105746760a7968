"""The pages that people read."""

import datetime
import time
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import HTMLResponse
from sqlalchemy import Connection, select

from agent.central.acks import MAX_NOTE_CHARS
from agent.central.dialects import as_dicts
from agent.central.gateways import IS_EXPECTED
from agent.central.live.contact import (
    DUPLICATE_SHOWN_S,
    count_gateways,
    deafness,
    is_silent,
    read_collectors,
    read_duplicates,
    read_gateway,
    read_gateways,
)
from agent.central.live.effect import effect_of
from agent.central.live.flags import FlagFilter, Severity, count_open_flags, read_flags
from agent.central.live.hours import Series, latest_span, read_meter_hours
from agent.central.live.records import ALL, Part, Site
from agent.central.live.visit_list import Change, LiveMeter, read_meters, read_ranked, read_site, read_visit_list
from agent.central.live.visits import LATELY_S, MAX_DONE_CHARS, VISIT_LIST, Visit, flag_onsets, read_visits, tally_codes
from agent.central.overflow import read_days
from agent.central.register import places
from agent.central.schema import tags
from agent.central.scope import DAY_S, Period
from agent.central.stored_runs import latest_run
from agent.central.visit_tables import notices
from agent.central.web.centre import Centre, DayCount, Offset, TheCentre, Words
from agent.central.web.charts import Chart, chart
from agent.central.web.rendering import render
from agent.channels import THERMAL_KINDS, describe
from agent.messages import GATEWAY_METER

_FLAGS_A_PAGE = 25
_ROWS_A_PAGE = 10
_LIST_PAGE = 50
_VISITS_A_PAGE = 5  # of one meter; each has its effect worked out
_LEAST_COOLING_DAYS = 56

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)


@router.get("/")
def morning(
    request: Request,
    centre: TheCentre,
    q: Words = "",
    severity: Annotated[Severity | Literal[""], Query()] = "",
    code: Words = "",
    unacknowledged: bool = False,
    change: Annotated[Change | Literal[""], Query()] = "",
    flags_from: Offset = 0,
    silent_from: Offset = 0,
    list_from: Offset = 0,
) -> HTMLResponse:
    now_s = time.time()
    acknowledged = False if unacknowledged else None
    wanted = FlagFilter(open=True, code=code or None, severity=severity or None, acknowledged=acknowledged, search=q)
    with centre.engine.connect() as connection:
        run = latest_run(connection)
        collectors = read_collectors(connection, now_s)
        values: dict[str, Any] = {
            "wanted": wanted,
            "change": change,
            "counts": count_open_flags(connection),
            "flags": read_flags(connection, wanted, Part(_FLAGS_A_PAGE, flags_from)),
            "gateway_count": count_gateways(connection, IS_EXPECTED),
            "silent_count": count_gateways(connection, is_silent(now_s)),
            "silent": read_gateways(connection, now_s, Part(_ROWS_A_PAGE, silent_from), silent=True, search=q),
            "duplicates": read_duplicates(connection, now_s, Part(_ROWS_A_PAGE)),
            "run": run,
            "ranked": run and read_visit_list(connection, run.id, Part(_ROWS_A_PAGE, list_from), change or None, q),
            "deafness": deafness(collectors, now_s),
            "lag_s": max((collector.lag_seconds for collector in collectors if collector.up), default=0),
            "undelivered": connection.scalar(select(notices.c.id).where(notices.c.attempts > 1).limit(1)),
        }
    return render(request, "morning.html", max_note=MAX_NOTE_CHARS, **values)


@router.get("/meters")
def meters(request: Request, centre: TheCentre, q: Words = "", offset: Offset = 0) -> HTMLResponse:
    with centre.engine.connect() as connection:
        page = read_meters(connection, Part(_LIST_PAGE, offset), search=q)
    return render(request, "meters.html", meters=page, q=q)


@router.get("/visits")
def visits(request: Request, centre: TheCentre, q: Words = "", offset: Offset = 0) -> HTMLResponse:
    with centre.engine.connect() as connection:
        page = read_visits(connection, Part(_LIST_PAGE, offset), search=q)
        return render(request, "visits.html", visits=page, codes=tally_codes(connection), q=q)


@router.get("/api")
def api_description(request: Request) -> HTMLResponse:
    """FastAPI's own viewer would load its code from another host."""
    return render(request, "api.html", openapi=request.app.openapi())


@router.get("/meter")
def one_meter(
    request: Request,
    centre: TheCentre,
    gateway: Words,
    meter: Words,
    days: DayCount = 7,
    earlier_from: Offset = 0,
    visits_from: Offset = 0,
) -> HTMLResponse:
    now_s = time.time()
    own = FlagFilter(gateway=gateway, meter=None if meter == GATEWAY_METER else meter)  # a gateway: all of them
    with centre.engine.connect() as connection:
        if (site := read_site(connection, gateway, meter)) is None:
            raise HTTPException(404, "There is no such meter")
        ranked = read_ranked(connection, site)
        visited = read_visits(connection, Part(_VISITS_A_PAGE, visits_from), gateway, meter)
        tagged = select(tags).filter_by(gateway=gateway, meter=meter).order_by(tags.c.from_s.desc())
        values: dict[str, Any] = {
            "site": site,
            "place": places(connection, [(gateway, meter)]).get((gateway, meter)),
            "gateway": read_gateway(connection, gateway, now_s),
            "neighbours": read_meters(connection, Part(_ROWS_A_PAGE), gateway),
            "flags": read_flags(connection, own._replace(open=True), ALL),
            "earlier": read_flags(connection, own._replace(open=False), Part(_ROWS_A_PAGE, earlier_from)),
            "tags": as_dicts(connection.execute(tagged)),
            "ranked": ranked,
            "run": latest_run(connection),
            "visits": visited,
            "reasons": _reasons(connection, site, bool(ranked and ranked.is_listed), now_s),
            "today": datetime.datetime.fromtimestamp(now_s, ZoneInfo(centre.timezone)).date(),
            "duplicate_shown_s": DUPLICATE_SHOWN_S,
            "days": days,
            "effects": {},
            "span": None,
        }
        if isinstance(site, LiveMeter):
            values["effects"] = {visit.id: effect_of(connection, site, visit) for visit in visited.items}
            if span := latest_span(connection, site.as_meter(), days, now_s):
                values |= _pictures(connection, centre, site, span, visited.items, ranked.target_k if ranked else None)
    return render(request, "meter.html", max_note=MAX_NOTE_CHARS, max_done=MAX_DONE_CHARS, **values)


def _reasons(connection: Connection, site: Site, listed: bool, now_s: float) -> dict[str, bool]:
    """What a visit may have been made for, and whether to tick it."""
    lately = flag_onsets(connection, site, now_s - LATELY_S, now_s + DAY_S)
    today = flag_onsets(connection, site, now_s - DAY_S, now_s + DAY_S)
    return {**{code: code in today for code in sorted(lately)}, VISIT_LIST: listed}


def _pictures(
    connection: Connection, centre: Centre, site: LiveMeter, span: Period, visited: list[Visit], target_k: float | None
) -> dict[str, Any]:
    zone = ZoneInfo(centre.timezone)
    noons_s = [visit.day_s + DAY_S / 2 for visit in visited]
    hours = read_meter_hours(connection, site.as_meter(), span, centre.timezone)
    charts = [chart(*describe(name), span, series, zone, noons_s) for name, series in hours.channels.items()]
    cooling = _cooling_chart(connection, site, span, target_k, noons_s) if site.kind in THERMAL_KINDS else None
    return {"span": span, "charts": charts, "baseline": hours.baseline, "cooling": cooling}


def _cooling_chart(
    connection: Connection, site: LiveMeter, span: Period, target_k: float | None, visits_s: list[float]
) -> Chart | None:
    span = Period(min(span.from_s, span.to_s - _LEAST_COOLING_DAYS * DAY_S), span.to_s)
    days = read_days(connection, site.as_meter(), span)
    if not (days.volume_m3 > 0).any():
        return None
    cooling_k = days.cooling_k
    absent = np.full(len(cooling_k), np.nan)
    series = Series(cooling_k, np.full(len(cooling_k), target_k or np.nan), absent, absent)
    return chart("Cooling (ΔT) by day", "K", span, series, ZoneInfo("UTC"), visits_s)
