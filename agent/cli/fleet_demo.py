"""`demo --fleet`: ranks a simulated heat fleet and writes its report."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from agent.central.database import using_database
from agent.central.ranking import rank
from agent.central.report.page import render_report
from agent.central.scope import DAY_S, PERIOD_DAYS, Period, Scope, list_meters
from agent.central.workers import Workers
from agent.cli.central.rank import print_ranking
from agent.cli.central.report import check_page_path
from agent.simulator.fleet import FAULTS, HeatFleet
from agent.simulator.fleet_database import load_fleet
from agent.simulator.substation import JANUARY_S

METERS = 40
REFERENCE_DAYS = 365
HEALTHY_DAYS = 7  # of the period


def run(args: argparse.Namespace) -> int:
    out: Path = args.fleet
    check_page_path(out)
    prose = sys.stderr if args.json else sys.stdout
    from_s = int(JANUARY_S) // DAY_S * DAY_S
    scope = Scope(
        Period(from_s - REFERENCE_DAYS * DAY_S, from_s), Period(from_s, from_s + PERIOD_DAYS * DAY_S), time.time()
    )
    faults = {4 * place + 3: fault for place, fault in enumerate(FAULTS)}
    print(f"Simulating a year of {METERS} heat substations. In the last three weeks these go wrong:", file=prose)
    for number, fault in faults.items():
        print(f"  {HeatFleet.name(number)}  {FAULTS[fault]}", file=prose)
    print(file=prose, flush=True)
    fleet = HeatFleet(scope.reference.from_s, scope.period.to_s, from_s + HEALTHY_DAYS * DAY_S, faults)
    with tempfile.TemporaryDirectory() as folder:
        url = f"sqlite:///{folder}/fleet.db"
        load_fleet(url, fleet, METERS)
        with using_database(url) as engine, engine.connect() as connection:
            meters = list_meters(connection)
        workers = Workers(url, scope, progress=True)
        entries = rank(meters, workers)
        print_ranking(entries, args.json, top=None if args.json else len(faults) + 1)
        out.write_text(render_report(entries, workers, top=len(faults)), encoding="utf-8")
    print(f"\nOpen the report: {out.resolve().as_uri()}", file=prose)
    return 0
