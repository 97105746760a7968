"""What `rank` and `report` share: their arguments, and the workers that these describe."""

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import holidays
import joblib

from agent.central.database import using_database
from agent.central.models import MODELS
from agent.central.models.words import counted
from agent.central.period import parse_period
from agent.central.scope import Meter, Scope, choose_periods, list_meters
from agent.central.workers import Workers, on_dask
from agent.cli.central.arguments import add_database, check_timezone, number, whole_number
from agent.errors import InputError

MAX_DEFAULT_JOBS = 8  # each is a process of some 200 MiB
MIN_METERS_A_JOB = 50  # fewer are done before the process has started


def add_ranking_arguments(parser: argparse.ArgumentParser) -> None:
    add_database(parser)
    add = parser.add_argument
    add("--period", metavar="FROM..TO", help="what to judge; ISO dates, TO excluded; default: the last 4 weeks of data")
    add("--reference", metavar="FROM..TO", help="what counts as normal; default: the year before the period")
    add("--method", choices=MODELS, metavar="NAME", help=f"one of {', '.join(MODELS)}; default: combined")
    add("--explain", type=whole_number(0, 1000), default=0, metavar="N", help="run the slow methods on the N worst")
    add("--refit", action="store_true", help="fit the slow methods anew, whatever fits the database has kept")
    add("--timezone", default="UTC", metavar="ZONE", help="of the weekly schedules, such as Europe/Stockholm")
    add("--holidays", type=str.upper, metavar="COUNTRY", help="whose public holidays count as Sundays, such as SE")
    add("--return-limit", type=whole_number(20, 150), default=50, metavar="°C", help="for heat meters; default: 50")
    target = number(1, 100)
    add("--cooling-target", type=target, metavar="K", help="the ΔT to ask for; default: the better substations'")
    add("--district-cooling-target", type=target, metavar="K", help="the same for district cooling, beside heat")
    add("--flow-price", type=number(0, 1e9), metavar="PRICE", help="of a m³, in any currency")
    add("--energy-price", type=number(0, 1e9), metavar="PRICE", help="of a kWh, in the same")
    add("--no-store", action="store_true", help="a trial: the next run does not compare with this one")
    add("--jobs", type=whole_number(1, 256), metavar="N", help="processes; default: the cores, for a large fleet")
    add("--dask", metavar="ADDRESS", help="work on the cluster of this Dask scheduler, such as tcp://host:8786")


@contextmanager
def fleet_from(args: argparse.Namespace) -> Iterator[tuple[list[Meter], Workers]]:
    reference, period = (None if text is None else parse_period(text) for text in (args.reference, args.period))
    _check_calendar(args)
    now_s = time.time()
    with using_database(args.db) as engine, engine.connect() as connection:
        meters = list_meters(connection)
        periods = choose_periods(connection, reference, period, now_s, needs_reference=args.method != "cooling")
        url = engine.url
    if url.get_backend_name() == "sqlite":  # workers may run in another folder
        url = url.set(database=str(Path(url.database or "").resolve()))
    full_url = url.render_as_string(hide_password=False)
    scope = Scope(
        *periods,
        now_s=now_s,
        timezone=args.timezone,
        country=args.holidays,
        return_limit_c=args.return_limit,
        keep_url=full_url,
        refit=args.refit,
        cooling_target_k=args.cooling_target,
        chilled_target_k=args.district_cooling_target,
        flow_price=args.flow_price,
        energy_price=args.energy_price,
    )
    print(f"{counted(len(meters), 'meter')}; period {scope.period}, reference {scope.reference}", file=sys.stderr)
    with on_dask(args.dask) if args.dask else nullcontext(args.jobs or _default_jobs(args, len(meters))) as jobs:
        yield meters, Workers(full_url, scope, jobs, progress=True)


def _default_jobs(args: argparse.Namespace, meters: int) -> int:
    slow = args.explain or (args.method and MODELS[args.method].slow)
    return max(1, min(int(joblib.cpu_count()), MAX_DEFAULT_JOBS, meters if slow else meters // MIN_METERS_A_JOB))


def _check_calendar(args: argparse.Namespace) -> None:
    check_timezone(args.timezone)
    if args.holidays and args.holidays not in holidays.list_supported_countries():
        raise InputError(f"--holidays: {args.holidays[:80]!r} is unknown; give a country's ISO code, such as SE")
