import random

import pytest

from agent.recordings.recording import usual_interval_s


@pytest.mark.parametrize("seed", range(5))
def test_jitter_and_a_gap_leave_the_interval_true(seed):
    uniform = random.Random(seed).uniform
    times_s = [10 * row + uniform(-3, 3) + 500 * (row > 12) for row in range(25)]
    assert usual_interval_s(times_s) == pytest.approx(10, rel=0.03)


def test_extra_rows_leave_an_even_interval_exact():
    assert usual_interval_s(sorted([*range(0, 18_000, 900), 1000, 5000])) == 900
