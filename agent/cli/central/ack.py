"""Marks flags that are up on a gateway as known. They stay up until the fault is gone.

It is recorded at once. A running collector passes it on, also to a gateway that is offline now.
The gateway's mqtt.allow_commands must list "ack". `central export --table acks` shows what has become of it.
"""

import argparse
import sys
import time

from sqlalchemy import Engine

from agent.central.acks import ARRIVED, WAITING, Ack, Flags, read_acks, request_ack
from agent.central.database import using_database
from agent.central.live.contact import read_collectors, read_gateway
from agent.cli.central.arguments import add_database, identifier, number
from agent.messages import encode
from agent.text import printable

EXAMPLE = 'substation-agent central ack --db sqlite:///fleet.db --gateway gw-0417 --code leak --note "Valve ordered"'
_LOOK_S = 0.25
_USUAL_ANSWER_S = 2.0  # worth waiting for, or a refusal would go unseen
_MOST_WAIT_S = 86400
_LATER = """`central export --table acks` will show the answer. The gateway's mqtt.allow_commands must list "ack"."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_database(parser)
    parser.add_argument("--gateway", type=identifier, required=True, metavar="ID")
    parser.add_argument("--meter", type=identifier, metavar="ID", help="only this meter's flags")
    parser.add_argument("--code", type=identifier, help="only flags of this code")
    parser.add_argument("--channel", type=identifier, help="only flags of this channel")
    parser.add_argument("--note", default="", metavar="TEXT", help="shown with the flag, at the centre and on site")
    parser.add_argument(
        "--wait",
        type=number(0, _MOST_WAIT_S),
        default=0,
        metavar="SECONDS",
        help="wait this long for the gateway's answer, and exit with 1 unless it has arrived",
    )
    parser.add_argument("--json", action="store_true", help="print JSON, one object for each flag")


def run(args: argparse.Namespace) -> int:
    with using_database(args.db) as engine:
        acks = request_ack(engine, Flags(args.gateway, args.meter, args.code, args.channel), args.note, time.time())
        obstacle = _obstacle(engine, args.gateway)
        acks = _answered(engine, acks, args.wait or (0 if obstacle else _USUAL_ANSWER_S))
    for ack in acks:
        print(_json(ack) if args.json else _line(ack))
    if any(ack.state == WAITING for ack in acks):
        print(f"{obstacle or 'There is no answer yet'}. {_LATER}", file=sys.stderr)
    return 1 if args.wait and any(ack.state != ARRIVED for ack in acks) else 0


def _obstacle(engine: Engine, gateway: str) -> str | None:
    """Why no answer will come at once."""
    with engine.connect() as connection:
        if not any(collector.up for collector in read_collectors(connection, time.time())):
            return "No collector is connected to pass it on"
        found = read_gateway(connection, gateway, time.time())
    return "The gateway is silent, and gets it when it is back" if found and found.silent else None


def _answered(engine: Engine, acks: list[Ack], wait_s: float) -> list[Ack]:
    deadline, episodes = time.monotonic() + wait_s, {ack.episode for ack in acks}
    while any(ack.state == WAITING for ack in acks) and time.monotonic() < deadline:
        time.sleep(_LOOK_S)
        with engine.connect() as connection:
            acks = [ack for ack in read_acks(connection, acks[0].gateway) if ack.episode in episodes]
    return acks


def _json(ack: Ack) -> str:
    return encode({name: value for name, value in ack._asdict().items() if value and not name.endswith("_s")})


def _line(ack: Ack) -> str:
    flag = f"{ack.code} on {ack.channel}" if ack.channel else ack.code
    state = "recorded, and waiting for the gateway" if ack.state == WAITING else ack.state
    return printable(f"{ack.gateway}/{ack.meter}, {flag}: {state}" + (f": {ack.reason}" if ack.reason else ""))
