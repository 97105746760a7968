import pytest

from tests.support.bridge import Bench


@pytest.fixture
def bench():
    return Bench({"volume_m3": {"type": "pulse", "pin": 15, "per_pulse": 0.01}})


def counted(bench, seconds):
    return bench.run(seconds)[-1]["pulses"]["volume_m3"]


def toggles(*times_us):
    return [(time_us, index % 2) for index, time_us in enumerate(times_us)]


def test_bouncing_pulses_count_once_across_the_wrap_of_the_ticks(bench):
    one_pulse = (0, 300, 700, 50_000, 50_200, 50_900)
    bench.edges = toggles(*(start + offset for start in range(99_500, 2_900_000, 140_000) for offset in one_pulse))
    found = counted(bench, 3)
    assert (found["count"], found["bounces"], found["glitches"], found["period_us"]) == (21, 42, 0, 140_000)
    assert found["age_ms"] == 99


def test_short_breaks_and_spikes_are_glitches_and_no_pulses(bench):
    bench.edges = toggles(100_000, 102_000, 300_000, 400_000, 401_000, 600_000)
    found = counted(bench, 1)
    assert (found["count"], found["bounces"], found["glitches"]) == (1, 2, 2)
    assert "period_us" not in found


def test_a_contact_that_is_closed_at_power_up_is_no_pulse(bench):
    bench.level = 0
    assert counted(bench, 1)["count"] == 0


def test_a_storm_of_edges_overflows_nothing_and_loses_no_pulse(bench):
    bench.edges = toggles(*range(100_000, 100_000 + 1001 * 20, 20), 500_000)
    found = counted(bench, 1)
    assert (found["count"], found["glitches"]) == (1, 0)
    assert found["bounces"] > 50


def test_an_edge_without_an_interrupt_is_still_seen(bench):
    bench.run(1)
    bench.level = 0
    assert counted(bench, 1)["count"] == 1


def test_pulses_further_apart_than_the_ticks_reach_have_their_period(bench):
    bench.edges = toggles(200_000, 300_000, 1_500_200_000, 1_500_300_000)
    bench.run(1)
    for _ in range(300):
        bench.sleep_us(5_000_000)
        bench.firmware.tick()
    assert counted(bench, 1)["period_us"] == 1_500_000_000
