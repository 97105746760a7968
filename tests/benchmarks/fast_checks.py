"""How soon the simulator's faults are flagged at 1 Hz, and what healthy days with hot-water draws raise.

python -m tests.benchmarks.fast_checks [--days 30]
"""

import argparse
import statistics

from agent.simulator.substation import Substation
from tests.support.bench import HOUR, Bench, seconds

DEADLINES_H = {"noise": 1, "hunting": 1, "leak": 6}
ONSETS_H = (3, 7, 13, 19, 150 * 24 + 7, 190 * 24 + 19)  # winter and summer, at quiet and busy times of day


def delay_s(fault, onset_h):
    bench, substation = Bench(interval_s=1), Substation(seed=onset_h)
    bench.now = (onset_h - 1) * HOUR
    bench.simulate(HOUR, substation)
    substation.switch(fault)
    while not bench.flags(fault) and bench.now < (onset_h + DEADLINES_H[fault]) * HOUR:
        bench.simulate(60, substation)
    return seconds(bench.flags(fault)[0]["time"]) - onset_h * HOUR if bench.flags(fault) else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=30)
    days = parser.parse_args().days
    for fault, hours in DEADLINES_H.items():
        delays = [delay_s(fault, onset_h) for onset_h in ONSETS_H]
        found = [delay / 60 for delay in delays if delay is not None]
        after = f", median {statistics.median(found):.0f} min, at most {max(found):.0f} min" if found else ""
        print(f"{fault:8} {len(found)} of {len(delays)} within {hours} h{after}", flush=True)
    flags = Bench(interval_s=1).simulate(days * 24 * HOUR, Substation()).flags()
    print(f"{days:g} healthy days: {len(flags)} flag messages")
    for flag in flags:
        print(f"  {flag['time']} {flag['state']} {flag['code']}: {flag['message']}")


if __name__ == "__main__":
    main()
