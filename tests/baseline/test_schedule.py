import numpy as np
import pytest

from agent.baseline.schedule import HIGH, LOW, bimodality_coefficient, weekly_schedule

WEEK_HOUR = np.arange(168 * 12) % 168
OFFICE_HOURS = (WEEK_HOUR < 120) & (WEEK_HOUR % 24 >= 7) & (WEEK_HOUR % 24 < 18)


def schedule_of(busy):
    rng = np.random.default_rng(2)
    outdoor_c = rng.uniform(-10, 5, len(WEEK_HOUR))
    power = (18 - outdoor_c) * (1 + busy) + rng.normal(0, 1.5, len(WEEK_HOUR))
    return weekly_schedule(power, outdoor_c, WEEK_HOUR)


def test_bimodality_of_known_distributions():
    assert bimodality_coefficient(np.random.default_rng(1).normal(size=50_000)) == pytest.approx(1 / 3, abs=0.01)
    assert bimodality_coefficient(np.array([0.0, 1.0] * 50)) == pytest.approx(1)
    assert bimodality_coefficient(np.ones(50)) == 0


def test_an_office_gets_its_hours():
    assert schedule_of(OFFICE_HOURS).levels.tolist() == np.where(OFFICE_HOURS[:168], HIGH, LOW).tolist()


def test_a_steady_load_has_no_schedule():
    assert schedule_of(0).levels is None


def test_a_load_that_switches_at_random_is_bimodal_but_has_no_schedule():
    schedule = schedule_of(np.random.default_rng(3).random(len(WEEK_HOUR)) < 0.5)
    assert schedule.bimodality > 0.8
    assert schedule.levels is None
