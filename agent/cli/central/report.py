"""Writes the ranking as one HTML file: a sortable table of the fleet, and pictures of the worst meters."""

import argparse
import sys
from pathlib import Path

from agent.central.models.words import counted
from agent.central.report.page import render_report
from agent.central.visit_list import make_visit_list
from agent.cli.arguments import add_json
from agent.cli.central.arguments import whole_number
from agent.cli.central.ranking_arguments import add_ranking_arguments, fleet_from
from agent.errors import InputError
from agent.messages import encode
from agent.text import printable

EXAMPLE = "substation-agent central report --db sqlite:///fleet.db --out fleet.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_ranking_arguments(parser)
    parser.add_argument("--out", required=True, type=Path, metavar="FILE.html", help="where to write it")
    parser.add_argument(
        "--top", type=whole_number(0, 200), default=10, metavar="N", help="meters with pictures; default: 10"
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    check_page_path(args.out)
    with fleet_from(args) as (meters, workers):
        entries, summary = make_visit_list(meters, workers, args.method, args.explain, store=not args.no_store)
        args.out.write_text(render_report(entries, workers, args.top, args.method, summary), encoding="utf-8")
    for note in summary["notes"]:
        print(printable(note), file=sys.stderr)
    if args.json:
        print(encode({"out": str(args.out), **summary}))
    else:
        counts = f"{summary['findings']} with a finding, {summary['not_judged']} not judged"
        print(f"{printable(str(args.out))}: {counted(len(entries), 'meter')}, {counts}")
    return 0


def check_page_path(path: Path) -> None:
    """Before minutes of work, and before a slip of the hand overwrites the database."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: the report must be a file in a folder that exists")
    if path.is_file() and path.stat().st_size and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: exists and is not an .html file; choose another name")
