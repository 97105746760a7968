import pytest

from agent.buses.modbus.plausible import judge

HEAT = {"power_kw": 41.2, "flow_m3h": 1.25, "supply_c": 75.3, "return_c": 46.6, "energy_kwh": 37351}
COOLING = {"power_kw": -70, "flow_m3h": 10, "supply_c": 6, "return_c": 12}
MAINS = {"power_kw": 6.2, "power_factor": 0.9, "frequency_hz": 50}
MAINS |= {f"voltage_l{phase}_v": 230 for phase in (1, 2, 3)} | {f"current_l{phase}_a": 10 for phase in (1, 2, 3)}


@pytest.mark.parametrize(
    ("kind", "readings", "cross_checks"),
    [
        ("heat", HEAT, 1),
        ("heat", {**HEAT, "delta_t_k": 28.7}, 2),
        ("heat", {**HEAT, "power_kw": 0, "flow_m3h": 0, "supply_c": 30}, 0),
        ("heat", {**HEAT, "power_kw": 2, "return_c": 75}, 0),
        ("cooling", COOLING, 1),
        ("heat-cooling", COOLING, 1),
        ("electricity", MAINS, 1),
        ("electricity", {**MAINS, "power_kw": -6.2}, 1),
        ("electricity", {"power_kw": 6, "voltage_l1_v": 230, "current_l1_a": 0}, 0),
        ("sensor", {"outdoor_c": -12, "pressure_pa": 1e12}, 0),
    ],
)
def test_real_readings_pass(kind, readings, cross_checks):
    verdict = judge(kind, readings)
    assert (verdict.problems, len(verdict.confirmed), verdict.advice) == ((), cross_checks, "")


@pytest.mark.parametrize(
    ("kind", "readings", "words"),
    [
        ("heat", {}, "no valid reading"),
        ("heat", {**HEAT, "power_kw": 41200}, "from flow × cooling"),
        ("heat", {**HEAT, "power_kw": 41.2 * 3.6}, "from flow × cooling"),
        ("heat", {**HEAT, "flow_m3h": 1250}, "from flow × cooling"),
        ("heat", {**HEAT, "return_c": 75}, "from flow × cooling"),
        ("heat", {**HEAT, "supply_c": 2.4e-41}, "Supply temperature 2.4e-41 °C is not a possible"),
        ("heat", {**HEAT, "energy_kwh": -5}, "Energy -5 kWh"),
        ("heat", {**HEAT, "delta_t_k": 2.87}, "from supply and return"),
        ("heat", {"supply_c": 0, "return_c": 0}, "exactly 0"),
        ("heat", COOLING, "warmer than the supply"),
        ("cooling", HEAT, "colder than the supply"),
        ("electricity", {**MAINS, "power_kw": 6200}, "voltage × current"),
        ("electricity", {**MAINS, "power_kw": 0.0062}, "voltage × current"),
        ("electricity", {**MAINS, "frequency_hz": 5}, "Frequency 5 Hz"),
        ("electricity", {"voltage_l1_v": 2.3}, "mains voltage"),
    ],
)
def test_wrong_units_and_word_orders_fail(kind, readings, words):
    verdict = judge(kind, readings)
    assert not verdict.ok and words in verdict.problems[0] and verdict.advice


def test_an_idle_heat_meter_may_show_a_negative_difference_as_zero():
    idle = {"power_kw": 0, "flow_m3h": 0, "supply_c": 25, "return_c": 32, "delta_t_k": 0}
    assert judge("heat", idle).ok
    assert not judge("heat", idle | {"supply_c": 70}).ok
