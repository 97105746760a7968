"""Scans ports and writes a commented configuration for the meters on them.

On a terminal it asks for what the flags leave open; in a script it takes the defaults.
--add and --replace change a file that exists. Stop the agent first, since a scan needs the port.
"""

import argparse
import os
import shlex
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path

from agent.cli.arguments import add_config, add_json
from agent.cli.scan_arguments import NOTHING_FOUND, PORT_HELP, add_scan_arguments, checked_port, scan_port
from agent.commissioning import host
from agent.commissioning.changes import Change
from agent.commissioning.choosing import choose, narrowed
from agent.commissioning.config_text import Entry, config_text
from agent.commissioning.details import CONTRACT_RANGE_KW, DAY_S, Details, with_details
from agent.commissioning.files import require_writable, write_broker_password, write_config, write_password
from agent.commissioning.found import Found
from agent.commissioning.questions import MAX_ANSWER_CHARS, Questions
from agent.commissioning.site import STATUS_PLACES, SiteAnswers, plan_site
from agent.config import MeterConfig, parse_config
from agent.config.identity import port_identity
from agent.config.profile import shipped_names
from agent.config.registers import WORD_ORDERS
from agent.errors import InputError, WorkError
from agent.messages import Json, encode
from agent.text import printable

EXAMPLE = "substation-agent init --port /dev/ttyUSB0 --gateway gw-0417 --mqtt mqtts://broker.example.org"

_USUAL_WINDOW_S = 3600
_SITE_FLAGS = (
    "gateway", "name", "timezone", "state_dir", "window", "mqtt", "username", "password_file", "password_stdin",
    "ca_file", "status",
)  # fmt: skip
_RANGES = {"interval": (0.01, DAY_S), "reads_per_day": (1, DAY_S), "contract_kw": CONTRACT_RANGE_KW}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--port", action="extend", nargs="+", help=f"{PORT_HELP}; one or several")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--add", action="store_true", help="append the new meters, and leave every line as it is")
    mode.add_argument("--replace", metavar="ID", help="enter the address of the meter that has replaced this one")
    mode.add_argument("--force", action="store_true", help="start afresh, keeping the old file as FILE.bak")
    parser.add_argument("--yes", action="store_true", help="ask nothing, also on a terminal")
    add_json(parser)
    site = parser.add_argument_group("the site, for a new file")
    site.add_argument("--gateway", metavar="ID", help="default: the host name")
    site.add_argument("--name", metavar="TEXT", help="the site's name for people, such as its street address")
    site.add_argument("--timezone", metavar="ZONE", help="default: this machine's")
    site.add_argument(
        "--state-dir", type=Path, metavar="FOLDER", help="default: beside the file; for /etc, in /var/lib"
    )
    site.add_argument("--window", type=int, metavar="SECONDS", help=f"of an aggregate; default: {_USUAL_WINDOW_S}")
    site.add_argument("--mqtt", metavar="URL", help="the broker; default: none")
    site.add_argument("--username", help="at the broker; a terminal then asks for the password")
    password = site.add_mutually_exclusive_group()
    password.add_argument("--password-stdin", action="store_true", default=None, help="read it from standard input")
    password.add_argument("--password-file", type=Path, metavar="FILE", help="a file that holds it already")
    site.add_argument("--ca-file", type=Path, metavar="FILE", help="of a broker with a private CA")
    site.add_argument("--status", choices=STATUS_PLACES, help="where the page is offered; network makes a password")
    meters = parser.add_argument_group("each new meter")
    meters.add_argument("--interval", type=float, metavar="SECONDS", help="default: to suit the bus")
    meters.add_argument("--reads-per-day", type=int, metavar="COUNT", help="what an M-Bus meter's battery allows")
    meters.add_argument("--contract-kw", type=float, metavar="KW", help="the contracted power")
    meters.add_argument(
        "--profile", action="append", default=[], choices=shipped_names(), metavar="NAME", help="where several fit"
    )
    meters.add_argument("--word-order", choices=WORD_ORDERS, help="where the readings fit both")
    add_scan_arguments(parser)


def run(args: argparse.Namespace) -> int:
    questions = Questions(interactive=sys.stdin is not None and sys.stdin.isatty() and not args.yes)
    for name, (low, high) in _RANGES.items():
        if (value := getattr(args, name)) is not None and not low <= value <= high:
            raise InputError(f"{_flag(name)} must be {low:.10g} to {high:.10g}")
    site_flags = [_flag(name) for name in _SITE_FLAGS if getattr(args, name) is not None]
    if os.path.isfile(args.config) and not (args.add or args.replace or args.force):
        args.add = not site_flags and questions.confirm(f"{args.config} exists. Add meters to it", False)
        args.force = not args.add and questions.confirm(f"Replace {args.config}, with all its settings", False)
        if not (args.add or args.force):
            raise InputError(f"{args.config} exists; --add adds meters to it, and --force replaces it")
    if not (args.add or args.replace):
        _create(args, questions)
        return 0
    if site_flags:
        raise InputError(f"{site_flags[0]} is for a new file; to change that setting, edit {args.config}")
    change = Change(args.config, questions)
    require_writable(args.config.resolve())
    if args.add:
        _add(change, args, questions)
    else:
        _replace(change, args, questions)
    return 0


