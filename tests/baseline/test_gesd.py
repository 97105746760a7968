import numpy as np
import pytest
from scipy import stats

from agent.baseline.gesd import gesd, student_quantile

# Rosner's data (1983), the example of the NIST/SEMATECH e-Handbook, section 1.3.5.17.
ROSNER = np.fromstring(
    "-0.25 0.68 0.94 1.15 1.20 1.26 1.26 1.34 1.38 1.43 1.49 1.49 1.55 1.56 1.58 1.65 1.69 1.70 1.76 1.77 1.81 1.91 "
    "1.94 1.96 1.99 2.06 2.09 2.10 2.14 2.15 2.23 2.24 2.26 2.35 2.37 2.40 2.47 2.54 2.62 2.64 2.90 2.92 2.92 2.93 "
    "3.21 3.26 3.30 3.59 3.68 4.30 4.64 5.34 5.42 6.01",
    sep=" ",
)


def test_reproduces_the_nist_example():
    result = gesd(ROSNER, 10)
    assert ROSNER[result.indices].tolist() == [6.01, 5.42, 5.34]
    statistics = [3.118, 2.942, 3.179, 2.810, 2.815, 2.848, 2.279, 2.310, 2.101, 2.067]
    critical = [3.158, 3.151, 3.143, 3.136, 3.128, 3.120, 3.111, 3.103, 3.094, 3.085]
    assert result.statistics == pytest.approx(statistics, abs=1e-3)
    assert result.critical == pytest.approx(critical, abs=1e-3)
    assert result.z_scores[0] == pytest.approx((6.01 - ROSNER[:-3].mean()) / ROSNER[:-3].std(ddof=1))


@pytest.mark.parametrize("degrees", [1, 2, 3, 10, 51, 99, 100, 9000])
@pytest.mark.parametrize("probability", [0.6, 0.975, 0.999999])
def test_student_quantile_agrees_with_scipy(probability, degrees):
    assert student_quantile(probability, degrees) == pytest.approx(stats.t.ppf(probability, degrees), rel=1e-5)


def test_a_huge_outlier_does_not_hide_a_small_one_and_gaps_keep_the_indices():
    values = np.random.default_rng(1).normal(size=500)
    values[[3, 7, 9]] = np.nan, 1e15, -8
    result = gesd(values, 20)
    assert result.indices.tolist() == [7, 9]
    assert result.z_scores[1] == pytest.approx(-8, rel=0.15)


@pytest.mark.parametrize("values", [[], [np.nan], [1.0], [1.0, 2.0], [5.0] * 40])
def test_few_or_equal_values_have_no_outliers(values):
    assert len(gesd(np.array(values), 5).indices) == 0
