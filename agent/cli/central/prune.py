"""Deletes the raw messages of aggregates that are older than --keep-days. Nothing is deleted unless this is run.

Their rows in `windows` stay, so rankings, reports and the CSV export are as before. So do all flags.
What only the raw message holds is lost: a gauge's minimum, maximum and noise, and a profile's own channels.
It is safe to run while the collector does, such as once a night.
"""

import argparse
import time

from agent.central.database import using_database
from agent.central.retention import count_prunable, prune
from agent.cli.central.arguments import add_database, whole_number
from agent.messages import encode, iso_time
from agent.text import counted

EXAMPLE = "substation-agent central prune --db sqlite:///fleet.db --keep-days 90"
_MOST_DAYS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_database(parser)
    parser.add_argument(
        "--keep-days",
        type=whole_number(0, _MOST_DAYS),
        required=True,
        metavar="N",
        help="keep what was measured or received since then",
    )
    parser.add_argument("--dry-run", action="store_true", help="only count")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    before_s = time.time() - args.keep_days * 86400
    with using_database(args.db) as engine:
        count = (count_prunable if args.dry_run else prune)(engine, before_s)
    if args.json:
        print(encode({"messages": count, "before": iso_time(before_s), "deleted": not args.dry_run}))
    else:
        done = "Would delete" if args.dry_run else "Deleted"
        print(f"{done} {counted(count, 'raw message')} from before {iso_time(before_s)}")
    return 0
