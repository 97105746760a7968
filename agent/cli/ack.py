"""Tells the centre that somebody knows about a flag. It clears nothing; without a filter it covers every flag."""

import argparse

from agent.cli.arguments import add_json
from agent.cli.reaching import add_agent, reached
from agent.control import ask
from agent.messages import encode
from agent.text import counted

EXAMPLE = 'substation-agent ack --config gateway.toml --meter heat --code stuck --note "sensor ordered"'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_agent(parser)
    parser.add_argument("--meter", metavar="ID", help="only this meter's flags")
    parser.add_argument("--code", help="only flags with this code")
    parser.add_argument("--channel", help="only flags on this channel")
    parser.add_argument("--episode", help="only this episode")
    parser.add_argument("--note", help="a line for the centre")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    fields = {name: getattr(args, name) for name in ("meter", "code", "channel", "episode", "note")}
    result = ask(reached(args).state_dir, {"op": "ack", **fields})
    count = result["acknowledged"]
    nothing = "No flag is up, so the note was not kept." if args.note else "No flag is waiting to be acknowledged."
    words = f"Acknowledged {counted(count, 'flag')}." if count else nothing
    print(encode(result) if args.json else words)
    return 0
