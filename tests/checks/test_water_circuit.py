"""inverted, balance, leak, and the counter that stands still."""

import pytest

from agent.simulator.substation import JANUARY_S
from tests.support.bench import HOUR, Bench, Heat

INTERVALS = [30, HOUR]


def episode(name):
    return [f"raised {name}", f"cleared {name}"]


def swapped(source, **changes):
    def readings(at):
        sound = source(at)
        return sound | {"supply_c": sound["return_c"], "return_c": sound["supply_c"]} | changes

    return readings


@pytest.mark.parametrize("interval_s", INTERVALS)
@pytest.mark.parametrize(("kind", "supply_c", "cooling_k"), [("heat", 80, 35), ("heat", 50, 1.5), ("cooling", 6, -8)])
def test_swapped_sensors_are_one_flag(interval_s, kind, supply_c, cooling_k):
    plant = Heat(20, supply_c, cooling_k)
    bench = Bench(kind, interval_s).run(2 * HOUR, plant).run(3 * HOUR, swapped(plant)).run(4 * HOUR, plant)
    assert bench.story() == episode("inverted")


def test_swapped_sensors_show_by_flow_when_the_meter_gives_no_power():
    assert Bench().run(900, swapped(Heat(), power_kw=0.0)).story() == ["raised inverted"]


@pytest.mark.parametrize(
    "readings",
    [
        pytest.param({"flow_m3h": 0.0, "power_kw": 0.0, "supply_c": 30.0, "return_c": 55.0}, id="shut off"),
        pytest.param({"flow_m3h": 60.0, "power_kw": 0.0, "supply_c": 26.0, "return_c": 29.0}, id="summer loop"),
        pytest.param({"flow_m3h": 60.0, "power_kw": 5.0, "supply_c": 50.0, "return_c": 51.0}, id="whole degrees"),
    ],
)
def test_a_warm_return_need_not_be_a_fault(readings):
    assert not Bench(interval_s=600).run(8 * HOUR, readings).flags()


@pytest.mark.parametrize(("interval_s", "hours"), [(30, 2), (HOUR, 75)])
@pytest.mark.parametrize(("gains", "channel"), [((0.6, 0.6), "power_kw"), ((1, 10), "energy_kwh")])
def test_a_wrong_scale_breaks_the_balance(interval_s, hours, gains, channel):
    heat = Heat()
    bench = Bench(interval_s=interval_s, baseline={"enabled": False}).run(2 * HOUR, heat)
    heat.power_gain, heat.energy_gain = gains
    bench.run(hours * HOUR, heat)
    heat.power_gain = heat.energy_gain = 1
    assert bench.run(hours * HOUR, heat).story("balance") == episode(f"balance:{channel}")


def test_glycol_does_not():
    heat = Heat()
    heat.power_gain = heat.energy_gain = 0.88
    assert not Bench(interval_s=30).run(4 * HOUR, heat).flags()


@pytest.mark.parametrize(("unread", "channel"), [(None, "power_kw"), ("flow_m3h", "energy_kwh")])
def test_a_gross_contradiction_needs_few_hourly_samples(unread, channel):
    heat = Heat()

    def readings(at):
        return {name: value for name, value in heat(at).items() if name != unread}

    bench = Bench(interval_s=HOUR).run(30 * HOUR, readings)
    heat.power_gain = 6
    assert bench.run(3 * HOUR, readings).story() == [f"raised balance:{channel}"]


def test_a_wrong_power_is_one_flag_though_it_contradicts_the_counter_too():
    heat = Heat()
    bench = Bench(interval_s=30).run(HOUR, heat)
    heat.power_gain = 0.1
    bench.run(4 * HOUR, heat)
    heat.power_gain = 1
    assert bench.run(2 * HOUR, heat).story() == episode("balance:power_kw")


def test_a_frozen_flow_is_no_second_fault_of_balance():
    heat = Heat()
    bench = Bench(interval_s=60).run(6 * HOUR, heat)
    frozen = {"flow_m3h": heat(bench.now)["flow_m3h"]}
    assert bench.run(10 * HOUR, lambda at: heat(at) | frozen).story() == ["raised stuck:flow_m3h"]


def test_a_counter_that_catches_up_is_no_second_fault_of_balance():
    heat = Heat()
    bench = Bench(interval_s=60).run(HOUR + 600, heat)
    still = {"energy_kwh": heat(bench.now)["energy_kwh"]}
    bench.run(2 * HOUR, lambda at: heat(at) | still).run(3 * HOUR, heat)
    assert bench.story() == episode("counter:energy_kwh")


