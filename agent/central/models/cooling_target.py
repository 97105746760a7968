"""The cooling that a substation can be asked for: what its better peers reach, given its own supply temperature."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.baseline.regression import Floats

_BETTER_QUANTILE = 0.75
_MIN_PEERS = 5


class Benchmark(NamedTuple):
    """What the better substations reach. The arrays have a value for each day, or one for the whole period."""

    cooling_k: Floats
    return_c: Floats
    blind_k: Floats  # the target of a meter without a supply temperature
    chilled: bool
    of_peers: bool  # else it holds the fixed targets of a small fleet

    def target_k(self, supply_c: Floats) -> Floats:
        """Nobody is asked for a better return temperature than the better substations have."""
        within_reach_k = (supply_c - self.return_c) * (-1 if self.chilled else 1)
        return np.where(np.isnan(within_reach_k), self.blind_k, np.minimum(self.cooling_k, within_reach_k))


class _Convention(NamedTuple):
    cooling_k: float
    return_c: float
    blind_k: float


# For fleets too small to set their own target: modest figures, which a sound substation meets in most networks.
_HEAT = _Convention(cooling_k=45.0, return_c=45.0, blind_k=30.0)
_CHILLED = _Convention(cooling_k=8.0, return_c=14.0, blind_k=6.0)


def fixed_target_k(chilled: bool) -> float:
    return (_CHILLED if chilled else _HEAT).cooling_k


def benchmark(coolings_k: Sequence[Floats], supplies_c: Sequence[Floats], chilled: bool) -> Benchmark:
    """From each meter's values, by day or for the whole period. NaN where too few meters have a value."""
    cooling_k, supply_c = np.array(coolings_k), np.array(supplies_c)
    if len(cooling_k) < _MIN_PEERS:
        usual, ones = _CHILLED if chilled else _HEAT, np.ones(cooling_k.shape[1])
        return Benchmark(usual.cooling_k * ones, usual.return_c * ones, usual.blind_k * ones, chilled, of_peers=False)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # days that no meter has
        middle_k, better_k = np.nanquantile(cooling_k, [0.5, _BETTER_QUANTILE], axis=0)
        return_c = supply_c + cooling_k * (1 if chilled else -1)
        better_c = np.nanmedian(np.where(cooling_k >= middle_k, return_c, np.nan), axis=0)
    better_k[np.isfinite(cooling_k).sum(axis=0) < _MIN_PEERS] = np.nan
    return Benchmark(better_k, better_c, better_k, chilled, of_peers=True)
