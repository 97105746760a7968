"""Validates a configuration. --live also tries ports, meters, broker, clock and disk: the commissioning report."""

import argparse
import sys

from agent.buses.line import port_warnings
from agent.cli.arguments import add_config, add_json
from agent.commissioning.display import titled
from agent.config import Config, ConfigError, load_config
from agent.messages import encode
from agent.status.inspection import twins
from agent.status.meter_concerns import twin_concern
from agent.text import counted, printable

EXAMPLE = "substation-agent check --config config.toml --live"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--live", action="store_true", help="one line for each test, with a remedy where it fails")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    line = {"check": "configuration", "subject": str(args.config)}
    try:
        config = load_config(args.config)
    except ConfigError as error:
        if args.json:
            print(encode({**line, "ok": False, "problems": error.problems}))
        raise
    ports = config.meters_by_port()
    summary = f"{counted(len(config.meters), 'meter')} on {counted(len(ports), 'port')}"
    if args.json:
        print(encode({**line, "ok": True, "detail": summary}))
    else:
        print(
            printable(f"{args.config} is valid: gateway {titled(config.gateway, config.name)}, {summary}"), flush=True
        )
    if args.live:
        return _report(config, args.json)
    for port in ports:
        for warning in port_warnings(port):
            print(warning, file=sys.stderr)
    for twin in twins(config.meters, {}):
        print(twin_concern(twin)["message"], file=sys.stderr)
    return 0


def _report(config: Config, as_json: bool) -> int:
    from agent.commissioning.live import live_checks

    failed = notes = 0
    for result in live_checks(config):
        failed += not result.ok
        notes += result.note
        word = "NOTE" if result.note else "PASS" if result.ok else "FAIL"
        subject = f"{titled(result.subject, result.name)}: " if result.subject else ""
        words = ". ".join(part.rstrip(".") for part in (result.detail, result.remedy) if part)
        text = f"{word}  {result.check:13}  {subject}{words}"
        print(encode(result._asdict()) if as_json else printable(text), flush=True)
    if not as_json:
        outcome = f"{counted(failed, 'check')} failed" if failed else "All checks passed"
        print(f"{outcome}, with {counted(notes, 'note')}" if notes and not failed else outcome)
    return 1 if failed else 0
