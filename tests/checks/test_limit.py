import pytest

from tests.support.bench import HOUR, Bench, seconds

LIMITS = {"supply_c": {"max": 120}}
EPISODE = ["raised limit:supply_c", "cleared limit:supply_c"]


@pytest.mark.parametrize(("interval_s", "within_s"), [(0.01, 5.1), (1, 5), (10, 20), (60, 60), (HOUR, 0)])
def test_a_broken_limit_is_flagged_promptly(interval_s, within_s):
    bench = Bench(interval_s=interval_s, limits=LIMITS).run(within_s + interval_s, {"supply_c": 131.2})
    (flag,) = bench.flags()
    assert seconds(flag["time"]) <= within_s
    assert (flag["severity"], flag["value"], flag["limit"], flag["score"]) == ("alarm", 131.2, 120, 11.2)
    assert flag["message"] == "Supply temperature 131.2 °C is above 120 °C"


@pytest.mark.parametrize("interval_s", [1, 60])
def test_single_wild_values_are_not(interval_s):
    bench = Bench(interval_s=interval_s)
    assert not bench.run(100 * interval_s, lambda at: {"supply_c": 80 if at / interval_s % 10 else 900}).flags("limit")


def test_hovering_at_the_limit_is_one_episode():
    bench = Bench(limits=LIMITS).run(HOUR, lambda at: {"supply_c": 120.5 if at % 600 < 300 else 119.5})
    assert bench.story("limit") == EPISODE[:1]
    assert bench.run(HOUR, {"supply_c": 119.5}).story("limit") == EPISODE


@pytest.mark.parametrize(
    ("kind", "channel", "sound", "broken"),
    [
        ("heat", "return_c", 40, -20),
        ("heat", "flow_m3h", 0, -1.5),
        ("cooling", "supply_c", 6, -3),
        ("sensor", "outdoor_c", -35, 85),
        ("electricity", "voltage_l2_v", 231, 0),
        ("electricity", "voltage_l1_v", 121, 140),
        ("electricity", "frequency_hz", 60, 58),
        ("electricity", "power_factor", -0.9, 32.77),
    ],
)
def test_defaults(kind, channel, sound, broken):
    bench = Bench(kind).run(60, {channel: sound})
    assert not bench.flags()
    bench.restart(60)
    assert bench.run(60, {channel: broken}).story() == [f"raised limit:{channel}"]


def test_an_unused_phase_medium_voltage_and_export_are_sound():
    readings = {"voltage_l1_v": 10_500, "voltage_l3_v": 0, "power_kw": -300}
    assert not Bench("electricity", contract_kw=100).run(1200, readings).flags()


def test_the_contract_allows_short_peaks_and_escalates():
    bench = Bench(contract_kw=100).run(600, {"power_kw": 150}).run(900, {"power_kw": 90})
    assert not bench.flags("limit")
    bench.run(1000, {"power_kw": 150}).run(30, {"power_kw": 500})
    assert [(flag["state"], flag["severity"]) for flag in bench.flags("limit")] == [
        ("raised", "warning"),
        ("updated", "alarm"),
    ]


def phases(l1, l2, l3):
    return {"voltage_l1_v": l1, "voltage_l2_v": l2, "voltage_l3_v": l3}


@pytest.mark.parametrize(
    ("readings", "channel"),
    [
        (phases(200, 231, 229), "voltage_l1_v"),
        (phases(231, 229, 260), "voltage_l3_v"),
        ({"frequency_hz": 48.5}, "frequency_hz"),
    ],
)
def test_a_grid_fault_from_the_first_reading(readings, channel):
    assert Bench("electricity").run(60, readings).story() == [f"raised limit:{channel}"]


def test_the_high_leg_of_a_delta_is_sound():
    assert not Bench("electricity").run(60, phases(120, 208, 121)).flags()


def test_mending_a_phase_first_seen_at_half_its_voltage_is_no_fault():
    bench = Bench("electricity").run(60, phases(231, 118, 229)).run(60, phases(231, 230, 229))
    assert not bench.flags()
    assert bench.run(60, phases(231, 118, 229)).story() == ["raised limit:voltage_l2_v"]


def test_a_voltage_that_wanders_around_its_limit_is_one_episode():
    bench = Bench("electricity").run(60, phases(231, 230, 229))
    bench.run(HOUR, lambda at: phases(254 if at % 600 < 300 else 250, 230, 229))
    assert bench.story() == ["raised limit:voltage_l1_v"]
