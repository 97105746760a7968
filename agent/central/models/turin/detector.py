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
MIN_LOAD_SHARE = 0.05  # likewise
HELD_OUT_EVERY = 4  # weeks
PAPER_BAD_HOURS = 6
BAD_HOURS = range(6, 11)  # fewer flag unseen days for no gain, and with more a night of ten hours could never count
RECENT_DAYS = 28
MIN_RECENT_DAYS = 3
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

    def predict(self, days: Days) -> Floats:
        """[day, hour]"""
        return self.network.predict(days, daily_energy(self.rules, days))

    def width(self, days: Days) -> Floats:
        return np.asarray(self.widths[days.working.astype(int)])

    def count_bad_hours(self, days: Days, expected: Floats) -> Integers:
        return np.asarray((np.abs(days.power - expected) > self.width(days)).sum(axis=1))

    def follow(self, days: Days, judged: Mask) -> Floats:
        """The expected power of the judged days: the network's, moved by its median error on recent days like them.

        A base load that has changed since the reference would else make every day anomalous. Suspect days are
        left out of the median for as long as there are others, so a new habit is reported for over three weeks.
        """
        expected = self.predict(days)
        errors, working, widths = days.power - expected, days.working, self.width(days)
        normal = np.ones(len(errors), dtype=bool)
        for index in np.flatnonzero(judged):
            age = (days.dates[index] - days.dates).astype(int)
            recent = (age > 0) & (age <= RECENT_DAYS) & (working == working[index])
            recent = recent & normal if (recent & normal).sum() >= MIN_RECENT_DAYS else recent
            if recent.sum() >= MIN_RECENT_DAYS:
                expected[index] += np.median(errors[recent], axis=0)
            normal[index] = (np.abs(days.power[index] - expected[index]) > widths[index]).sum() < self.bad_hours / 2
        return np.asarray(expected[judged])


def fit_detector(reference: Days) -> Detector:
    sequences = rare_sequences(reference.power)
    days = reference.at(sequences < 0)
    rules = fit_rules(days)
    energy = daily_energy(rules, days)
    # Days at rest, such as a heat meter's summer, have no error and would make the band too tight for the others.
    size = np.abs(days.power).mean(axis=1)
    active = size >= MIN_LOAD_SHARE * size.mean()
    held_out = active & ((active.cumsum() - 1) // min(7, max(1, active.sum() // HELD_OUT_EVERY)) % HELD_OUT_EVERY == 0)
    blind, network = fit_network(days, energy, np.repeat(held_out, 24))
    unseen = days.at(held_out)
    errors = unseen.power - blind.predict(unseen, energy[held_out])
    widths = np.maximum(BAND_SIGMAS * hourly_sigmas(errors, unseen.working), MIN_BAND_SHARE * network.scale_kw)
    detector = Detector(rules, blind, widths, PAPER_BAD_HOURS, sequences, mape(unseen.power, errors))
    counts = (detector.count_bad_hours(part, detector.predict(part)) for part in (unseen, reference.at(sequences >= 0)))
    return detector._replace(network=network, bad_hours=tune_bad_hours(*counts))


def hourly_sigmas(errors: Floats, working: Mask) -> Floats:
    """[other or working day, hour]. Without the worst days: a vacation in a held-out week would blind the band."""
    sigmas = []
    for own in (~working, working):
        squares = (errors[own] if own.any() else errors) ** 2
        days = squares.mean(axis=1)
        sigmas.append(np.sqrt(squares[days <= BAND_SIGMAS**2 * np.median(days)].mean(axis=0)))
    return np.array(sigmas)


def tune_bad_hours(normal: Integers, anomalous: Integers) -> int:
    """From the bad hours of each day: the count with the best accuracy that flags few normal days.

    Of equally good counts, or with too few anomalous days to tell, the nearest to the paper's.
    """
    anomalous = anomalous if len(anomalous) >= MIN_RARE_DAYS else anomalous[:0]

    def merit(count: int) -> tuple[float, int, int]:
        right = (normal < count).sum() + (anomalous >= count).sum() if len(anomalous) else 0
        return -max((normal >= count).mean(), MAX_FALSE_SHARE), right, -abs(count - PAPER_BAD_HOURS)

    return max(BAD_HOURS, key=merit)


def mape(measured: Floats, errors: Floats) -> float:
    """As a share. Hours at rest are left out, since any error is infinite against zero."""
    loaded = np.abs(measured) > 0.01 * np.abs(measured).mean()
    return float(np.mean(np.abs(errors[loaded] / measured[loaded]))) if loaded.any() else np.nan
