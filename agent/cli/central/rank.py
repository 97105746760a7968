"""Lists the meters, worst first, with reasons and what is at stake.

The combined score runs from 0 to 100. A single method's score is 1 where a finding begins.
"""

import argparse
import shutil
import textwrap
from collections import Counter

from agent.central.models.words import amount, counted
from agent.central.ranking import Entry, rank
from agent.cli.arguments import add_json
from agent.cli.central.ranking_arguments import add_ranking_arguments, fleet_from, whole_number
from agent.messages import encode
from agent.text import printable

EXAMPLE = (
    "substation-agent central rank --db sqlite:///fleet.db --reference 2025-01-01..2026-01-01 "
    "--period 2026-01-01..2026-02-01 --top 10"
)
INDENT = " " * 13


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_ranking_arguments(parser)
    parser.add_argument("--top", type=whole_number(1, 10**6), metavar="N", help="print only the N worst")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    with fleet_from(args) as (meters, workers):
        entries = rank(meters, workers, args.method, args.explain)
    print_ranking(entries, args.json, args.top)
    if not (args.json or args.method):
        _print_causes(entries)
    return 0


def print_ranking(entries: list[Entry], as_json: bool, top: int | None) -> None:
    if entries and not as_json:
        print("rank  score  meter")
    for place, entry in enumerate(entries[:top], 1):
        if as_json:
            print(encode(entry.document(place)))
        else:
            _print_entry(place, entry)


def _print_entry(place: int, entry: Entry) -> None:
    heading = f"{place:4}  {entry.score:5.1f}  {printable(entry.meter.name)}"
    if not entry.findings:
        print(f"{heading}  {printable('. '.join(entry.reasons))}")
        return
    stakes = [amount(value, unit) for value, unit in ((entry.energy_kwh, "kWh"), (entry.excess_m3, "m³")) if value]
    print(f"{heading}  at stake: {', '.join(stakes)}" if stakes else heading)
    width = max(60, shutil.get_terminal_size((120, 24)).columns)
    for reason in entry.reasons:
        print(textwrap.fill(printable(reason), width, initial_indent=f"{INDENT}- ", subsequent_indent=f"{INDENT}  "))


def _print_causes(entries: list[Entry]) -> None:
    causes: dict[str, Counter[str]] = {}
    for entry in entries:
        for name, cause in entry.causes.items():
            causes.setdefault(name, Counter())[cause] += 1
    if causes:
        print("\nNot judged (--method NAME gives each meter's cause):")
    for name, counts in causes.items():
        mostly = "mostly " * (len(counts) > 1)
        print(f"  {name}, {counted(counts.total(), 'meter')}: {mostly}{printable(counts.most_common(1)[0][0])}")
