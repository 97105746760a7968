"""Marks a meter's period as known-faulty or explained, which keeps it out of training and ranking."""

import argparse

from agent.central.database import Row, using_database
from agent.central.period import parse_period
from agent.central.schema import TAG_KINDS
from agent.central.tags import add_tag, list_tags, remove_tag
from agent.cli.arguments import add_json
from agent.cli.central.arguments import add_database, name
from agent.errors import InputError
from agent.messages import encode, iso_time
from agent.text import printable

EXAMPLE = (
    "substation-agent central tag --db sqlite:///fleet.db --gateway gw-0417 --meter heat \\\n"
    '    --period 2026-01-05..2026-01-19 --kind faulty --note "valve stuck open"'
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_database(parser)
    parser.add_argument("--gateway", type=name, metavar="ID", help="needed where several have a meter of that name")
    parser.add_argument("--meter", type=name, metavar="ID")
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--period", metavar="FROM..TO", help="tag this period; ISO dates or times, TO excluded")
    action.add_argument("--list", action="store_true", help="show the tags")
    action.add_argument("--remove", type=int, metavar="NUMBER", help="take a tag away")
    parser.add_argument("--kind", choices=TAG_KINDS, default="faulty", help="default: %(default)s")
    parser.add_argument("--note", default="", metavar="TEXT", help="what happened")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.period is not None and not args.meter:
        raise InputError("--period needs --meter")
    with using_database(args.db) as engine:
        if args.list:
            verb, tags = "", list_tags(engine, args.gateway, args.meter)
        elif args.period is None:
            verb, tags = "removed ", [remove_tag(engine, args.remove)]
        else:
            period = parse_period(args.period)
            verb, tags = "added ", [add_tag(engine, args.gateway, args.meter, period, args.kind, args.note)]
    for tag in tags:
        tag["from"], tag["to"] = iso_time(tag.pop("from_s")), iso_time(tag.pop("to_s"))
        print(encode(tag) if args.json else verb + _line(tag))
    if not tags and not args.json:
        print("no tags")
    return 0


def _line(tag: Row) -> str:
    line = f"tag {tag['id']}: {tag['gateway']}/{tag['meter']} {tag['from']}..{tag['to']} {tag['kind']}"
    return printable(f"{line} ({tag['note']})" if tag["note"] else line)
