"""Explains one wired M-Bus telegram: who sent it, its current readings, and every record."""

import argparse
import sys

from agent.buses.mbus.frame import MAX_HEX_CHARS, DecodeError, parse_hex
from agent.buses.mbus.readings import Picked, pick
from agent.buses.mbus.records import INSTANTANEOUS, Record
from agent.buses.mbus.status import faults
from agent.buses.mbus.telegram import NoReadings, Telegram, decode
from agent.channels import KINDS
from agent.cli.arguments import add_json
from agent.commissioning.display import aligned, number, reading_lines
from agent.errors import InputError, WorkError
from agent.messages import Json, encode
from agent.text import decoded, printable

EXAMPLE = "substation-agent decode 68191968080172785634122D2C0104000000000406E79100000259B927AA16"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("hex", nargs="+", metavar="HEX", help="the whole frame, 68 to 16; - reads standard input")
    parser.add_argument("--kind", choices=KINDS, help="also pick this kind's own channels, as the agent would")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    try:
        telegram = decode(parse_hex(_standard_input() if args.hex == ["-"] else " ".join(args.hex)))
    except NoReadings as error:
        raise WorkError(f"No readings: {error}. {error.advice}") from None
    except DecodeError as error:
        raise InputError(f"Not a readable telegram: {error}") from None
    picked = pick([telegram], args.kind)
    if args.json:
        print(encode(_as_json(telegram, picked)))
    else:
        print("\n".join(map(printable, _as_lines(telegram, picked))))
    return 0


def _standard_input() -> str:
    return decoded(sys.stdin.buffer.read(MAX_HEX_CHARS + 1), errors="replace")


def _as_json(telegram: Telegram, picked: Picked) -> Json:
    return {
        **telegram.header._asdict(),
        "medium_name": telegram.header.medium_name,
        "address": telegram.frame.address,
        "errors": faults([telegram]),
        "readings": picked.readings,
        "invalid": picked.invalid,
        "notes": picked.doubts,
        "more_records_follow": telegram.more_follow,
        "records": [{**record._asdict(), "header": record.header.hex().upper()} for record in telegram.records],
    }


def _as_lines(telegram: Telegram, picked: Picked) -> list[str]:
    header = telegram.header
    maker = header.manufacturer or "unknown maker"
    return [
        f"Meter {header.id or 'without id'} ({maker}, {header.medium_name}) at address {telegram.frame.address}",
        *(reading_lines(picked.readings, picked.invalid, faults([telegram])) or ["  No current readings"]),
        *(f"  {doubt}" for doubt in picked.doubts),
        "",
        *aligned([("Record", "Quantity", "Value", "Notes"), *map(_record_row, telegram.records)]),
        *(["More records follow in another telegram."] if telegram.more_follow else []),
    ]


def _record_row(record: Record) -> tuple[str, str, str, str]:
    places = {"storage": record.storage, "tariff": record.tariff, "subunit": record.subunit}
    notes = [
        *([] if record.function == INSTANTANEOUS else [record.function]),
        *(f"{name} {place}" for name, place in places.items() if place),
        *record.qualifiers,
        *([record.invalid] if record.invalid else []),
    ]
    if isinstance(record.value, int | float):
        value = f"{number(record.value)} {record.unit}"
    else:
        value = "-" if not record.value else record.value if len(record.value) < 30 else f"{record.value[:26]} ..."
    return record.header.hex().upper(), record.quantity, value, ", ".join(notes)
