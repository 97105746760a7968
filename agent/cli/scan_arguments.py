"""What `scan` and `init` share: the flags that narrow a scan, and running it with progress."""

import argparse
import os
import re
import sys

from agent.buses.bus import ReadError
from agent.commissioning.found import Found
from agent.commissioning.survey import PROTOCOLS, Scope, survey
from agent.config.endpoint import split_endpoint
from agent.errors import InputError, WorkError
from agent.text import printable

NOTHING_FOUND = (
    "No meter answered. Check the wiring (for RS-485, try A and B swapped) and the adapter's power. "
    "M-Bus needs a master level converter, and an optical head needs --optical. "
    "For slow meters try --timeout 2, and for rare settings --thorough"
)
PORT_HELP = "a serial device, or tcp://HOST:PORT"
_STOP_AGENT = " If the agent runs, stop it for the scan: sudo systemctl stop substation-agent"


def add_scan_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to look for")
    group.add_argument("--protocol", choices=PROTOCOLS, help="default: each in turn, until one is answered")
    group.add_argument("--baud", type=_baud, action="append", metavar="RATE", help="only this rate; may be repeated")
    group.add_argument("--addresses", type=_addresses, metavar="LIST", help="only these primary ones, as in 0-10,37")
    group.add_argument("--timeout", type=_timeout_s, metavar="SECONDS", help="to wait at each address, for slow meters")
    group.add_argument("--optical", action="store_true", help="wake and read the one M-Bus meter under an optical head")
    group.add_argument("--thorough", action="store_true", help="every address at every rate; can take half an hour")


def checked_port(port: str) -> str:
    if not port or not port.isprintable() or ("://" in port and not port.startswith("tcp://")):
        raise InputError(f"The port must be {PORT_HELP}, not {port[:100]!r}")
    if not port.startswith("tcp://"):
        return os.path.abspath(port)
    try:
        split_endpoint(port)
    except ValueError as error:
        raise InputError(f"The port {error}, as in tcp://192.0.2.10:502") from None
    return port


def scan_port(port: str, args: argparse.Namespace, protocol: str | None = None) -> list[Found]:
    """Progress and notes go to standard error. `protocol` yields to --protocol."""
    scope = Scope(args.protocol or protocol, args.baud, args.addresses, args.timeout, args.optical, args.thorough)
    progress = _Progress()
    try:
        result = survey(port, scope, progress)
    except ReadError as error:
        stop = _STOP_AGENT if error.cause == "busy" else ""
        raise WorkError(f"{error}. {error.advice}.{stop}") from None
    finally:
        progress.clear()
    for note in result.notes:
        print(printable(f"Note: {note}"), file=sys.stderr)
    return result.found


class _Progress:
    """One line that is rewritten on a terminal; in a log, a line for each stage and every 50 steps."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._logged = ""

    def __call__(self, text: str, done: int, total: int) -> None:
        line = f"{text} ({done + 1} of {total})" if total > 1 else text
        if self._terminal:
            print(f"\r{line[:79]}\x1b[K", end="", file=sys.stderr, flush=True)
        elif done % 50 == 0 and line != self._logged:
            print(line, file=sys.stderr, flush=True)
            self._logged = line

    def clear(self) -> None:
        if self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _baud(text: str) -> int:
    if not re.fullmatch("[0-9]{3,6}", text) or int(text) < 300:
        raise argparse.ArgumentTypeError("must be a baud rate such as 2400")
    return int(text)


def _timeout_s(text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text) or not 0.001 <= float(text) <= 15:
        raise argparse.ArgumentTypeError("must be 0.001 to 15 seconds")
    return float(text)


def _addresses(text: str) -> list[int]:
    addresses: set[int] = set()
    for part in text.split(","):
        span = re.fullmatch(r" *([0-9]{1,3})(?:-([0-9]{1,3}))? *", part)
        if not span or not int(span[1]) <= int(span[2] or span[1]) <= 250:
            raise argparse.ArgumentTypeError("must be addresses from 0 to 250, as in 0-10,37")
        addresses.update(range(int(span[1]), int(span[2] or span[1]) + 1))
    return sorted(addresses)
