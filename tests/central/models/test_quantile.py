import re

import numpy as np
import pytest
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

from agent.central.models.hermans.baseline import Shape, fit_baseline
from agent.central.models.hermans.bounds import KINDS, ErrorShape, fit_bound, quantile_weights
from agent.central.models.hermans.diagnosis import badly_trained, staggered
from agent.central.models.hermans.ensemble import train_ensemble
from agent.central.models.hermans.inputs import hours_of
from agent.central.models.hermans.recalibration import recalibrated
from agent.central.models.model import CannotJudge
from agent.central.models.quantile import Quantile, read_ensemble
from tests.support.fleet import history
from tests.support.loads import DAY, OUTDOOR_C, heating, noise

SHAPES = Shape(2, 0, False, 1e-4), ErrorShape("linear", penalty=1e-5)


def verdict_of(power):
    meter = history(power_kw=power, outdoor_c=OUTDOOR_C)
    return read_ensemble(meter, "power_kw", train_ensemble(meter, hours_of(meter, "power_kw"), *SHAPES))


def known_hours(power):
    hours = hours_of(history(power_kw=power, outdoor_c=OUTDOOR_C), "power_kw")
    return hours.at(hours.known)


def test_quantile_regression_is_as_good_as_the_linear_programme():
    chance = np.random.default_rng(1)
    x = chance.random((400, 2))
    y = x[:, 0] + (0.2 + x[:, 1]) * chance.exponential(size=400)
    terms = np.column_stack([np.ones(400), x])
    exact = mean_pinball_loss(y, QuantileRegressor(quantile=0.95, alpha=0).fit(x, y).predict(x), alpha=0.95)
    assert mean_pinball_loss(y, terms @ quantile_weights(terms, y, 0.95, 0), alpha=0.95) < 1.01 * exact


def test_a_second_degree_baseline_predicts_a_parabola_in_unseen_blocks():
    hours = known_hours(50 + (OUTDOOR_C - 3) ** 2)
    line, parabola = (fit_baseline(hours, Shape(degree, 0, False, 1e-6))[1] - hours.target for degree in (1, 2))
    assert parabola.std() < 0.5 < 10 < line.std()


@pytest.mark.parametrize("kind", KINDS)
def test_only_conditional_bounds_hold_at_both_low_and_high_load(kind):
    expected = 6 * (17 - OUTDOOR_C)
    hours, shape = known_hours(expected * (1 + 0.1 * noise(1))), ErrorShape(kind, bases=4, penalty=1e-5)
    above = np.abs(hours.target - expected) > fit_bound(hours, expected, shape).predict(hours, expected, shape)
    high = expected > np.median(expected)
    assert 0.03 < above.mean() < 0.07
    assert (abs(above[high].mean() - above[~high].mean()) < 0.025) == (kind in ("linear", "basis"))


def test_a_healthy_meter_has_about_one_hour_in_twenty_above_the_bound():
    verdict = verdict_of(heating())
    assert verdict.score < 1
    assert 0.02 < verdict.figures["share_above_bound"] < 0.09


@pytest.mark.parametrize("sigma", [0.7, 2.0])
def test_a_recalibrated_bound_regains_its_share_from_past_days_alone(sigma):
    error = sigma * np.random.default_rng(3).normal(size=24 * 90)
    limits = [np.full(len(error), value) for value in (1.96, 1, 6)]
    bound = recalibrated(error, *limits)
    assert 0.04 < (np.abs(error) > bound).mean() < 0.06
    error[24 * 40 :] = 100
    faulty = recalibrated(error, *limits)
    assert (faulty[: 24 * 41] == bound[: 24 * 41]).all()
    assert faulty[-1] == 6


def test_errors_that_grow_without_bias_warn_although_the_bound_follows_them():
    verdict = verdict_of(heating() * (1 + 0.07 * noise(5) * (DAY >= 0)))
    assert verdict.figures["share_above_bound"] < 0.15 < verdict.figures["share_above_trained_bound"]
    assert verdict.score > 1


def test_a_step_is_abrupt_and_dated_and_its_energy_is_told():
    extra = 0.3 * heating() * (DAY >= 8)
    verdict = verdict_of(heating() + extra)
    assert re.search("kW above its baseline.*an abrupt change on 13 Jan 2026", verdict.reasons[0])
    assert verdict.energy_kwh == pytest.approx(extra.sum(), rel=0.05)


def test_a_ramp_is_gradual():
    verdict = verdict_of(heating() * (1 - 0.3 * np.clip(DAY / 21, 0, 1)))
    assert re.search("kW below its baseline.*a gradual drift", verdict.reasons[0])


def test_the_three_patterns_of_the_papers_ensemble():
    def warning_from(*days):
        return np.array([np.where(np.arange(100) >= day, 2.0, 0.2) for day in days])

    assert not staggered(warning_from(50, 51, 50), 99)
    assert staggered(warning_from(30, 50, 70), 99)
    assert badly_trained(warning_from(100, 100, 20, 100)) == [2]
    assert badly_trained(warning_from(30, 50, 70)) == []


def test_flow_goes_before_power_and_tuning_finds_that_errors_grow_with_load():
    meter = history(flow_m3h=heating() / 30, power_kw=heating() * (1 + (DAY > 3)), outdoor_c=OUTDOOR_C)
    verdict = Quantile().study(meter)
    assert verdict.score < 1
    assert verdict.figures["channel"] == "flow_m3h"
    assert verdict.figures["error_model"] in ("linear", "basis")


def test_weather_that_the_reference_never_had_is_not_judged():
    meter = history(power_kw=heating() + 120 * (DAY >= 0), outdoor_c=OUTDOOR_C - 20 * (DAY >= -1))
    meter["power_kw"][meter.within((meter.scope.period.from_s - 86400, meter.scope.period.from_s))] = np.nan
    with pytest.raises(CannotJudge, match="no weather like"):
        read_ensemble(meter, "power_kw", train_ensemble(meter, hours_of(meter, "power_kw"), *SHAPES))


def test_a_heat_meter_needs_a_temperature():
    with pytest.raises(CannotJudge, match="no outdoor, supply or return temperature"):
        Quantile().study(history(power_kw=heating()))
