"""Score the gateway's flags on real data into which nothing is injected.

python -m tests.benchmarks.field_flags FOLDER...

A folder holds recordings named KIND-*.csv.gz and perhaps labels.csv (file,start,end,shape). Settings are the defaults.
no_response is ignored: the gaps are real. Figures "a year" count time with data.

found      labelled events in which a flag of any severity is raised (two hours of grace), or one other than drift is up
plain      the same, of the events whose shape is not "within range"
strictly   the same two, without credit for a recurring flag that was up before the event
reports    flags of any severity raised outside the labels, a year
warnings   those of them that are, or become, a warning or alarm
callouts   warnings that come more than a day after the last call-out
flagged    the share of the time outside the labels with a warning or alarm up; `noted`, with any flag up
"""

import argparse
import csv
import gzip
import itertools
import json
import shlex
import statistics
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from itertools import repeat
from pathlib import Path

from tests.support.processes import COMMAND

GRACE, DAY, YEAR = 2 * 3600, 86400, 365 * 86400


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def episodes(command, path):
    run = subprocess.run(
        [*shlex.split(command), path, "--kind", path.name.split("-")[0]], capture_output=True, text=True
    )
    if run.returncode:
        raise SystemExit(f"{command} failed on {path.name}: {run.stderr[-300:]}")
    found = {}
    for m in (json.loads(line) for line in run.stdout.splitlines() if '"flag"' in line):
        if m["type"] != "flag" or m["code"] == "no_response":
            continue
        time = seconds(m["time"])
        episode = found.setdefault(
            m["episode"], {"code": m["code"], "start": time, "end": float("inf"), "warned": None, "recurring": False}
        )
        episode["recurring"] |= "occurrences" in m
        if m["state"] == "cleared":
            episode["end"] = time
        elif m["severity"] != "info" and episode["warned"] is None:
            episode["warned"] = time
    return list(found.values())


def score(command, path, labels):
    times = [seconds(line.split(",")[0]) for line in gzip.decompress(path.read_bytes()).decode().splitlines()[1:]]
    step = statistics.median(b - a for a, b in itertools.pairwise(times))
    flags, tally = episodes(command, path), Counter(years=len(times) * step / YEAR)
    events = [
        (seconds(row["start"]), seconds(row["end"]) + GRACE, row["shape"]) for row in labels if row["file"] == path.name
    ]
    for start, end, shape in events:
        raised = any(start <= f["start"] <= end for f in flags)
        up = [f for f in flags if f["code"] != "drift" and f["start"] < start < f["end"]]
        hit, strict_hit = raised or bool(up), raised or any(not f["recurring"] for f in up)
        plain = shape != "within range"
        tally.update(events=1, found=hit, found_strictly=strict_hit)
        tally.update(plain_events=plain, plain=hit and plain, plain_strictly=strict_hit and plain)

    def outside(time):
        return not any(start <= time <= end for start, end, _ in events)

    warnings = sorted((f["warned"], f["code"]) for f in flags if f["warned"] and outside(f["warned"]))
    called = float("-inf")
    for time, _ in warnings:
        if time - called > DAY:
            tally["callouts"], called = tally["callouts"] + 1, time
    rest = [time for time in times[:: max(1, int(900 // step))] if outside(time)]
    flagged = statistics.fmean(any(f["warned"] and f["warned"] <= time < f["end"] for f in flags) for time in rest)
    noted = statistics.fmean(any(f["start"] <= time < f["end"] for f in flags) for time in rest)
    tally.update(
        reports=sum(outside(f["start"]) for f in flags),
        warnings=len(warnings),
        flagged=flagged * tally["years"],
        noted=noted * tally["years"],
    )
    return tally, Counter(code for _, code in warnings)


def figures(tally):
    wholes = {"found": "events", "plain": "plain_events", "found_strictly": "events", "plain_strictly": "plain_events"}
    return (
        {name: f"{tally[name]} of {tally[whole]}" for name, whole in wholes.items() if tally[whole]}
        | {name: round(tally[name] / tally["years"], 1) for name in ("reports", "warnings", "callouts")}
        | {name: round(tally[name] / tally["years"], 3) for name in ("flagged", "noted")}
        | {"years": round(tally["years"], 2)}
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--command", default=shlex.join([*COMMAND, "replay"]))
    args = parser.parse_args()
    for folder in args.folders:
        labels = list(csv.DictReader((folder / "labels.csv").open())) if (folder / "labels.csv").exists() else []
        paths, total = sorted(folder.glob("*.csv.gz")), Counter()
        with ThreadPoolExecutor(2) as pool:
            scores = pool.map(score, repeat(args.command), paths, repeat(labels))
            for path, (tally, codes) in zip(paths, scores, strict=True):
                total.update(tally)
                print(f"  {path.name:28} {figures(tally)} {dict(codes)}")
        print(json.dumps({"set": folder.name, **figures(total)}))


if __name__ == "__main__":
    main()
