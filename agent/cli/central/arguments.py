"""Arguments that several central commands share."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from agent.config.table import is_id
from agent.errors import InputError

MAX_NAME_CHARS = 200


def add_database(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "--db", required=required, metavar="URL", help="sqlite:///fleet.db, or postgresql://user@host/database"
    )


def identifier(text: str) -> str:
    """The type of an argument that becomes part of a topic."""
    if not is_id(text):
        raise argparse.ArgumentTypeError(
            "use up to 64 letters, digits, '.', '_' and '-', starting with a letter or digit"
        )
    return text


def name(text: str) -> str:
    """The type of a gateway's or meter's name, which for imported history need not be an id."""
    if not (text.strip() and text.isprintable() and len(text) <= MAX_NAME_CHARS):
        raise argparse.ArgumentTypeError(f"a name has 1 to {MAX_NAME_CHARS} printable characters")
    return text


def whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 10 and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"give a whole number from {low} to {high}")
        return int(text)

    return parse


def number(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        with suppress(ValueError):
            if low <= float(text) <= high:
                return float(text)
        raise argparse.ArgumentTypeError(f"give a number from {low:g} to {high:,.0f}, with a point for decimals")

    return parse


def check_timezone(zone: str) -> None:
    try:
        ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone: {zone[:80]!r} is unknown; write it like Europe/Stockholm") from None
