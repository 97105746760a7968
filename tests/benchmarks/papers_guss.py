"""`gaussian-process` and `clusters` on the electricity fleet: the forecast, and a lasting shift of 30 %."""

import numpy as np
import pandas as pd

from agent.central.models.clusters import Clusters, judge_fleet
from agent.central.models.gaussian_process import GaussianProcess
from agent.central.models.model import CannotJudge, Verdict
from agent.central.scope import Scope
from tests.benchmarks.papers_data import fleet_histories, period, scaled, show

REFERENCE = period("2018-01-01", "2019-01-01")
DEVELOPMENT = period("2019-02-06", "2019-03-06")
HELD_OUT = period("2019-11-01", "2019-11-29")
WEEK_HOURS = 168
ROUNDS = 4  # a quarter of the fleet is shifted at a time, so that a cluster's other members are mostly healthy


def attempt(model, history):
    try:
        return model.study(history)
    except CannotJudge as cause:
        return Verdict(cause=str(cause))


def found(verdict, factor):
    """Within the first week, and on the side of the shift."""
    return np.nan if verdict.cause else 100.0 * (verdict.detail.anomaly[:WEEK_HOURS] == np.sign(factor - 1)).any()


def by_clusters(histories, judged):
    studies = {history.meter: attempt(Clusters(), history) for history in histories}
    series = {meter: study for meter, study in studies.items() if not isinstance(study, Verdict)}
    verdicts = studies | judge_fleet(series, judged.from_s)
    return [verdicts[history.meter] for history in histories]


def measure(judged):
    clean = fleet_histories("electricity", "electricity", Scope(REFERENCE, judged, timezone="Europe/London"))
    factors = np.random.default_rng(0).choice([0.7, 1.3], len(clean))
    shifted = [scaled(history, "power_kw", factor) for history, factor in zip(clean, factors, strict=True)]
    turns = np.arange(len(clean)) % ROUNDS
    rounds = [by_clusters(np.where(turns == turn, shifted, clean), judged) for turn in range(ROUNDS)]
    verdicts = {
        ("clusters", "shifted"): [rounds[turn][index] for index, turn in enumerate(turns)],
        ("clusters", "untouched"): by_clusters(clean, judged),
        ("gaussian-process", "shifted"): [attempt(GaussianProcess(), history) for history in shifted],
        ("gaussian-process", "untouched"): [attempt(GaussianProcess(), history) for history in clean],
    }
    shares = pd.DataFrame({key: list(map(found, own, factors)) for key, own in verdicts.items()})
    table = pd.DataFrame({"modelled": shares.count(), "found in a week, %": shares.mean()})
    show(f"A lasting 30 % shift from the start of {judged}; {len(clean)} meters (aim: most)", table)
    both = (shares.xs("shifted", axis=1, level=1).dropna() > 0).all(axis=1)
    print(f"found by both: {both.sum()} of {len(both)}")
    figures = pd.DataFrame(
        [verdict.figures for verdict in verdicts["gaussian-process", "untouched"] if verdict.figures]
    )
    ratio = figures["rmse_kw"] / figures["persistence_rmse_kw"]
    print(
        f"The process beats 24-hour persistence on {(ratio < 1).sum()} of {len(ratio)} meters (aim: most); "
        f"median RMSE ratio {ratio.median():.2f} (the thesis's example: 0.76), median R² {figures['r2'].median():.2f}"
    )
    grouping = next(verdict.figures for verdict in verdicts["clusters", "untouched"] if not verdict.cause)
    print("{clusters} clusters by {k_chosen_by}, silhouette {silhouette:.2f}".format_map(grouping))
