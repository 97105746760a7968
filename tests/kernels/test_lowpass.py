import numpy as np
import pytest

from agent.kernels.lowpass import LowPass


def test_uneven_intervals_give_the_exponentially_weighted_mean():
    random = np.random.default_rng(0)
    values, intervals_s = random.normal(50, 5, 300), random.exponential(2, 300)
    lowpass = LowPass(30)
    for value, dt_s in zip(values, intervals_s, strict=True):
        lowpass.update(value, dt_s)
    ages_s = intervals_s.sum() - intervals_s.cumsum()
    assert lowpass.value == pytest.approx(np.diff(np.exp(-ages_s / 30), prepend=0) @ values, rel=1e-12)


def test_no_time_moves_nothing_and_a_gap_forgets_all():
    lowpass = LowPass(30)
    assert lowpass.value is None
    assert [lowpass.update(*pair) for pair in [(5.0, 1), (9.0, 0), (9.0, -3), (7.0, 86400)]] == [5, 5, 5, 7]
