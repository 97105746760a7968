"""All sample checks together, on the simulator and on real recordings."""

import pytest

from agent.recordings.reader import read_recording
from agent.simulator.substation import JANUARY_S, Substation
from tests.support.bench import HOUR, Bench, seconds


@pytest.mark.parametrize(
    ("kind", "interval_s", "refresh_s", "hours"),
    [
        ("heat", 1, 4, 3),
        ("heat", 30, 120, 24),
        ("cooling", 30, 32, 8),
        ("electricity", 20, 1, 4),
        ("sensor", 60, 60, 24),
    ],
)
def test_a_healthy_plant_raises_nothing(kind, interval_s, refresh_s, hours):
    bench = Bench(kind, interval_s)
    bench.now = 6 * HOUR  # into the morning's hot-water draws
    assert bench.simulate(hours * HOUR, Substation(kind, refresh_s=refresh_s)).story() == []


@pytest.mark.parametrize(
    ("fault", "flag", "interval_s", "within_s"),
    [("noise", "noise:return_c", 1, 900), ("hunting", "hunting:flow_m3h", 1, HOUR), ("leak", "leak", 10, 4 * HOUR)],
)
def test_a_fault_raises_its_own_flag_and_no_other(fault, flag, interval_s, within_s):
    bench, substation = Bench(interval_s=interval_s), Substation()
    bench.now = 6 * HOUR
    bench.simulate(900, substation)
    substation.switch(fault)
    assert bench.simulate(within_s, substation).story() == [f"raised {flag}"]
    assert seconds(bench.flags()[0]["time"]) > 6 * HOUR + 900


@pytest.mark.parametrize(
    "name", ["loop-1hz-fault-free.csv", "recordings/heat-tartu-10045.csv", "recordings/heat-cbe-29.csv"]
)
def test_sound_recordings_raise_nothing_but_their_gaps(shared, name):
    recording = read_recording(shared / "data" / name)
    bench = Bench(interval_s=recording.interval_s, baseline={"enabled": False})
    for sample in recording.samples():
        bench.add(sample.time_s - JANUARY_S, sample.readings)
    assert {flag["code"] for flag in bench.flags()} <= {"no_response"}
    assert sum(aggregate["samples"] for aggregate in bench.aggregates()) == len(recording.times_s)


def test_a_steady_standby_load_in_summer_is_neither_stuck_nor_coarse():
    bench, substation = Bench(interval_s=900, baseline={"enabled": False}), Substation(seed=2)
    bench.now = 170 * 24 * HOUR
    assert bench.simulate(50 * 24 * HOUR, substation).story() == []


def test_a_power_that_freezes_while_the_flow_goes_on_is_stuck():
    bench, substation = Bench(interval_s=60), Substation()
    frozen_kw = substation.readings(JANUARY_S)["power_kw"]
    bench.simulate(24 * HOUR, substation)
    for sample in substation.samples(JANUARY_S + 24 * HOUR, JANUARY_S + 27 * HOUR, 60):
        bench.add(sample.time_s - JANUARY_S, sample.readings | {"power_kw": frozen_kw})
    assert "raised stuck:power_kw" in bench.story()
