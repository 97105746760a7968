import numpy as np
import pandas as pd
import pytest
from scipy import stats

from agent.baseline.schedule import HIGH, LOW, bimodality_coefficient, standardised_power
from agent.central.models.model import CannotJudge
from agent.central.models.signature import find_outliers, schedule_of, signature_of
from tests.support.fleet import PERIOD, SCOPE, STARTS_S, findings, history, judge, simulated

CHANCE = np.random.default_rng(5)
OUTDOOR_C = CHANCE.uniform(-10, 10, len(STARTS_S))
NOISE = CHANCE.normal(0, 2, len(STARTS_S))
POWER_KW = 100 - 4 * OUTDOOR_C + NOISE


def test_standardised_power_and_bimodality_agree_with_pandas_and_scipy():
    expected = pd.Series(POWER_KW).groupby(np.floor(OUTDOOR_C)).transform(stats.zscore)
    assert standardised_power(POWER_KW, OUTDOOR_C) == pytest.approx(expected.to_numpy())
    skewed = NOISE**2
    coefficient = (stats.skew(skewed) ** 2 + 1) / stats.kurtosis(skewed, fisher=False)
    assert bimodality_coefficient(skewed) == pytest.approx(coefficient)


def test_an_office_gets_eight_segments_for_each_level_of_its_local_schedule():
    local = pd.to_datetime(STARTS_S, unit="s", utc=True).tz_convert("Asia/Tokyo")
    open_ = (local.day_of_week < 5) & (local.hour >= 8) & (local.hour < 18)
    office = history(scope=SCOPE._replace(timezone="Asia/Tokyo"), power_kw=POWER_KW + 50 * open_, outdoor_c=OUTDOOR_C)
    assert schedule_of(office).levels[[7, 8, 17, 18, 5 * 24 + 12]].tolist() == [LOW, HIGH, HIGH, LOW, LOW]
    curves = signature_of(office, "power_kw").curves
    for level, base_kw in ((LOW, 100), (HIGH, 150)):
        assert len(curves[level].knots) == 9
        assert curves[level].values == pytest.approx(base_kw - 4 * curves[level].knots, abs=1.5)


def test_the_bound_of_gesd_grows_with_the_outliers():
    residuals = NOISE.copy()
    residuals[:100] += np.geomspace(30, 3000, 100)
    assert sorted(find_outliers(residuals).indices) == list(range(100))


def test_outliers_have_their_z_score_and_deviations():
    power_kw = POWER_KW.copy()
    power_kw[[10, 20]] += 500  # in the reference: neither counted nor part of sigma
    power_kw[[-5, -50]] += (-40, 60) - NOISE[[-5, -50]]
    [verdict] = judge("outliers", [history(power_kw=power_kw, outdoor_c=OUTDOOR_C)])
    figures = verdict.figures["power_kw"]
    assert figures["outliers"] == 2
    assert figures["max_z"] == pytest.approx(60 / 2, rel=0.05)
    assert figures["max_deviation"] == pytest.approx(60, abs=0.5)
    assert figures["normalised_deviation"] == pytest.approx(60 / np.median(power_kw[~PERIOD]), rel=0.01)
    assert verdict.reasons[0].startswith("2 outlying hours of power; the worst, on 23 Jan 2026")


def test_a_meter_that_has_always_had_such_hours_is_no_finding():
    power_kw = POWER_KW + 80 * (np.arange(len(STARTS_S)) % 31 == 0)
    [verdict] = judge("outliers", [history(power_kw=power_kw, outdoor_c=OUTDOOR_C)])
    assert verdict.figures["power_kw"]["outliers"] > 10
    assert verdict.score < 1


def test_weather_that_the_reference_never_saw_makes_no_outlier():
    outdoor_c = OUTDOOR_C.copy()
    outdoor_c[-24:] = -30
    assert not findings(judge("outliers", [history(power_kw=100 - 4 * outdoor_c + NOISE, outdoor_c=outdoor_c)]))


@pytest.mark.parametrize("shift_kw", [4, -4])
def test_drift_is_the_maximum_cusum(shift_kw):
    meter = history(power_kw=POWER_KW + shift_kw * PERIOD, outdoor_c=OUTDOOR_C)
    [verdict] = judge("drift", [meter])
    # Page's form: the walk's height above its lowest point so far.
    walk = np.cumsum([0, *(np.sign(shift_kw) * signature_of(meter, "power_kw").z[meter.in_period].clip(-4, 4) - 0.25)])
    assert verdict.figures["power_kw"]["max_cusum"] == pytest.approx(
        np.sign(shift_kw) * np.max(walk - np.minimum.accumulate(walk))
    )
    assert verdict.score > 1
    assert verdict.energy_kwh == pytest.approx(shift_kw * PERIOD.sum(), rel=0.1)


def test_a_new_supply_curve_for_the_whole_network_is_nobodys_drift():
    fleet = simulated(9, {4: "more-load"})
    for meter in fleet:
        meter["supply_c"][meter.in_period] -= 8
    assert findings(judge("drift", fleet)) == [4]


@pytest.mark.parametrize(
    ("method", "channels", "cause"),
    [
        ("drift", {"power_kw": POWER_KW}, "no outdoor temperature"),
        ("outliers", {"power_kw": np.where(PERIOD, np.nan, POWER_KW)}, "no power in the period"),
        ("outliers", {"flow_m3h": np.where(PERIOD, POWER_KW, np.nan)}, "no flow in the reference"),
        ("outliers", {"power_kw": 0 * POWER_KW}, "zero throughout the reference"),
    ],
)
def test_causes(method, channels, cause):
    with pytest.raises(CannotJudge, match=cause):
        judge(method, [history(**channels)])
