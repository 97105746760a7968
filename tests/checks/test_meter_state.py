"""no_response, meter_error and meter_changed."""

from agent.simulator.substation import JANUARY_S
from tests.support.bench import HOUR, Bench, seconds

WARM = {"supply_c": 80.0}


def test_silence_is_flagged_when_due_in_the_words_of_the_bus():
    bench = Bench(interval_s=1).run(10, WARM)
    bench.monitor.miss(JANUARY_S + 10, "permission denied", "Join the dialout group")
    bench.monitor.advance(JANUARY_S + 28)
    assert not bench.flags()
    bench.monitor.advance(JANUARY_S + 100)
    (flag,) = bench.flags()
    assert (seconds(flag["time"]), seconds(flag["since"]), flag["advice"]) == (29, 9, "Join the dialout group")
    assert "permission denied" in flag["message"]


def test_a_meter_that_answers_now_and_then_is_one_episode():
    bench = Bench(interval_s=1).run(10, WARM)
    for at in range(100, 1000, 100):
        bench.add(at, WARM)
    assert bench.story() == ["raised no_response"]
    assert bench.run(10, WARM).story() == ["raised no_response", "cleared no_response"]
    bench.monitor.advance(JANUARY_S + bench.now + 20)
    assert bench.story()[2:] == ["raised no_response"]


def test_a_slow_meter_may_miss_two_polls():
    bench = Bench(interval_s=HOUR)
    for hour in (0, 3, 4):
        bench.add(hour * HOUR, WARM)
    assert not bench.flags()


def test_a_reported_fault_must_persist():
    bench = Bench().run(10, WARM, errors=("low battery",)).run(60, WARM)
    assert not bench.flags()
    assert bench.run(60, WARM, errors=("low battery",)).run(60, WARM).story() == [
        "raised meter_error",
        "cleared meter_error",
    ]
    assert "low battery" in bench.flags()[0]["message"]


def test_an_invalid_value_names_its_channel():
    bench = Bench().run(60, WARM, invalid={"return_c": "sensor open"}).run(60, WARM | {"return_c": 40.0})
    assert bench.story() == ["raised meter_error:return_c", "cleared meter_error:return_c"]


def test_a_new_serial_number_is_an_episode_and_a_missing_one_is_not():
    bench = Bench(interval_s=600).run(HOUR, WARM, serial="1").run(600, WARM).run(600, WARM, serial="1")
    assert not bench.flags()
    assert bench.run(2 * HOUR, WARM, serial="2").story() == ["raised meter_changed", "cleared meter_changed"]
    assert [aggregate["serial"] for aggregate in bench.aggregates()][:2] == ["1", "2"]
