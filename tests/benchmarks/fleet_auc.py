"""How well the ranking lifts scaled meters above untouched ones, through `central import` and `central rank`.

python -m tests.benchmarks.fleet_auc [--seeds 10] [--first-seed 0] [--days 11-01..12-15]

Each fleet is tried twice: with its first year as the reference, and with the years swapped.
"""

import argparse
import contextlib
import io
import json
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from agent.cli import main as command

FLEETS = Path(__file__).resolve().parents[3] / "shared" / "data" / "fleet"
KINDS = {"electricity": "electricity", "gas": "heat"}
MAX_ZERO_SHARE = 0.1


def central(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = command(["central", *map(str, arguments)])
    assert status == 0, err.getvalue()
    return out.getvalue()


class Fleet:
    """One of the real fleets, imported once; each trial corrects a copy of that database."""

    def __init__(self, name, folder):
        self.kind, self.folder = KINDS[name], folder
        files = sorted((FLEETS / name / "meters").glob("*.csv.gz"))
        power = {path.name.removesuffix(".csv.gz"): pd.read_csv(path, index_col="time")["power_kw"] for path in files}
        self.all_power = pd.DataFrame(power)
        self.years = [int(self.all_power.index[place][:4]) for place in (0, -1)]
        self.clean = folder / f"{name}.db"
        outdoor = FLEETS / name / "outdoor.csv.gz"
        central("import", "--db", f"sqlite:///{self.clean}", "--kind", self.kind, "--outdoor", outdoor, *files)

    def choose(self, reference, year, days):
        start, end = (f"{year}-{day}" for day in days.split(".."))
        self.periods = ["--reference", f"{reference}-01-01..{reference + 1}-01-01", "--period", f"{start}..{end}"]
        self.power = self.all_power[(self.all_power.index >= start) & (self.all_power.index < end)]
        self.counted = self.power.columns[(self.power == 0).mean() <= MAX_ZERO_SHARE]

    def trial(self, seed, factors=(0.7, 1.3), flags=()):
        """The ranking's lines of the meters that count, each with `scaled`."""
        chance = np.random.default_rng(seed)
        scaled = chance.choice(self.power.columns, len(self.power.columns) // 4, replace=False).tolist()
        for meter in scaled:
            (self.power[meter] * chance.choice(factors)).round(1).rename("power_kw").to_csv(
                self.folder / f"{meter}.csv"
            )
        url = f"sqlite:///{shutil.copy(self.clean, self.folder / 'trial.db')}"
        central("import", "--db", url, "--kind", self.kind, *(self.folder / f"{meter}.csv" for meter in scaled))
        lines = map(json.loads, central("rank", "--db", url, *self.periods, *flags, "--json").splitlines())
        return [line | {"scaled": line["meter"] in scaled} for line in lines if line["meter"] in self.counted]


def aucs(lines):
    """A meter that a method did not judge scores 0 in it, as in `--method`."""
    methods = dict.fromkeys(name for line in lines for name in line["methods"])
    scores = {name: [line["methods"].get(name, {"score": 0})["score"] for line in lines] for name in methods}
    scores["combined"] = [line["score"] for line in lines]
    return {name: roc_auc_score([line["scaled"] for line in lines], values) for name, values in scores.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Further flags go to `central rank`.")
    parser.add_argument("--fleet", choices=KINDS, action="append")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--days", default="11-01..12-15", help="the period within its year")
    parser.add_argument("--factors", type=float, nargs="+", default=(0.7, 1.3))
    args, flags = parser.parse_known_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    for name in args.fleet or KINDS:
        with tempfile.TemporaryDirectory() as folder:
            fleet = Fleet(name, Path(folder))
            for years in (fleet.years, fleet.years[::-1]):
                fleet.choose(*years, args.days)
                table = pd.DataFrame([aucs(fleet.trial(seed, args.factors, flags)) for seed in seeds])
                print(f"{name}: {' '.join(fleet.periods)}; {len(fleet.counted)} meters count; {args.seeds} seeds")
                print(table.agg(["mean", "std", "min"]).T.round(3))
                passed = (table["combined"] >= 0.94).sum()
                print(f"combined ≥ 0.94 in {passed}; CPU so far {time.process_time():.0f} s\n", flush=True)


if __name__ == "__main__":
    main()
