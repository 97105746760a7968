"""The neural network that gives each hour's load from the calendar, the weather and the tree (section 5.2)."""

import warnings
from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.central.history import Mask
from agent.central.models.kept import SEED
from agent.central.models.turin.days import Days

LAYERS = (64, 64)
BATCH_HOURS = 256
LEARNING_RATE = 0.01
STEPS = 1400  # batches, then a quarter as many with the held-out hours too
PENALTY = 0.01
SEASONAL_DAYS = 330  # with less, the time of year would be extrapolated
KNEE = 0.5  # of the mean load: errors count as relative above it, and as absolute below
DECIMALS = 5


class Network(NamedTuple):
    middle: Floats  # of each input in training
    spread: Floats  # 0 for an input that is not used
    weights: list[Floats]
    biases: list[Floats]
    scale_kw: float

    def predict(self, days: Days, energy_kwh: Floats) -> Floats:
        """[day, hour]"""
        values = _standardised(_inputs(days, energy_kwh), self.middle, self.spread)
        for weights, biases in zip(self.weights[:-1], self.biases, strict=False):
            values = np.maximum(values @ weights + biases, 0)
        return np.asarray(KNEE * self.scale_kw * np.sinh(values @ self.weights[-1] + self.biases[-1]).reshape(-1, 24))


def fit_network(days: Days, energy_kwh: Floats, held_out: Mask) -> tuple[Network, Network]:
    """One that has not seen the held-out hours, and the same trained on with them."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    inputs = _inputs(days, energy_kwh)
    middle, spread = inputs.mean(axis=0), inputs.std(axis=0)
    spread[spread < 1e-9] = 0
    if np.ptp(days.dates) < np.timedelta64(SEASONAL_DAYS, "D"):
        spread[:3] = 0
    scale_kw = float(np.abs(days.power).mean())
    x = _standardised(inputs, middle, spread).astype(np.float32)
    # Like the paper's absolute error, which scikit-learn lacks, this keeps the peaks from ruling the fit.
    y = np.arcsinh(days.power.ravel() / (KNEE * scale_kw)).astype(np.float32)
    model = MLPRegressor(
        hidden_layer_sizes=LAYERS, alpha=PENALTY, random_state=SEED, warm_start=True, n_iter_no_change=STEPS
    )

    def train(hours: Mask, steps: int, rate: float) -> Network:
        batch = min(BATCH_HOURS, int(hours.sum()))
        model.set_params(batch_size=batch, max_iter=max(1, steps * batch // int(hours.sum())), learning_rate_init=rate)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the epochs are fixed
            model.fit(x[hours], y[hours])
        weights, biases = (
            [part.astype(float).round(DECIMALS) for part in own] for own in (model.coefs_, model.intercepts_)
        )
        return Network(middle, spread, weights, biases, scale_kw)

    seen = ~held_out.ravel()
    train(seen, STEPS * 3 // 4, LEARNING_RATE)
    return train(seen, STEPS // 4, LEARNING_RATE / 5), train(np.ones_like(seen), STEPS // 4, LEARNING_RATE / 5)


def _standardised(inputs: Floats, middle: Floats, spread: Floats) -> Floats:
    return np.asarray(np.clip((inputs - middle) / np.where(np.asarray(spread) > 0, spread, np.inf), -3, 3))


def _inputs(days: Days, energy_kwh: Floats) -> Floats:
    """A row for each hour. The first three columns are the time of year."""
    day_of_year = (days.dates - days.dates.astype("datetime64[Y]")).astype(float)
    daily = [day_of_year, day_of_year // 7, days.month, energy_kwh, days.weekday, days.weekday == 5, days.weekday == 6]
    hour = np.tile(np.arange(24), len(energy_kwh))
    waves = [wave(np.pi * hour * turns / 12) for turns in (1, 2) for wave in (np.sin, np.cos)]
    return np.column_stack([np.repeat(np.column_stack(daily), 24, axis=0), days.outdoor_c.ravel(), hour, *waves])
