import numpy as np
import pytest
from scipy import stats

from agent.central.models.entropy import entropy_bits
from tests.support.fleet import PERIOD, STARTS_S, history, judge

POWER_KW = np.random.default_rng(1).uniform(10, 100, len(STARTS_S)).round(1)


def test_entropy_agrees_with_scipy():
    assert entropy_bits(np.repeat([0.1, 0.2, 5.0], [7, 2, 11])) == pytest.approx(stats.entropy([7, 2, 11], base=2))
    assert entropy_bits(np.diff(1e5 + np.arange(50) * 0.1)) == 0


def test_a_meter_that_was_always_coarse_has_its_quantisation_error():
    [verdict] = judge("entropy", [history(power_kw=np.resize([25.0, 50, 75, 100], len(STARTS_S)))])
    assert verdict.figures["power_kw"]["quantisation_error"] == pytest.approx(0.25)
    assert verdict.score > 1
    assert "4 different values, 2.0 bits" in verdict.reasons[0]


def test_a_sensor_that_froze_for_the_last_week():
    return_c = POWER_KW.copy()
    return_c[-168:] = 41.0
    [verdict] = judge("entropy", [history(power_kw=POWER_KW, return_c=return_c)])
    assert verdict.score > 4
    assert "Return temperature froze or lost resolution: 0.0 bits in the week from 19 Jan 2026" in verdict.reasons[0]


@pytest.mark.parametrize(
    "channels",
    [
        {"power_kw": np.where(PERIOD & (STARTS_S % 86400 > 30000), 0, POWER_KW)},
        {"power_kw": 500 + (POWER_KW / 200).round(1)},
        {"power_kw": POWER_KW, "supply_c": (80 + POWER_KW / 30).round()},
    ],
    ids=["off at night", "steady load", "whole degrees"],
)
def test_few_values_with_a_good_reason_are_no_finding(channels):
    assert judge("entropy", [history(**channels)])[0].score < 1
