"""Chooses the baseline by squared error and the error model by pinball loss, with Optuna's TPE."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from agent.baseline.regression import Floats
from agent.central.models.hermans.baseline import Shape, fit_baseline, folds_of
from agent.central.models.hermans.bounds import KINDS, TAU, ErrorShape, fit_bound
from agent.central.models.hermans.inputs import MAX_LAG_HOURS, Hours
from agent.central.models.kept import SEED

if TYPE_CHECKING:
    from optuna.trial import BaseTrial

Choice = TypeVar("Choice")

TRIALS = 12
STARTUP_TRIALS = 6
TUNING_HOURS = 3000  # neighbouring hours say much the same
SEASONAL_DAYS = 330  # with less, the time of year would be extrapolated


def tune(hours: Hours) -> tuple[Shape, ErrorShape]:
    from sklearn.metrics import mean_pinball_loss

    seasons = [False, True] if hours.days >= SEASONAL_DAYS else [False]
    hours = hours.at(np.sort(np.random.default_rng(SEED).permutation(len(hours.target))[:TUNING_HOURS]))
    unseen: dict[Shape, Floats] = {}

    def suggest_shape(trial: "BaseTrial") -> Shape:
        return Shape(
            trial.suggest_int("degree", 1, 3),
            trial.suggest_int("lags", 0, MAX_LAG_HOURS),
            trial.suggest_categorical("seasonal", seasons),
            trial.suggest_float("penalty", 1e-5, 1e-1, log=True),
        )

    def squared_error(shape: Shape) -> float:
        unseen[shape] = fit_baseline(hours, shape)[1]
        return float(np.mean((unseen[shape] - hours.target) ** 2))

    def suggest_error_shape(trial: "BaseTrial") -> ErrorShape:
        kind = trial.suggest_categorical("kind", KINDS)
        if kind in ("gaussian", "constant"):
            return ErrorShape(kind)
        return ErrorShape(
            kind,
            trial.suggest_categorical("seasonal", seasons),
            trial.suggest_categorical("supply", [False, True]),
            trial.suggest_int("bases", 3, 6) if kind == "basis" else 0,
            trial.suggest_float("penalty", 1e-5, 1e-2, log=True),
        )

    def pinball_loss(error_shape: ErrorShape) -> float:
        bounds, odd = np.empty(len(expected)), folds_of(hours) % 2 == 1
        for half in (odd, ~odd):
            bound = fit_bound(hours.at(~half), expected[~half], error_shape)
            bounds[half] = bound.predict(hours.at(half), expected[half], error_shape)
        return float(mean_pinball_loss(np.abs(hours.target - expected), bounds, alpha=TAU))

    shape = _best(suggest_shape, squared_error, [{"degree": 2, "lags": 1, "seasonal": False, "penalty": 1e-3}])
    expected = unseen[shape]
    return shape, _best(suggest_error_shape, pinball_loss, [{"kind": kind} for kind in KINDS])


def _best(
    suggest: Callable[["BaseTrial"], Choice], loss: Callable[[Choice], float], first: list[dict[str, Any]]
) -> Choice:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(n_startup_trials=STARTUP_TRIALS, seed=SEED))
    for parameters in first:
        study.enqueue_trial(parameters)
    study.optimize(lambda trial: loss(suggest(trial)), n_trials=TRIALS)
    return suggest(study.best_trial)
