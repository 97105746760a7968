"""The fault-free model with its hourly bands, and how many bad hours make a bad day (section 5.3)."""

from typing import Any, NamedTuple

import numpy as np

from agent.baseline.regression import Floats
from agent.baseline.schedule import Integers
from agent.central.history import Mask
from agent.central.models.turin.days import Days
from agent.central.models.turin.leaders import rare_sequences
from agent.central.models.turin.network import Network, fit_network
from agent.central.models.turin.rules import Rule, daily_energy, fit_rules

BAND_SIGMAS = 3.0
MIN_BAND_SHARE = 0.05  # of the mean load
HELD_OUT_EVERY = 4  # weeks
PAPER_BAD_HOURS = 6
MAX_FALSE_SHARE = 0.05
MIN_RARE_DAYS = 5  # to tune on


class Detector(NamedTuple):
    rules: list[Rule]
    network: Network
    widths: Floats  # of the band on each side: [other or working day, hour]
    bad_hours: int  # from which a day is anomalous
    sequences: Integers  # of the reference's days; -1 for a frequent one
    mape: float  # on held-out weeks

    @classmethod
    def from_json(cls, fields: list[Any]) -> "Detector":
        rules, network, widths, bad_hours, sequences, mape = fields
        rules = [Rule(*rule) for rule in rules]
        return cls(rules, Network(*network), np.array(widths), bad_hours, np.array(sequences), mape)

    def band(self, days: Days) -> tuple[Floats, Floats]:
        """The expected power and the width on each side: [day, hour]."""
        return self.network.predict(days, daily_energy(self.rules, days)), self.widths[days.working.astype(int)]

    def count_bad_hours(self, days: Days) -> Integers:
        expected, width = self.band(days)
        return np.asarray((np.abs(days.power - expected) > width).sum(axis=1))


def fit_detector(reference: Days) -> Detector:
    sequences = rare_sequences(reference.power)
    days = reference.at(sequences < 0)
    rules = fit_rules(days)
    energy = daily_energy(rules, days)
    held_out = np.arange(len(energy)) // 7 % HELD_OUT_EVERY == 1
    blind, network = fit_network(days, energy, np.repeat(held_out, 24))
    unseen = days.at(held_out)
    errors = unseen.power - blind.predict(unseen, energy[held_out])
    widths = np.maximum(BAND_SIGMAS * hourly_sigmas(errors, unseen.working), MIN_BAND_SHARE * network.scale_kw)
    detector = Detector(rules, blind, widths, PAPER_BAD_HOURS, sequences, mape(unseen.power, errors))
    bad_hours = tune_bad_hours(detector.count_bad_hours(unseen), detector.count_bad_hours(reference.at(sequences >= 0)))
    return detector._replace(network=network, bad_hours=bad_hours)


def hourly_sigmas(errors: Floats, working: Mask) -> Floats:
    """[other or working day, hour]"""
    return np.array(
        [np.sqrt(np.mean((errors[own] if own.any() else errors) ** 2, axis=0)) for own in (~working, working)]
    )


def tune_bad_hours(normal: Integers, anomalous: Integers) -> int:
    """From the bad hours of each day: the count with the best accuracy that flags few normal days.

    Of equally good counts, or with too few anomalous days to tell, the nearest to the paper's.
    """
    anomalous = anomalous if len(anomalous) >= MIN_RARE_DAYS else anomalous[:0]

    def merit(count: int) -> tuple[float, int, int]:
        right = (normal < count).sum() + (anomalous >= count).sum() if len(anomalous) else 0
        return -max((normal >= count).mean(), MAX_FALSE_SHARE), right, -abs(count - PAPER_BAD_HOURS)

    return max(range(1, 25), key=merit)


def mape(measured: Floats, errors: Floats) -> float:
    """As a share. Hours at rest are left out, since any error is infinite against zero."""
    loaded = np.abs(measured) > 0.01 * np.abs(measured).mean()
    return float(np.mean(np.abs(errors[loaded] / measured[loaded]))) if loaded.any() else np.nan
