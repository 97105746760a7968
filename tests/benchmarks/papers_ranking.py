"""The combined ranking's AUC without and with the four slow models, through `central import` and `central rank`."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import pandas as pd
from sklearn.metrics import roc_auc_score

from agent.central.models import MODELS
from agent.central.models.model import Verdict
from agent.central.models.reference_group import POWER_SHARE
from agent.central.ranking import combined_score
from tests.benchmarks.fleet_auc import KINDS, Fleet, aucs

SLOW = [name for name, model in MODELS.items() if model.slow]
TRIED_WEIGHT = 0.25
SEED = 500


def auc_with(lines, weights):
    """Of the combined score, had these models these weights."""
    shares = {"reference-group": POWER_SHARE}  # these fleets have no return temperature
    verdicts = [
        {name: Verdict(figures["score"], share=shares.get(name, 1)) for name, figures in line["methods"].items()}
        for line in lines
    ]
    with ExitStack() as stack:
        for name, weight in weights.items():
            stack.enter_context(patch.object(MODELS[name], "weight", weight))
        return roc_auc_score([line["scaled"] for line in lines], list(map(combined_score, verdicts)))


def measure(whole_fleet=False):
    explain = 1000 if whole_fleet else 3
    table = {}
    for name in KINDS:
        with tempfile.TemporaryDirectory() as folder:
            fleet = Fleet(name, Path(folder))
            fleet.choose(*fleet.years, "11-01..12-15")
            before = aucs(fleet.trial(SEED, flags=("--jobs", 1)))["combined"]
            lines = fleet.trial(SEED, flags=("--explain", explain, "--jobs", 1))
        alone = aucs(lines)
        assert abs(auc_with(lines, {}) - alone["combined"]) < 0.005, "the rebuilt scores are not the ranking's"
        table[name] = {"before": before, f"--explain {explain}": alone["combined"]}
        for method in SLOW * whole_fleet:
            table[name][f"{method} alone"] = alone[method]
            table[name][f"{method} at weight {TRIED_WEIGHT}"] = auc_with(lines, {method: TRIED_WEIGHT})
            causes = pd.Series([line["not_judged"].get(method) for line in lines]).value_counts()
            print(f"{name}, {method}: not judged: {causes.to_dict()}", flush=True)
    print(f"\nAUC of the combined ranking (aim: no worse than before)\n{pd.DataFrame(table).round(3)}")
