"""Lists the meters to visit, with what is wrong, what that costs and what to check.

The combined score runs from 0 to 100. A single method's score is 1 where a finding begins.
"""

import argparse
import shutil
import sys
import textwrap
from collections import Counter

from agent.central.entry import Entry
from agent.central.models.cooling import NOT_THERMAL
from agent.central.models.words import amount, counted, day, figure
from agent.central.register import free_headings
from agent.central.stored_runs import CHANGES
from agent.central.visit_list import make_visit_list
from agent.cli.arguments import add_json
from agent.cli.central.arguments import whole_number
from agent.cli.central.ranking_arguments import add_ranking_arguments, fleet_from
from agent.cli.csv_output import print_csv
from agent.errors import InputError
from agent.messages import Json, encode
from agent.text import printable

EXAMPLE = (
    "substation-agent central rank --db sqlite:///fleet.db --reference 2025-01-01..2026-01-01 "
    "--period 2026-01-01..2026-02-01 --top 10"
)
INDENT = " " * 13
_CSV_COLUMNS = (
    *("rank", "gateway", "meter", "name", "address", "size_kw", "kind", "score", "state", "change"),
    *("cooling_k", "target_k", "return_c", "overflow_m3", "energy_kwh", "cost", "reasons", "check"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_ranking_arguments(parser)
    parser.add_argument("--top", type=whole_number(1, 10**6), metavar="N", help="print only the N worst")
    parser.add_argument("--csv", action="store_true", help="print a table for a spreadsheet")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.csv and args.json:
        raise InputError("give --csv or --json, not both")
    with fleet_from(args) as (meters, workers):
        entries, summary = make_visit_list(meters, workers, args.method, args.explain, store=not args.no_store)
    for note in summary["notes"]:
        print(printable(note), file=sys.stderr if args.json or args.csv else sys.stdout)
    if args.csv:
        _print_table(entries[: args.top])
    elif args.json:
        print_ranking(entries, as_json=True, top=args.top)
    elif entries:
        print_summary(summary)
        print_ranking(entries, as_json=False, top=args.top)
        if not args.method:
            _print_causes(entries)
    return 0


def print_summary(summary: Json) -> None:
    counts = {"findings": "with a finding", "known": "known", "improved": "improved", "not_judged": "not judged"}
    words = [f"{summary[name]:,} {text}" for name, text in counts.items() if summary[name] or name == "findings"]
    print(f"{counted(summary['meters'], 'meter')}: {', '.join(words)}")
    if "since_s" in summary:
        changes = ", ".join(f"{summary[change]:,} {change}" for change in CHANGES)
        print(f"Since the list up to {day(summary['since_s'] - 1)}: {changes}")
    if figures := _figures(summary):
        print(f"The fleet: {', '.join(figures)}")
    if summary.get("repairs") and "repairs_gain_k" in summary:
        print(
            f"The first {counted(summary['repairs'], 'repair')} of poor cooling would "
            f"{'raise' if summary['chilled'] else 'lower'} its return temperature by {summary['repairs_gain_k']:.1f} K"
        )
    print()


def print_ranking(entries: list[Entry], as_json: bool, top: int | None) -> None:
    if entries and not as_json:
        print("rank  score  meter")
    for place, entry in enumerate(entries[:top], 1):
        if as_json:
            print(encode(entry.document(place)))
        else:
            _print_entry(place, entry)


def _figures(values: Json) -> list[str]:
    texts = []
    if "cooling_k" in values:
        texts.append(f"cooling (ΔT) {values['cooling_k']:.1f} K")
    if "return_c" in values:
        texts.append(f"return {values['return_c']:.1f} °C")
    if values.get("overflow_m3"):
        texts.append(f"overflow {figure(values['overflow_m3'])} m³")
    if values.get("cost"):
        texts.append(f"cost {figure(values['cost'])}")
    return texts


def _print_entry(place: int, entry: Entry) -> None:
    heading = f"{place:4}  {entry.score:5.1f}  {printable(entry.meter.name)}"
    if entry.place.words:
        heading += f" ({printable(entry.place.words)})"
    if entry.change:
        heading += f"  [{entry.change}]"
    if not entry.findings:
        print(f"{heading}  {printable('. '.join(entry.reasons))}")
        return
    stakes = [amount(value, unit) for value, unit in ((entry.energy_kwh, "kWh"), (entry.excess_m3, "m³")) if value]
    print(f"{heading}  at stake: {', '.join(stakes)}" if stakes else heading)
    if figures := _figures({**entry.cooling, "cost": entry.cost}):
        print(f"{INDENT}{', '.join(figures)}")
    width = max(60, shutil.get_terminal_size((120, 24)).columns)
    for reason in filter(None, (*entry.reasons, entry.check)):
        print(textwrap.fill(printable(reason), width, initial_indent=f"{INDENT}- ", subsequent_indent=f"{INDENT}  "))


def _print_table(entries: list[Entry]) -> None:
    free = free_headings(entry.place for entry in entries)
    rows = []
    for place, entry in enumerate(entries, 1):
        line = entry.document(place) | {"score": round(entry.score, 2), "reasons": ". ".join(entry.reasons)}
        rows.append([*map(line.get, _CSV_COLUMNS), *entry.place.cells(free)])
    if not sys.stdout.isatty():
        print("\ufeff", end="")  # without this mark, Excel garbles °C and the letters of names
    print_csv([*_CSV_COLUMNS, *(f"{name} (register)" if name in _CSV_COLUMNS else name for name in free)], rows)


def _print_causes(entries: list[Entry]) -> None:
    causes: dict[str, Counter[str]] = {}
    for entry in entries:
        for name, cause in entry.causes.items():
            if cause != NOT_THERMAL:
                causes.setdefault(name, Counter())[cause] += 1
    if causes:
        print("\nNot judged (--method NAME gives each meter's cause):")
    for name, counts in causes.items():
        mostly = "mostly " * (len(counts) > 1)
        print(f"  {name}, {counted(counts.total(), 'meter')}: {mostly}{printable(counts.most_common(1)[0][0])}")
