import numpy as np
import pytest

from agent.kernels.moments import Moments


def test_weighted_moments_agree_with_numpy_far_from_zero():
    random = np.random.default_rng(0)
    values, weights = random.normal(1e9, 0.5, 1000), random.exponential(1, 1000)
    moments = Moments()
    for value, weight in zip(values, weights, strict=True):
        moments.update(value, weight)
    assert moments.mean == pytest.approx(np.average(values, weights=weights), rel=1e-14)
    assert moments.variance() == pytest.approx(np.cov(values, aweights=weights, ddof=0), rel=1e-9)
    assert (moments.minimum, moments.maximum) == (values.min(), values.max())


def test_merged_batches_equal_the_whole():
    values = np.random.default_rng(0).normal(size=500).cumsum()
    moments = Moments()
    for batch in np.split(values, [1, 40, 300]):
        moments.merge(len(batch), batch.mean(), batch.var(), batch.min(), batch.max())
    found = moments.weight, moments.mean, moments.variance(), moments.minimum, moments.maximum
    assert found == pytest.approx((500, values.mean(), values.var(), values.min(), values.max()))


def test_a_value_without_weight_counts_for_the_extremes_alone():
    moments = Moments()
    moments.update(1e30, 0)
    moments.update(0.1, 2)
    moments.update(0.1, 3)
    assert (moments.mean, moments.variance(), moments.maximum) == (0.1, 0, 1e30)
