"""Lists the anomalous daily profiles that `rank --method daily-profile` has found, or names one.

Later days that resemble a named fault are reported under that name.
"""

import argparse

from agent.central.database import using_database
from agent.central.faults import Fault, name_fault, read_faults
from agent.central.gateways import find_meter
from agent.central.models.words import counted
from agent.cli.arguments import add_json
from agent.cli.central.arguments import add_database, name
from agent.errors import InputError
from agent.messages import Json, encode
from agent.text import printable

EXAMPLE = 'substation-agent central faults --db sqlite:///fleet.db --meter main --number 3 --name "chiller left on"'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_database(parser)
    parser.add_argument("--gateway", type=name, metavar="ID", help="needed where several have a meter of that name")
    parser.add_argument("--meter", type=name, metavar="ID")
    parser.add_argument("--number", type=int, metavar="N", help="the meter's fault to name")
    parser.add_argument("--name", metavar="TEXT", help="its name; empty to take the name away")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    naming = args.number is not None or args.name is not None
    if naming and None in (args.meter, args.number, args.name):
        raise InputError("to name a fault, give --meter, --number and --name")
    with using_database(args.db) as engine:
        if naming:
            faults = [name_fault(engine, args.gateway, args.meter, args.number, args.name)]
        else:
            with engine.connect() as connection:
                gateway = find_meter(connection, args.gateway, args.meter) if args.meter else args.gateway
                faults = [fault for fault in read_faults(connection, gateway, args.meter) if fault.days]
    for fault in faults:
        print(encode(_document(fault)) if args.json else printable(_line(fault)))
    if not faults and not args.json:
        print("no faults; `central rank --method daily-profile` finds them")
    return 0


def _document(fault: Fault) -> Json:
    profile_kw = fault.centroid_kw.round(3).tolist()
    return {**fault._asdict(), "days": sorted(fault.days), "description": fault.description, "profile_kw": profile_kw}


def _line(fault: Fault) -> str:
    named = f'"{fault.name}", ' if fault.name else ""
    seen = f"{counted(len(fault.days), 'day')}, last on {max(fault.days)}"
    return f"{fault.gateway}/{fault.meter} fault {fault.number}: {named}{fault.description}; {seen}"
