"""Loads the meters' names, addresses, sizes and free columns from a CSV file; without a file, prints them."""

import argparse
import sys
from pathlib import Path

from sqlalchemy import Engine, select

from agent.central.database import using_database
from agent.central.models.words import counted
from agent.central.register import Place, free_headings, load_register, places
from agent.central.register_file import MAX_BYTES, parse_register
from agent.central.schema import meters
from agent.cli.arguments import add_json
from agent.cli.central.arguments import add_database, name
from agent.cli.csv_output import print_csv
from agent.errors import InputError
from agent.messages import encode
from agent.text import printable

EXAMPLE = "substation-agent central register --db sqlite:///fleet.db meters.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_database(parser)
    columns = "with the column meter, and any of gateway, name, address, size_kw and your own"
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE.csv", help=columns)
    parser.add_argument("--gateway", type=name, metavar="ID", help="for rows that name none")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    with using_database(args.db) as engine:
        if args.file is None:
            _print_register(engine, args.json)
            return 0
        try:
            with args.file.open("rb") as file:
                rows = parse_register(file.read(MAX_BYTES + 1))
            without_data = ["/".join(key) for key in load_register(engine, rows, args.gateway)]
        except OSError as error:
            raise InputError(f"{args.file}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{args.file}: {error}") from None
    if args.json:
        print(encode({"meters": len(rows), "without_data": without_data}))
        return 0
    print(f"{counted(len(rows), 'meter')} in the register")
    if without_data:
        print(printable(f"No data yet from {len(without_data)} of them, such as {without_data[0]}"), file=sys.stderr)
    return 0


def _print_register(engine: Engine, as_json: bool) -> None:
    with engine.connect() as connection:
        every = {(row.gateway, row.meter): Place() for row in connection.execute(select(meters))}
        found = sorted((every | places(connection)).items())
    if as_json:
        for (gateway, meter), place in found:
            print(encode({"gateway": gateway, "meter": meter, **place.document()}))
        return
    free = free_headings(place for _, place in found)
    rows = ([*key, place.name, place.address, place.size_kw, *place.cells(free)] for key, place in found)
    print_csv(["gateway", "meter", "name", "address", "size_kw", *free], rows)
