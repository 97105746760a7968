"""Prints what the gateway has stored, whether or not the agent is running.

With --json: each message as it is sent, one a line, ordered by stream and seq.
Without: CSV with a row for each meter and window, or with --flags for each change of a flag.
"""

import argparse
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime

import ujson

from agent.cli.csv_output import print_csv
from agent.cli.reaching import add_agent, reached
from agent.errors import WorkError
from agent.messages import Json, iso_time
from agent.store.database import open_for_reading
from agent.store.tables import read_payloads, read_state

EXAMPLE = "substation-agent export --config gateway.toml --meter heat --from 2026-01-01 > heat.csv"

_WINDOW_COLUMNS = ("time", "meter", "seconds", "samples", "coverage", "clock", "flags")
_FLAG_COLUMNS = (
    "time",
    "meter",
    "episode",
    "code",
    "channel",
    "state",
    "severity",
    "value",
    "limit",
    "message",
    "advice",
    "acknowledged",
    "note",
    "name",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_agent(parser)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON, one object a line")
    form.add_argument("--csv", action="store_true", help="print CSV; the default")
    parser.add_argument("--flags", action="store_true", help="only flags")
    parser.add_argument("--meter", metavar="ID", help="only this meter, also under the id that it had before")
    parser.add_argument("--from", dest="start", type=moment, metavar="TIME", help="an ISO date or time; default UTC")
    parser.add_argument("--to", dest="end", type=moment, metavar="TIME", help="likewise; excluded")


def moment(text: str) -> str:
    try:
        parsed = datetime.fromisoformat(text)
        return iso_time(parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2026-01-31 or 2026-01-31T08:00") from None


def run(args: argparse.Namespace) -> int:
    found = reached(args)
    state_dir = found.state_dir
    meter_names = {meter.id: meter.name for meter in found.config.meters if meter.name} if found.config else {}
    try:
        with closing(open_for_reading(state_dir)) as database:
            if args.json:
                sys.stdout.writelines(f"{payload}\n" for payload, _ in _chosen(database, args))
            elif args.flags:
                flags = _flag_rows(database, args, meter_names)
                print_csv(_FLAG_COLUMNS, ([*map(flag.get, _FLAG_COLUMNS)] for flag in flags))
            else:
                _print_windows(database, args, meter_names)
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        raise WorkError(f"cannot read the store in {state_dir}: {str(error)[:100]}") from None
    return 0


def _print_windows(database: sqlite3.Connection, args: argparse.Namespace, meter_names: dict[str, str]) -> None:
    """The store is read twice, so that a year of many meters need not fit in memory to find the columns."""
    columns = list(dict.fromkeys(column for row in _window_rows(database, args) for column in row))
    if columns and meter_names:
        columns.append("name")
    rows = (row | {"name": meter_names.get(row["meter"])} for row in _window_rows(database, args))
    print_csv(columns or _WINDOW_COLUMNS, ([*map(row.get, columns)] for row in rows))


def _chosen(database: sqlite3.Connection, args: argparse.Namespace) -> Iterator[tuple[str, Json]]:
    saved = read_state(database, f"meter/{args.meter}") or {}
    ids = {args.meter, saved.get("formerly")}  # a renamed meter's history is its own
    for payload in read_payloads(database):
        message = ujson.loads(payload)
        time = message.get("start") or message["time"]
        in_period = (args.start or "") <= time and (args.end is None or time < args.end)
        is_of_meter = args.meter is None or message["meter"] in ids
        if in_period and is_of_meter and (message["type"] == "flag" or not args.flags):
            yield payload, message


def _flag_rows(database: sqlite3.Connection, args: argparse.Namespace, meter_names: dict[str, str]) -> Iterator[Json]:
    """A note stands in every later row of its episode too."""
    notes: dict[str, str] = {}
    for _, flag in _chosen(database, args):
        note = flag.get("note") or notes.pop(flag["episode"], None)
        if note and flag["state"] != "cleared":
            notes[flag["episode"]] = note
        acknowledged = "true" if flag.get("acknowledged") else None
        yield flag | {"acknowledged": acknowledged, "note": note, "name": meter_names.get(flag["meter"])}


def _window_rows(database: sqlite3.Connection, args: argparse.Namespace) -> Iterator[Json]:
    """A channel's own column has its mean or last reading, so one meter's file is a recording that `replay` reads."""
    for _, message in _chosen(database, args):
        if message["type"] == "aggregate":
            row = {name: message.get(name) for name in _WINDOW_COLUMNS}
            row.update(time=message["start"], flags=" ".join(message["flags"]))
            for group, main, others in (
                ("gauges", "mean", ("min", "max", "expected")),
                ("counters", "last", ("delta",)),
            ):
                for channel, figures in message[group].items():
                    row[channel] = figures.get(main)
                    row.update((f"{channel}.{name}", figures[name]) for name in others if name in figures)
            yield row
