"""`clusters`, `gaussian-process` and the preparation that they share."""

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel

from agent.central.models.clusters import Clusters, deviation_sizes, judge_fleet
from agent.central.models.gaussian_process import GaussianProcess, hours_of
from agent.central.models.guss.grouping import dissolve_small, elbow
from agent.central.models.guss.preparation import filled, prepared_power, smoothed
from agent.central.models.guss.process import LEVEL_VARIANCE, Hours, fit_process, forecast, kernel_of
from agent.central.models.model import CannotJudge
from tests.support.fleet import SCOPE, findings, history
from tests.support.loads import DAY, OUTDOOR_C, heating, office, street_lights


def electricity(power, name="meter"):
    return history(name, "electricity", power_kw=power)


def by_clusters(loads):
    meters = [electricity(power, f"m{number}") for number, power in enumerate(loads)]
    verdicts = judge_fleet({one.meter: Clusters().study(one) for one in meters}, SCOPE.period.from_s)
    return [verdicts[one.meter] for one in meters]


def test_a_gap_is_filled_with_the_daily_sine_unless_it_is_over_two_weeks():
    truth = 10 + 3 * np.sin(2 * np.pi * np.arange(900) / 24 + 1) + np.arange(900) / 100
    values = truth.copy()
    values[50:100] = values[300:637] = np.nan
    result = filled(values)
    assert result[:300] == pytest.approx(truth[:300])
    assert np.isnan(result[300:637]).all()


def test_smoothing_is_a_centred_mean_of_known_hours():
    assert smoothed(np.array([3, 6, 0, np.nan, 5])) == pytest.approx([4.5, 3, 3, np.nan, 5], nan_ok=True)


def test_days_of_one_value_are_a_gap_before_the_period_and_an_anomaly_in_it():
    meter = electricity(np.where((abs(DAY + 10) < 1) | (abs(DAY - 10) < 1), 0, street_lights()))
    power = prepared_power(meter)
    assert np.nanmin(power[meter.in_reference]) > 10
    assert power[meter.in_period].min() == 0


def test_the_elbow_is_where_the_sum_of_squares_stops_falling():
    assert elbow(np.array([100, 60, 20, 18, 17, 16, 15])) == 2


def test_a_small_cluster_joins_its_neighbour():
    points, labels = np.repeat([[0.0], [10], [12]], [6, 6, 5], axis=0), np.repeat([0, 1, 2], [6, 6, 5])
    assert dissolve_small(points, labels, np.array([[0.0], [10], [12]])).tolist() == [0] * 6 + [1] * 11


def test_the_deviation_size_restarts_at_zero():
    assert deviation_sizes(np.array([-1, 2, 1, np.nan, -1, -5, 1])).tolist() == [0, 2, 3, 3, 2, 0, 1]


def test_clusters_go_by_shape_and_find_the_meter_that_leaves_its_own():
    closed = 1 - 0.4 * (DAY > 14)  # all the offices
    loads = [(1 + seed) * office(seed) * closed for seed in range(7)] + [street_lights(seed) for seed in range(7)]
    loads[9] *= 1 + 0.3 * (DAY >= 2.5)
    verdicts = by_clusters(loads)
    assert [v.figures["cluster"] == verdicts[0].figures["cluster"] for v in verdicts] == [True] * 7 + [False] * 7
    assert [number for number in findings(verdicts) if number >= 7] == [9]
    assert verdicts[9].score > max(verdict.score for verdict in verdicts[:7])
    assert "above the meters that used to behave like it from 7 Jan 2026" in verdicts[9].reasons[0]
    assert 60 < verdicts[9].detail.anomaly.argmax() < 60 + 168


def test_a_small_fleet_is_told_so():
    assert "the fleet has 5" in by_clusters([office(seed) for seed in range(5)])[0].cause


def test_each_hours_forecast_is_scikit_learns_from_what_was_known_a_day_before():
    hours = hours_of(electricity(office()))
    rows = np.arange(24 * 371, 24 * 372)
    context = np.arange(rows[0] - 168, rows[0])
    process = fit_process(Hours._make(part[rows[0] - 336 : rows[0]] for part in hours))
    means, sigmas = forecast(process, kernel_of(process), hours, context, rows)
    for hour in (0, 11, 23):
        known = context[context <= rows[hour] - 24]
        regressor = GaussianProcessRegressor(kernel_of(process) + ConstantKernel(LEVEL_VARIANCE), optimizer=None)
        regressor.fit(np.column_stack(divmod(known, 24)), hours.power[known] - process.mean(hours, known))
        mean, sigma = regressor.predict([divmod(rows[hour], 24)], return_std=True)
        assert means[hour] == pytest.approx(mean[0] + process.mean(hours, rows)[hour])
        assert sigmas[hour] == pytest.approx(sigma[0] * process.scale_kw)


@pytest.mark.parametrize(("kind", "power"), [("electricity", office()), ("heat", heating())])
def test_the_process_beats_persistence_on_a_healthy_meter(kind, power):
    verdict = GaussianProcess().study(history(kind=kind, power_kw=power, outdoor_c=OUTDOOR_C))
    assert verdict.score < 1
    assert verdict.figures["rmse_kw"] < 0.5 * verdict.figures["persistence_rmse_kw"]


def test_the_process_does_not_blame_a_heat_meter_for_unknown_weather():
    with pytest.raises(CannotJudge, match="no outdoor temperature"):
        GaussianProcess().study(history(power_kw=heating()))


def test_the_process_does_not_learn_an_anomaly_nor_mind_its_end():
    extra = -0.3 * office() * ((DAY >= 2) & (DAY < 14))
    verdict = GaussianProcess().study(electricity(office() + extra))
    assert verdict.score > 2
    assert verdict.energy_kwh == pytest.approx(extra.sum(), rel=0.1)
    assert verdict.detail.anomaly[4 * 24 : 13 * 24].tolist() == [-1] * 9 * 24
    assert not verdict.detail.anomaly[15 * 24 :].any()
