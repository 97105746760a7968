import time

import pytest

from agent.messages import Sample, parse_time
from agent.runtime.clock import SystemClock
from agent.runtime.held import HeldSamples
from tests.support.bodies import START_S

DAY_S = 86400


def windows(bench):
    return [(parse_time(m["start"]) - START_S, m["clock"]) for m in bench.messages("aggregate")]


@pytest.mark.parametrize("error_s", [-START_S, -DAY_S, 0])
def test_early_samples_are_retimed_when_the_clock_is_set(bench, error_s):
    bench.elapsed_s, bench.error_s, bench.synced = 400, error_s, False
    bench.start().run(300)
    assert bench.messages("aggregate") == []
    assert bench.ask("status")["meters"]["heat"]["readings"]["supply_c"] == 75
    bench.error_s, bench.synced = 0, True
    bench.run(500)
    assert windows(bench) == [(0, "synced"), (600, "synced")]
    assert [m["samples"] for m in bench.messages("aggregate")] == [20, 60]
    assert bench.flags() == []


def test_a_gateway_that_never_synchronises_delivers_and_says_so(bench):
    bench.synced = False
    bench.start().run(3000)
    assert windows(bench) == [(start, "unsynced") for start in range(0, 3000, 600)]
    assert bench.flags() == []
    bench.run(700)
    bench.synced = True
    bench.run(600)
    assert bench.flags() == [("clock", "raised"), ("clock", "cleared")]
    assert windows(bench)[-1] == (3600, "synced")


def test_without_a_time_service_nothing_waits(bench):
    bench.synced = bench.service = False
    bench.elapsed_s, bench.error_s = 590, -START_S
    bench.start().run(20)
    assert windows(bench) == [(-START_S, "unsynced")]
    assert bench.flags() == [("clock", "raised")]


def test_a_late_step_from_1970_brings_no_flood_and_loses_no_energy(bench):
    bench.error_s, bench.synced = -START_S, False
    bench.start().run(900)
    bench.error_s, bench.synced = 0, True
    bench.run(900)
    assert windows(bench) == [(-START_S, "unsynced"), (600 - START_S, "unsynced"), (600, "synced"), (1200, "synced")]
    assert sum(m["counters"]["energy_kwh"]["delta"] for m in bench.messages("aggregate")) == pytest.approx(17.9)
    assert bench.flags() == [("clock", "raised"), ("clock", "cleared")]


@pytest.mark.parametrize("step_s", [-DAY_S, -1500, -700, -30, 30, 700, 400 * DAY_S])
def test_steps_neither_stall_nor_double_synced_windows(bench, step_s):
    bench.start().run(1810)
    bench.error_s = step_s
    bench.run(3600)
    synced = [start for start, clock in windows(bench) if clock == "synced"]
    assert len(synced) == len(set(synced))
    assert 8 <= len(windows(bench)) <= 10
    assert all(m["samples"] for m in bench.messages("aggregate"))
    assert bench.flags() == []


def test_a_reboot_with_an_earlier_time_does_not_double_a_synced_window(bench):
    bench.start().run(1900)
    bench.cut_power()
    bench.error_s = -1800
    bench.start().run(1200)
    synced = [start for start, clock in windows(bench) if clock == "synced"]
    assert len(synced) == len(set(synced)) < len(windows(bench))


def test_daylight_saving_changes_no_window(bench):
    night_s = parse_time("2026-10-24T23:00:00Z") - START_S
    bench.elapsed_s = night_s
    bench.start(window_s=3600, timezone="Europe/Stockholm").run(4 * 3600, step_s=30)
    assert windows(bench) == [(night_s + 3600 * hour, "synced") for hour in range(4)]


def test_a_power_cut_while_waiting_for_the_clock_keeps_the_saved_samples(bench):
    bench.synced = False
    bench.start().run(590)
    bench.cut_power()
    bench.elapsed_s, bench.synced = 1200, True
    bench.start().run(10)
    [early] = bench.messages("aggregate")
    assert early["clock"] == "unsynced"
    assert early["samples"] >= 59 - 30


def test_held_samples_thin_out_evenly():
    held = HeldSamples(100)
    for number in range(1000):
        held.add(Sample(number, {}))
    assert [sample.time_s for sample in held.release(5)] == list(range(5, 1005, 16))


def test_a_clock_from_before_the_program_is_never_believed(monkeypatch):
    assert SystemClock(trusted=True).synchronised()
    monkeypatch.setattr(time, "time", lambda: 100.0)
    assert not SystemClock(trusted=True).synchronised()


def test_the_hour_that_ends_when_the_clock_is_set_replaces_no_true_one(bench):
    def first_hour():
        return bench.agent.outbox.store.query("SELECT hour FROM hours WHERE start_s = ?", START_S)

    bench.start(interval_s=60).run(7300, step_s=60)
    true = first_hour()
    bench.cut_power()
    bench.error_s, bench.synced, bench.service = -7200, False, False
    bench.start(interval_s=60).run(2400, step_s=60)
    bench.error_s, bench.synced = 0, True
    bench.run(60)
    assert first_hour() == true != []