def test_a_bypass_that_keeps_the_pipe_warm_is_no_leak():
    bench = Bench(interval_s=600).run(HOUR, Heat(flow_m3h=0.2))
    assert not bench.run(8 * HOUR, Heat(flow_m3h=0.02, cooling_k=1.5)).flags("leak")


@pytest.mark.parametrize("power_kw", [0.6, 1.0])
def test_a_standby_load_of_one_last_digit_is_in_balance(power_kw):
    readings = {"power_kw": power_kw, "flow_m3h": 0.01, "supply_c": 82.15, "return_c": 41.03}
    assert not Bench(interval_s=60).run(2 * HOUR, readings).flags()


@pytest.mark.parametrize("interval_s", INTERVALS)
def test_a_counter_that_stands_under_load(interval_s):
    heat = Heat()
    bench = Bench(interval_s=interval_s).run(2 * HOUR, heat)
    heat.energy_gain = 0
    bench.run(5 * HOUR, heat)
    heat.energy_gain = 1
    assert bench.run(3 * HOUR, heat).story("counter") == episode("counter:energy_kwh")


@pytest.mark.parametrize("step_kwh", [1000, 1000 / 3.6])
def test_a_coarse_counter_may_stand_for_a_day(step_kwh):
    heat = Heat(flow_m3h=0.5)

    def coarse(at):
        readings = heat(at)
        return readings | {"energy_kwh": readings["energy_kwh"] // step_kwh * step_kwh}

    assert not Bench(interval_s=600).run(72 * HOUR, coarse).flags()


@pytest.mark.parametrize("interval_s", INTERVALS)
@pytest.mark.parametrize("history_h", [0, 3])
def test_a_leak_is_flagged_within_six_hours(interval_s, history_h):
    heat = Heat()
    bench = Bench(interval_s=interval_s).run(history_h * HOUR, heat)
    heat.cooling_k, heat.flow_m3h = 1.2, 0.4
    assert bench.run(6 * HOUR, heat).story("leak") == ["raised leak"]
    heat.cooling_k = 35
    assert bench.run(3 * HOUR, heat).story("leak") == episode("leak")


def test_a_pumped_loop_is_no_leak():
    loop = Heat(60, 70, 3)
    bench = Bench(interval_s=600).run(30 * HOUR, loop)
    loop.cooling_k = 0.4
    assert not bench.run(12 * HOUR, loop).flags()


def test_a_heated_return_in_a_pumped_loop_stays_a_note_across_a_restart():
    loop = Heat(60, 50, 3)
    bench = Bench(interval_s=120).run(7 * HOUR, loop)
    loop.cooling_k = -3
    bench.run(1.5 * HOUR, loop)
    bench.restart(bench.now)
    assert [(flag["state"], flag["severity"]) for flag in bench.run(600, loop).flags("inverted")] == [
        ("raised", "info")
    ]


def test_a_leak_is_not_shown_as_being_confirmed_once_it_cannot_be_judged():
    heat = Heat(flow_m3h=0.4, cooling_k=1.2)
    bench = Bench(interval_s=600).run(HOUR, heat)
    assert [fault["code"] for fault in bench.monitor.panel.confirming()] == ["leak"]
    bench.run(600, lambda at: heat(at) | {"return_c": -50.0})
    assert bench.monitor.panel.confirming() == []


def test_relearning_accepts_a_much_lower_supply_temperature():
    heat = Heat()
    bench = Bench(interval_s=600).run(30 * HOUR, heat)
    heat.supply_c, heat.cooling_k = 40, 10
    assert bench.run(HOUR, heat).story() == ["raised outlier:supply_c"]
    bench.monitor.relearn(JANUARY_S + bench.now)
    assert bench.run(3 * HOUR, heat).story("outlier") == episode("outlier:supply_c")


@pytest.mark.parametrize("times", [1, 2])
def test_undoing_a_relearn_brings_the_cold_supply_back(times):
    heat = Heat()
    bench = Bench(interval_s=600).run(30 * HOUR, heat)
    heat.supply_c, heat.cooling_k = 40, 10
    bench.run(HOUR, heat)
    for _ in range(times):
        bench.monitor.relearn(JANUARY_S + bench.now)
        bench.run(600, heat)
    assert bench.monitor.panel.undo_relearn(JANUARY_S + bench.now)
    assert bench.run(3 * HOUR, heat).story("outlier") == [*episode("outlier:supply_c"), "raised outlier:supply_c"]
