"""Measures quantile, clusters, gaussian-process and daily-profile on real data, beside the papers' own figures.

python -m tests.benchmarks.papers [--only hermans|guss|turin|ranking] [--weights]
"""

import argparse
import time

from threadpoolctl import threadpool_limits

from tests.benchmarks import papers_guss, papers_hermans, papers_ranking, papers_turin
from tests.benchmarks.papers_data import RECORDINGS

PARTS = ("hermans", "guss", "turin", "ranking")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--development", action="store_true", help="guss, turin: the periods that set the constants")
    parser.add_argument("--weights", action="store_true", help="ranking: try each model on all meters (ten minutes)")
    args = parser.parse_args()
    if not RECORDINGS.is_dir():
        parser.error(f"{RECORDINGS} is absent")
    split = "DEVELOPMENT" if args.development else "HELD_OUT"
    parts = {
        "hermans": papers_hermans.measure,
        "guss": lambda: papers_guss.measure(getattr(papers_guss, split)),
        "turin": lambda: papers_turin.measure(getattr(papers_turin, split)),
        "ranking": lambda: papers_ranking.measure(args.weights),
    }
    for name in args.only or PARTS:
        started_s = time.process_time()
        with threadpool_limits(1):
            parts[name]()
        print(f"{name}: {time.process_time() - started_s:.0f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
