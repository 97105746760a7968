"""`demo --fleet`: ranks a simulated heat fleet, writes its report, and leaves its database to explore."""

import argparse
import shlex
import sys
import time
from pathlib import Path

from agent.central.database import using_database
from agent.central.report.page import render_report
from agent.central.scope import DAY_S, NO_METER_ID, PERIOD_DAYS, Period, Scope, list_meters
from agent.central.visit_list import make_visit_list
from agent.central.workers import Workers
from agent.cli.central.rank import print_ranking, print_summary
from agent.cli.central.report import check_page_path
from agent.errors import InputError
from agent.simulator.fleet import FAULTS, HeatFleet
from agent.simulator.fleet_cases import PATTERNS, Case, CoolingFleet
from agent.simulator.fleet_database import GATEWAY
from agent.simulator.fleet_demo import demo_cases, demo_faults, load_named_fleet

METERS = 40
REFERENCE_DAYS = 365
HEALTHY_DAYS = 7  # of the period
SHOWN = 10  # the worst meters, which are printed and get pictures
_FLOW_PRICE, _ENERGY_PRICE = 0.4, 0.08


def database_path(out: Path) -> Path:
    return out.with_name(f"{out.stem}-demo.db")


def run(args: argparse.Namespace) -> int:
    out: Path = args.fleet
    check_page_path(out)
    url = _empty_database(database_path(out))
    prose = sys.stderr if args.json else sys.stdout
    scope = _scope(time.time())
    cases, faults = demo_cases(scope.period.to_s), demo_faults(FAULTS)
    print(f"Simulating a year of {METERS} heat substations from 10 kW to 2 MW. Among them:", file=prose)
    for number, case in cases.items():
        print(f"  {HeatFleet.name(number)}  {_story(case, scope)}", file=prose)
    print("In the last three weeks these go wrong too:", file=prose)
    for number, fault in faults.items():
        print(f"  {HeatFleet.name(number)}  {FAULTS[fault]}", file=prose)
    print(file=prose, flush=True)
    faults_from_s = scope.period.from_s + HEALTHY_DAYS * DAY_S
    load_named_fleet(url, CoolingFleet(scope.reference.from_s, scope.period.to_s, faults_from_s, faults, cases), METERS)
    with using_database(url) as engine, engine.connect() as connection:
        meters = list_meters(connection)
    workers = Workers(url, scope, progress=True)
    entries, summary = make_visit_list(meters, workers)
    if not args.json:
        print_summary(summary)
    print_ranking(entries, args.json, top=None if args.json else SHOWN)
    out.write_text(render_report(entries, workers, SHOWN, summary=summary), encoding="utf-8")
    print(f"\nOpen the report: {out.resolve().as_uri()}", file=prose)
    print(f"Explore the database: substation-agent central rank --db {shlex.quote(url)} --method cooling", file=prose)
    return 0


def _scope(now_s: float) -> Scope:
    """The data end last midnight."""
    to_s = int(now_s) // DAY_S * DAY_S
    period = Period(to_s - PERIOD_DAYS * DAY_S, to_s)
    reference = Period(period.from_s - REFERENCE_DAYS * DAY_S, period.from_s)
    return Scope(reference, period, now_s, flow_price=_FLOW_PRICE, energy_price=_ENERGY_PRICE)


def _story(case: Case, scope: Scope) -> str:
    story, to_s = f"{case.size_kw:,.0f} kW with {PATTERNS[case.pattern]}", scope.period.to_s
    if case.to_s < to_s:
        return f"{story}, repaired {(to_s - case.to_s) / DAY_S:.0f} days ago"
    if case.from_s > scope.reference.from_s:
        return f"{story} for the last {(to_s - case.from_s) / DAY_S:.0f} days"
    return story


def _empty_database(path: Path) -> str:
    """Only an earlier demo's database is replaced, and not once other meters have been loaded into it."""
    url = f"sqlite:///{path.resolve()}"
    if path.exists():
        with using_database(url) as engine, engine.connect() as connection:
            meters = list_meters(connection)
        if meters and {meter.gateway for meter in meters if meter.id != NO_METER_ID} != {GATEWAY}:
            raise InputError(f"{path}: holds another fleet; give the report another name")
        for ending in ("", "-wal", "-shm"):
            Path(f"{path}{ending}").unlink(missing_ok=True)
    return url
