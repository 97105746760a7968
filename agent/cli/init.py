"""Scans ports and writes a commented configuration for the meters on them.

On a terminal it asks for what the flags leave open; in a script it takes the defaults.
"""

import argparse
import os
import shlex
import sys
import tomllib
from pathlib import Path

from agent.cli.arguments import add_config, add_json
from agent.cli.scan_arguments import NOTHING_FOUND, PORT_HELP, add_scan_arguments, checked_port, scan_port
from agent.commissioning import host
from agent.commissioning.choosing import choose, narrowed
from agent.commissioning.config_text import Entry, config_text
from agent.commissioning.files import require_writable, write_config, write_password
from agent.commissioning.found import Found
from agent.commissioning.questions import Questions
from agent.commissioning.site import STATUS_PLACES, SiteAnswers, site_tables
from agent.config import Config, parse_config
from agent.config.profile import shipped_names
from agent.config.registers import WORD_ORDERS
from agent.errors import InputError, WorkError
from agent.messages import encode
from agent.text import printable

EXAMPLE = "substation-agent init --port /dev/ttyUSB0 --gateway gw-0417 --mqtt mqtts://broker.example.org"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--port", action="append", help=f"{PORT_HELP}; may be repeated")
    parser.add_argument("--force", action="store_true", help="replace the file, keeping the old one as FILE.bak")
    parser.add_argument("--yes", action="store_true", help="ask nothing, also on a terminal")
    add_json(parser)
    site = parser.add_argument_group("what to write")
    site.add_argument("--gateway", metavar="ID", help="default: the host name")
    site.add_argument("--timezone", metavar="ZONE", help="default: this machine's")
    site.add_argument(
        "--state-dir", type=Path, metavar="FOLDER", help="default: beside the file; for /etc, in /var/lib"
    )
    site.add_argument("--window", type=int, default=3600, metavar="SECONDS", help="of an aggregate; default: 3600")
    site.add_argument("--interval", type=float, metavar="SECONDS", help="of every meter; default: to suit the bus")
    site.add_argument("--mqtt", metavar="URL", help="the broker; default: none")
    site.add_argument("--username", help="at the broker")
    site.add_argument("--password-file", type=Path, metavar="FILE", help="holds the password for the broker")
    site.add_argument("--ca-file", type=Path, metavar="FILE", help="of a broker with a private CA")
    site.add_argument("--status", choices=STATUS_PLACES, help="where the page is offered; network makes a password")
    site.add_argument(
        "--profile", action="append", default=[], choices=shipped_names(), metavar="NAME", help="where several fit"
    )
    site.add_argument("--word-order", choices=WORD_ORDERS, help="where the readings fit both")
    add_scan_arguments(parser)


def run(args: argparse.Namespace) -> int:
    questions = Questions(interactive=sys.stdin is not None and sys.stdin.isatty() and not args.yes)
    path: Path = args.config
    replace = args.force or (os.path.isfile(path) and questions.confirm(f"Replace {path}", False))
    if os.path.isfile(path) and not replace:
        raise InputError(f"{path} exists; --force replaces it")
    if args.interval is not None and not 0.01 <= args.interval <= 86400:
        raise InputError("--interval must be 0.01 to 86400 seconds")
    ports = dict.fromkeys(host.stable_name(checked_port(port)) for port in args.port or [_ask_port(questions)])
    given = SiteAnswers(*(getattr(args, name.removesuffix("_s")) for name in SiteAnswers._fields))
    site = site_tables(given, path, questions)
    require_writable(path)

    devices = [_adjusted(device, args) for port in ports for device in _scan(port, args)]
    entries = choose(devices, questions)
    if not any(entry.chosen for entry in entries):
        raise WorkError("No meter is left to configure, so nothing was written")
    text = config_text(site, entries)
    config = parse_config(tomllib.loads(text), path)
    if config.status.password_file:
        write_password(config.status.password_file)
    backup = write_config(path, text, replace)
    _report(config, entries, backup, args.json)
    return 0


def _ask_port(questions: Questions) -> str:
    present = host.usb_ports()
    listing = f"USB adapters: {', '.join(present) or 'none'}"
    if not questions.interactive:
        raise InputError(f"--port is needed. {listing}")
    questions.say(listing)
    return questions.text(f"Port of the meters: {PORT_HELP}", present[0] if len(present) == 1 else "", checked_port)


def _scan(port: str, args: argparse.Namespace) -> list[Found]:
    if devices := scan_port(port, args):
        return devices
    raise WorkError(f"{port}: {NOTHING_FOUND}. Nothing was written")


def _adjusted(device: Found, args: argparse.Namespace) -> Found:
    device = narrowed(device, args.profile, args.word_order)
    for candidate in device.candidates:
        if args.interval:
            candidate.settings["interval_s"] = max(args.interval, 1) if device.protocol == "bridge" else args.interval
        if args.timeout and args.timeout > 1 and device.protocol != "bridge":  # it was slow in the scan
            candidate.settings["timeout_s"] = 2 * args.timeout
    return device


def _report(config: Config, entries: list[Entry], backup: Path | None, as_json: bool) -> None:
    meters = [meter.id for meter in config.meters]
    left_out = [entry.device.title for entry in entries if not entry.chosen]
    if as_json:
        print(encode({"config": str(config.path), "meters": meters, "left_out": left_out}))
        return
    lines = [f"Wrote {config.path} for {', '.join(meters)}", *(f"Left out: {title}" for title in left_out)]
    if backup:
        lines.append(f"The old file is now {backup}")
    if config.status.password_file:
        lines.append(f"The status page is on port 8080; its password is in {config.status.password_file}")
    lines.append(f"Next: substation-agent check --config {shlex.quote(str(config.path))} --live")
    print("", *map(printable, lines), sep="\n")
