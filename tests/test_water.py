import pytest

from agent import water


@pytest.mark.parametrize(
    ("celsius", "density", "capacity"), [(4, 1000.0, 4.207), (25, 997.0, 4.182), (75, 974.8, 4.193)]
)
def test_properties_between_the_table_rows(celsius, density, capacity):
    assert water.density_kg_m3(celsius) == pytest.approx(density, rel=1e-3)
    assert water.heat_capacity_kj_kg_k(celsius) == pytest.approx(capacity, rel=1e-3)


def test_power_agrees_with_the_enthalpy_of_water():
    enthalpy_kj_kg = 335.0 - 167.5  # at 80 and 40 °C
    assert water.power_kw(3.6, 80, 40) == pytest.approx(0.9922 * enthalpy_kj_kg, rel=1e-3)
    assert water.power_kw(3.6, 6, 12) < 0


def test_a_broken_sensor_gets_the_table_ends():
    assert water.density_kg_m3(-300) == water.density_kg_m3(0)
    assert water.density_kg_m3(900) == water.density_kg_m3(150)
