import numpy as np
import pytest

from agent.central.faults import Day, Library
from agent.central.models.turin.days import hampel_outliers, whole_days
from agent.central.models.turin.detector import tune_bad_hours
from agent.central.models.turin.leaders import follow_the_leader, rare_sequences
from agent.central.models.turin.rules import daily_energy, fit_rules
from agent.central.scope import DAY_S, Period, Scope
from tests.support.fleet import history
from tests.support.loads import DAY, HOUR, NIGHT, WORKING, office


def days_of(power):
    return whole_days(history(kind="electricity", power_kw=power))[0]


def test_hampel_takes_a_spike_and_leaves_a_step():
    values = np.array([1, 1.1, 9, 1, 0.9, 1, 9, 9.1, 9, 8.9])
    assert np.flatnonzero(hampel_outliers(values, least=2)).tolist() == [2]


def test_three_missing_hours_are_bridged_and_four_lose_the_day():
    power = office()
    power[(DAY // 1 == 1) & np.isin(HOUR, (1, 2, 3))] = np.nan
    power[(DAY // 1 == 2) & np.isin(HOUR, (1, 2, 3, 4))] = np.nan
    dates = days_of(power).dates.astype(str)
    assert "2026-01-06" in dates
    assert "2026-01-07" not in dates


@pytest.mark.parametrize("sunday", ["2026-03-29", "2026-10-25"])
def test_a_day_on_which_the_clocks_change_has_24_local_hours(sunday):
    time_s = int(np.datetime64(sunday, "s").astype(int))
    weeks = Period(time_s - 7 * DAY_S, time_s + 7 * DAY_S)
    starts_s = np.arange(*weeks, 3600)
    meter = history(scope=Scope(weeks, weeks, timezone="Europe/Rome"), starts_s=starts_s, power_kw=0.0)
    meter["power_kw"][meter.in_period] = np.abs(meter.local_times.hour[meter.in_period] - 12)
    days = whole_days(meter)[0]
    assert days.power[days.dates == np.datetime64(sunday)].tolist() == [np.abs(np.arange(24) - 12).tolist()]


def test_follow_the_leader_keeps_every_profile_within_the_threshold_of_its_nearest_centroid():
    profiles = np.random.default_rng(0).random((80, 2))
    labels = follow_the_leader(profiles, 0.35)
    centroids = np.array([profiles[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
    distances = np.linalg.norm(profiles[:, None] - centroids, axis=2)
    assert 2 < len(centroids) < 15
    assert distances.argmin(axis=1).tolist() == labels.tolist()
    assert distances.min(axis=1).max() <= 0.35


def test_only_the_odd_days_have_a_rare_sequence():
    days = days_of(office() + 120 * NIGHT * np.isin(DAY // 1, (-20, -12)))
    assert days.dates[rare_sequences(days.power) >= 0].astype(str).tolist() == ["2025-12-16", "2025-12-24"]


def test_the_tree_is_pruned_to_the_rules_that_made_the_data():
    days = days_of(np.where(WORKING, 100.0, 50.0))
    rules = fit_rules(days)
    assert list(map(str, rules)) == ["Sat–Sun: 1,200 kWh", "Mon–Fri: 2,400 kWh"]
    assert daily_energy(rules, days) == pytest.approx(days.power.sum(axis=1))


def test_the_number_of_bad_hours_parts_normal_from_anomalous_days():
    assert tune_bad_hours(np.array([0, 1, 7, 7] * 10), np.array([8, 12, 20, 9, 8])) == 8
    assert tune_bad_hours(np.zeros(40), np.array([])) == 6


def test_a_day_joins_the_nearest_fault_or_founds_one_and_moves_when_its_data_change():
    def flat(power_kw):
        return Day(True, [power_kw] * 24, [power_kw - 5] * 24)

    library = Library("gw", "meter", [])
    numbers = [library.diagnose(date, flat(kw), 10).number for date, kw in zip("abcd", (10, 1, 11, 10), strict=True)]
    assert numbers == [1, 2, 1, 1]
    assert library.diagnose("c", flat(2), 10).label == "fault 2 (low around the clock on working days)"
    assert [sorted(fault.days) for fault in library.faults] == [["a", "d"], ["b", "c"]]
