import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.channels import CHANNELS, KINDS
from agent.messages import Stream
from agent.simulator.substation import JANUARY_S
from tests.support.bench import HOUR, Bench, Heat, meter_config, seconds
from tests.support.schemas import validate

HOT, WARM = {"supply_c": 155.0}, {"supply_c": 80.0}
RAISED, CLEARED = "raised limit:supply_c", "cleared limit:supply_c"


def starts(bench):
    return [seconds(aggregate["start"]) for aggregate in bench.aggregates()]


def test_a_restart_within_the_window_changes_no_figure():
    whole, heat = Bench().run(HOUR, Heat()), Heat()
    broken = Bench().run(1800, heat)
    broken.restart(1800)
    (resumed,), (expected,) = broken.run(1800, heat).aggregates(), whole.aggregates()
    for channel, figures in expected["gauges"].items():
        assert resumed["gauges"][channel] == figures | {"entropy": pytest.approx(figures["entropy"], abs=0.05)}
    assert (resumed["counters"], resumed["samples"]) == (expected["counters"], 360)


def test_downtime_makes_no_windows_and_no_flags_and_keeps_those_that_are_up():
    bench = Bench().run(60, HOT)
    bench.restart(5 * HOUR)
    bench.run(60, HOT).run(120, WARM)
    assert (starts(bench), bench.story()) == ([0, 5 * HOUR], [RAISED, CLEARED])


def test_another_window_length_closes_the_saved_window():
    bench = Bench().run(600, WARM)
    bench.restart(610, window_s=60)
    assert [(a["seconds"], a["samples"]) for a in bench.run(50, WARM).aggregates()] == [(HOUR, 60), (60, 5)]


def test_a_state_with_missing_and_unknown_keys_loads():
    state = Bench().run(600, Heat()).monitor.state()
    for key in state:
        bench = Bench()
        bench.monitor.restore({name: part for name, part in state.items() if name != key} | {"newer": 1})
        bench.now = 600
        assert bench.run(60, Heat()).aggregates()[-1]["samples"] in (6, 66)


