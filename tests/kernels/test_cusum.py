import numpy as np
import pytest

from agent.kernels.cusum import Cusum


def test_each_side_is_the_rise_of_the_plain_sum_over_its_lowest_point():
    scores = np.random.default_rng(0).normal(size=400) + np.repeat([0, 1, -1, 0], 100)
    cusum = Cusum(0.25, 5)
    sides = [cusum.update(score) or (cusum.high, cusum.low) for score in scores]
    sums = np.cumsum(np.column_stack([scores, -scores]) - 0.25, axis=0)
    assert np.allclose(sides, sums - np.minimum.accumulate(np.minimum(sums, 0)))


def test_weights_make_the_level_independent_of_the_interval():
    hourly, by_minute = Cusum(0.5, 4), Cusum(0.5, 4)
    hourly.update(-2.5)
    for _ in range(60):
        by_minute.update(-2.5, 1 / 60)
    assert by_minute.level() == pytest.approx(hourly.level()) == -0.5


def test_the_cap_bounds_the_time_to_recover():
    cusum = Cusum(0.5, 4, cap=6)
    for score in [3] * 1000 + [0] * 4:
        cusum.update(score)
    assert cusum.level() == 1
