import numpy as np
import pytest

from tests.support.fleet import PERIOD, SCOPE, STARTS_S, history, judge

POWER_KW = np.random.default_rng(1).uniform(90, 110, len(STARTS_S))
HOURS = np.arange(len(STARTS_S))
WEEKEND = (STARTS_S // 86400 + 3) % 7 >= 5


@pytest.mark.parametrize(
    ("power_kw", "reason"),
    [
        (np.where(len(HOURS) - 48 <= HOURS, np.nan, POWER_KW), "No readings since 23 Jan 2026"),
        (np.where(PERIOD & (HOURS % 2 == 0), np.nan, POWER_KW), "252 hours without readings, 50 % of the period"),
        (np.where(len(HOURS) - 96 <= HOURS, 0, POWER_KW), "Power read zero on 4 days"),
        (np.where(HOURS >= 45 * 24, 0, POWER_KW), "Power read zero on 21 days"),
        (np.where(HOURS % 2 == 0, np.nan, POWER_KW), None),
        (np.where(WEEKEND, 0, POWER_KW), None),
        (np.where(len(HOURS) - 48 > HOURS, np.nan, POWER_KW), None),
    ],
    ids=["ended", "new gaps", "zeros", "dead before", "usual gaps", "off at weekends", "new meter"],
)
def test_gaps_and_zeros(power_kw, reason):
    [verdict] = judge("silence", [history(power_kw=power_kw)])
    assert verdict.reasons[0].startswith(reason) if reason else verdict.score < 1


@pytest.mark.parametrize(
    ("silent_h", "online", "later", "found"),
    [(2, True, False, False), (30, True, False, True), (0.1, False, False, True), (30, False, True, False)],
)
def test_a_silent_gateway(silent_h, online, later, found):
    meter = history(scope=SCOPE._replace(now_s=2e9), power_kw=POWER_KW)
    meter.gateway = {"last_seen_s": 2e9 - silent_h * 3600, "online": online}
    meter.last_s = STARTS_S[-1] + 3600 * later
    assert any("silent" in reason for reason in judge("silence", [meter])[0].reasons) == found


@pytest.mark.parametrize(("marks", "count"), [({}, 2), ({"retired_s": 2e9}, 0), ({"renamed_to": "gw-2"}, 0)])
def test_no_readings_are_expected_from_a_retired_or_renamed_gateway(marks, count):
    meter = history(scope=SCOPE._replace(now_s=2e9), power_kw=np.where(PERIOD, np.nan, POWER_KW))
    meter.gateway = {"last_seen_s": SCOPE.period.from_s, "online": False, **marks}
    [verdict] = judge("silence", [meter])
    assert (len(verdict.reasons), verdict.score > 0) == (count, count > 0)