def _create(args: argparse.Namespace, questions: Questions) -> None:
    path: Path = args.config
    ports = _ports(args.port or _ask_ports(questions))
    given = SiteAnswers(
        gateway=args.gateway,
        name=args.name,
        timezone=args.timezone,
        state_dir=args.state_dir,
        window_s=_USUAL_WINDOW_S if args.window is None else args.window,
        mqtt=args.mqtt,
        username=args.username,
        password=_read_password() if args.password_stdin else None,
        password_file=args.password_file,
        ca_file=args.ca_file,
        status=args.status,
    )
    site = plan_site(given, path, questions)
    require_writable(path)

    devices = _scan(ports, args, questions)
    entries = [with_details(entry, _details(args), questions) for entry in choose(devices, questions)]
    if not any(entry.chosen for entry in entries):
        raise WorkError("No meter is left to configure, so nothing was written")
    text = config_text(site.tables, entries)
    config = parse_config(tomllib.loads(text), path)
    if config.status.password_file:
        write_password(config.status.password_file)
    backup = write_config(path, text, args.force)
    lines = [f"The old file is now {backup}"] if backup else []
    if site.password and config.mqtt and config.mqtt.password_file:
        write_broker_password(config.mqtt.password_file, site.password)
        lines.append(f"The broker's password is in {config.mqtt.password_file}")
    if config.status.password_file:
        lines.append(f"The status page is on port 8080; its password is in {config.status.password_file}")
    _report_entries(f"Wrote {path} for", entries, lines, args)


def _add(change: Change, args: argparse.Namespace, questions: Questions) -> None:
    meters = change.config.meters
    ports = args.port or (_ask_ports(questions) if questions.interactive else [meter.port for meter in meters])
    added = change.add(_scan(_ports(ports, meters), args, questions, meters), _details(args))
    lines = [f"The old file is now {added.backup}"] if added.backup else []
    _report_entries(f"Added to {args.config}:", added.entries, lines, args)


def _replace(change: Change, args: argparse.Namespace, questions: Questions) -> None:
    meter = change.config.meter(args.replace)
    if args.port and _ports(args.port, [meter]) != [meter.port]:
        raise InputError(f"{meter.id} is on {meter.port}; to move it to another port, edit {args.config}")
    successor = change.replace(meter, _scan([meter.port], args, questions, [meter]))
    outcome = f"A meter answers at the address of {meter.id}, so the file needs no change"
    if successor:
        outcome = f"{meter.id} is now {successor.title}. It keeps its settings, baseline and history"
    _report({"replaced": meter.id, "changed": successor is not None}, [outcome], args)


def _ask_ports(questions: Questions) -> list[str]:
    present = host.usb_ports()
    listing = f"USB adapters: {', '.join(present) or 'none'}"
    if not questions.interactive:
        raise InputError(f"--port is needed. {listing}")
    questions.say(listing)
    ports = [questions.text(f"Port of the meters: {PORT_HELP}", present[0] if len(present) == 1 else "", checked_port)]
    while port := questions.text("Another port (empty for none)", "", lambda answer: answer and checked_port(answer)):
        ports.append(port)
    return ports


def _ports(typed: Sequence[str], meters: Sequence[MeterConfig] = ()) -> list[str]:
    """A port keeps the name that the file has for it, or it would be opened as two buses."""
    names = {port_identity(meter.port): meter.port for meter in meters}
    checked = map(checked_port, typed)
    return list(dict.fromkeys(names.setdefault(port_identity(port), host.stable_name(port)) for port in checked))


def _read_password() -> str:
    password = sys.stdin.readline(MAX_ANSWER_CHARS + 1).rstrip("\r\n") if sys.stdin else ""
    if not 0 < len(password) <= MAX_ANSWER_CHARS or not password.isprintable():
        raise InputError(f"--password-stdin needs one line of up to {MAX_ANSWER_CHARS:,} characters")
    return password


def _scan(
    ports: Sequence[str], args: argparse.Namespace, questions: Questions, meters: Sequence[MeterConfig] = ()
) -> list[Found]:
    """A port that has meters already is scanned in their protocol only."""
    protocols = {meter.port: meter.protocol.partition("-")[0] for meter in meters}
    devices: list[Found] = []
    for port in ports:
        found = scan_port(port, args, protocols.get(port))
        if not found and not (len(ports) > 1 and questions.confirm(f"No meter answers on {port}. Go on", False)):
            raise WorkError(f"{port}: {NOTHING_FOUND}. Nothing was written")
        devices += (_adjusted(device, args) for device in found)
    return devices


def _adjusted(device: Found, args: argparse.Namespace) -> Found:
    device = narrowed(device, args.profile, args.word_order)
    for candidate in device.candidates:
        if args.interval:
            candidate.settings["interval_s"] = max(args.interval, 1) if device.protocol == "bridge" else args.interval
        if args.timeout and args.timeout > 1 and device.protocol != "bridge":  # it was slow in the scan
            candidate.settings["timeout_s"] = 2 * args.timeout
    return device


def _details(args: argparse.Namespace) -> Details:
    return Details(args.reads_per_day, args.contract_kw)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _report_entries(lead: str, entries: Sequence[Entry], lines: list[str], args: argparse.Namespace) -> None:
    meters = [entry.id for entry in entries if entry.chosen]
    left_out = [entry.device.title for entry in entries if not entry.chosen]
    outcome = f"{lead} {', '.join(meters)}" if meters else f"There is no meter to add, so {args.config} is as it was"
    lines = [outcome, *(f"Left out: {title}" for title in left_out), *lines]
    _report({"meters": meters, "left_out": left_out}, lines, args)


def _report(result: Json, lines: list[str], args: argparse.Namespace) -> None:
    if args.json:
        print(encode({"config": str(args.config), **result}))
        return
    start = "start the agent, then " if args.add or args.replace else ""
    lines.append(f"Next: {start}substation-agent check --config {shlex.quote(str(args.config))} --live")
    print("", *map(printable, lines), sep="\n")
