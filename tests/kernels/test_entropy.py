import numpy as np
import pytest

from agent.kernels.entropy import Entropy

WEEK_S = 7 * 86400


def bits_of(values, weights=None, span=None):
    counts = np.histogram(values, 256, span, weights=weights)[0]
    shares = counts[counts > 0] / counts.sum()
    return -shares @ np.log2(shares)


def fed(values, dt_s=60, entropy=None):
    entropy = entropy or Entropy(None, None, WEEK_S)
    for value in np.asarray(values, float).tolist():
        entropy.update(value, dt_s)
    return entropy


def uniform(low, high, size):
    return np.random.default_rng(0).uniform(low, high, size)


def test_a_fixed_range_agrees_with_numpy_for_uneven_intervals():
    random = np.random.default_rng(0)
    values, intervals_s = random.normal(np.linspace(20, 80, 8000), 10), random.exponential(200, 8000)
    entropy = Entropy(0, 100, WEEK_S)
    assert entropy.bits() is None
    for value, dt_s in zip(values, intervals_s, strict=True):
        entropy.update(value, dt_s)
    weights = intervals_s * np.exp((intervals_s.cumsum() - intervals_s.sum()) / WEEK_S)
    assert entropy.bits() == pytest.approx(bits_of(values.clip(0, 100), weights, (0, 100)), abs=0.01)


@pytest.mark.parametrize(
    "values",
    [
        uniform(40, 41, 3000),
        np.random.default_rng(0).normal(-5e4, 300, 3000),
        np.linspace(0, 10, 3000),
        np.where(np.arange(3000) % 100 > 90, uniform(50, 90, 3000), uniform(4, 6, 3000)),
    ],
    ids=["uniform", "normal", "ramp", "draws"],
)
def test_its_own_range_comes_near_that_of_the_data(values):
    assert fed(values).bits() == pytest.approx(bits_of(values), abs=0.35)


@pytest.mark.parametrize("steps", [1, 2, 8, 30])
def test_a_coarse_signal_shows_its_number_of_steps(steps):
    assert fed(0.1 * uniform(0, steps, 5000).astype(int)).bits() == pytest.approx(np.log2(steps), abs=0.02)


@pytest.mark.parametrize("position", [0, 1, 2, 1500])
def test_one_spike_does_not_spoil_the_range(position):
    values = uniform(40, 50, 3000)
    values[position] = 1e9
    assert fed(values).bits() > 7.5


def test_the_range_recovers_from_hours_of_nonsense():
    entropy = fed([*uniform(40, 50, 200), *[1e6] * 12], 3600)
    assert entropy.high > 1e6
    assert fed(uniform(40, 50, 8 * 168), 3600, entropy).bits() > 6.5


def test_the_range_follows_the_season():
    entropy = fed([*uniform(0, 100, 2000), *uniform(0, 10, 8000)], 600)
    assert entropy.high < 16
    assert entropy.bits() > 7.2


def test_lost_resolution_shows_within_weeks():
    assert fed([*uniform(0, 4, 2000), *uniform(0, 4, 4000).astype(int)], 600).bits() < 2.3


def test_one_value_after_a_gap_does_not_outweigh_the_rest():
    entropy = fed(uniform(0, 1, 5000))
    entropy.update(0.5, 86400)
    assert entropy.bits() > 7.5
    assert fed(uniform(7, 8, 2000), entropy=fed([7.5], 100 * WEEK_S, entropy)).bits() > 7.5


def test_a_state_of_another_range_is_dropped():
    entropy = Entropy(0, 2, WEEK_S)
    entropy.restore(fed(uniform(0, 1, 50), entropy=Entropy(0, 1, WEEK_S)).state())
    assert entropy.bits() is None
