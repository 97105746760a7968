"""Finds the M-Bus meters, Modbus devices or bridge on a port, with their settings and readings. It only reads."""

import argparse

from agent.cli.arguments import add_json
from agent.cli.scan_arguments import NOTHING_FOUND, PORT_HELP, add_scan_arguments, checked_port, scan_port
from agent.commissioning.display import found_lines
from agent.commissioning.found import Found
from agent.errors import WorkError
from agent.messages import Json, encode

EXAMPLE = "substation-agent scan --port /dev/ttyUSB0"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", required=True, help=PORT_HELP)
    add_scan_arguments(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    devices = scan_port(checked_port(args.port), args)
    if not devices:
        raise WorkError(NOTHING_FOUND)
    for device in devices:
        print(encode(_as_json(device)) if args.json else "\n".join([*found_lines(device), ""]))
    return 0


def _as_json(device: Found) -> Json:
    return {**device._asdict(), "candidates": [candidate._asdict() for candidate in device.candidates]}