@pytest.mark.parametrize(("to", "windows"), [(900, [0]), (10**9 * 0.9, [0, 900_000_000]), (-86400, [0, -86400])])
def test_a_clock_step_is_no_elapsed_time(to, windows):
    bench = Bench().run(600, lambda at: {"power_kw": 10.0, "energy_kwh": 100 + at // 100})
    bench.monitor.clock_stepped(JANUARY_S + 600, JANUARY_S + to)
    bench.now = to
    bench.run(600, {"power_kw": 20.0, "energy_kwh": 107})
    assert (starts(bench), bench.story()) == (windows, [])
    counters = [aggregate["counters"]["energy_kwh"] for aggregate in bench.aggregates()]
    assert sum(counter["delta"] for counter in counters) == 7
    assert all(counter["from"] <= counter["to"] for counter in counters)


def test_a_small_step_back_doubles_no_window():
    bench = Bench(window_s=60).run(70, WARM)
    bench.monitor.clock_stepped(JANUARY_S + 65, JANUARY_S + 50)
    bench.now = 55
    assert starts(bench.run(120, WARM)) == [0, 60, 120]


def test_windows_close_without_samples_and_list_their_flags():
    bench = Bench(window_s=60)
    monitor = bench.monitor
    monitor.start(JANUARY_S)
    deadlines = []
    for _ in range(3):
        deadlines.append(monitor.next_deadline_s() - JANUARY_S)
        monitor.advance(monitor.next_deadline_s())
    assert deadlines == [35, 60, 120]
    assert [(a["samples"], a["gauges"], a["flags"]) for a in bench.sent("aggregate")] == [(0, {}, ["no_response"])] * 2


def test_a_flag_is_listed_in_the_windows_in_which_it_was_up():
    bench = Bench(window_s=300).run(400, WARM).run(60, HOT).run(440, WARM)
    assert [aggregate["flags"] for aggregate in bench.aggregates()] == [[], ["limit:supply_c"], []]


def test_ack_updates_once_and_clears_nothing():
    bench = Bench().run(60, HOT)
    assert bench.monitor.ack(JANUARY_S + 60, "stuck") == 0
    assert [bench.monitor.ack(JANUARY_S + 60, "limit", note="on my way") for _ in range(2)] == [1, 1]
    assert bench.run(60, HOT).story() == [RAISED, "updated limit:supply_c"]
    (flag,) = bench.monitor.view()["flags"]
    assert (flag["acknowledged"], flag["note"], seconds(flag["raised"])) == (True, "on my way", 20)


def test_maintenance_raises_nothing_until_it_ends():
    bench = Bench(window_s=300).run(300, WARM)
    bench.monitor.set_maintenance(JANUARY_S + 300, JANUARY_S + 900)
    bench.restart(400)
    bench.now = 600  # the meter is unplugged for a while
    assert bench.run(300, HOT).story() == []
    assert bench.run(300, HOT).story() == [RAISED]
    assert [aggregate.get("maintenance") for aggregate in bench.aggregates()] == [None, True, True, None]
    assert bench.monitor.hours[0].maintenance
    assert bench.monitor.view()["maintenance_until"] is None


def test_a_repair_clears_its_flag_during_maintenance():
    bench = Bench().run(60, HOT)
    bench.monitor.set_maintenance(JANUARY_S + 60, JANUARY_S + HOUR)
    assert bench.run(120, WARM).story() == [RAISED, CLEARED]


@pytest.mark.parametrize(
    "detector",
    [
        {"checks": {"limit": False}},
        {"checks": {"limit": {"ignore": ["supply_c"]}}},
        {"limits": {"supply_c": {"max": 180}}},
    ],
)
def test_new_settings_clear_what_they_no_longer_mind(detector):
    bench = Bench().run(60, HOT)
    bench.monitor.reconfigure(JANUARY_S + 60, meter_config(**detector))
    assert bench.run(120, HOT).story() == [RAISED, CLEARED]


def test_a_flag_does_not_outlive_its_channel():
    bench = Bench(interval_s=HOUR).run(HOUR, HOT).run(6 * 24 * HOUR, {"power_kw": 0.0})
    assert bench.story() == [RAISED]
    assert bench.run(2 * 24 * HOUR, {"power_kw": 0.0}).story() == [RAISED, CLEARED]


def test_the_sites_outdoor_temperature_stands_in_for_a_flagged_sensor():
    bench = Bench(interval_s=600)
    bench.monitor.set_outdoor(JANUARY_S, 3.0)
    assert bench.run(HOUR, {"outdoor_c": 5.0}).monitor.outdoor_reading() == 5
    assert bench.run(4 * HOUR + 600, {"outdoor_c": 99.0}).monitor.outdoor_reading() is None
    assert [hour.means.get("outdoor_c") for hour in bench.monitor.hours] == [5, 3, 3, None, None]


values = st.sampled_from([0, 0.0, 1.0, -1.0, 40.0, 1e-300, 1e19]) | st.floats()
steps = st.tuples(
    st.sampled_from([0, 0.01, 1, 10, 700, HOUR]),
    st.integers(1, 6),
    st.dictionaries(st.sampled_from(list(CHANNELS)), values),
)


@settings(max_examples=40)
@given(st.sampled_from(KINDS), st.sampled_from([0.01, 10, HOUR]), st.lists(steps, max_size=8))
def test_any_readings_give_valid_messages_and_whole_episodes(kind, interval_s, steps):
    bench, at = Bench(kind, interval_s), 0
    for span_s, repeats, readings in steps:
        for _ in range(repeats):
            at += span_s
            bench.add(at, readings)
    bench.restart(at)
    bench.aggregates()
    stream, up = Stream("gw", "5f0c2a9e"), set()
    for body in bench.monitor.pending:
        validate(stream.stamp(body))
    for state, name in map(str.split, bench.story()):
        assert (name in up) == (state != "raised")
        (up.discard if state == "cleared" else up.add)(name)
