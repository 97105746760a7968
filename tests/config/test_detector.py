import pytest

from agent.config.detector import DEFAULT_CHECKS, Limit, read_detector
from agent.config.table import Table
from agent.monitor.panel import CHECKS


def read(**data):
    table = Table(data)
    return read_detector(table, "heat"), table.problems


def test_every_check_has_settings():
    assert {check.code for check in CHECKS} == set(DEFAULT_CHECKS)


def test_settings_lie_over_the_defaults():
    detector, problems = read(
        limits={"supply_c": {"max": 120}, "pressure_bar": {"min": 1}, "supply2_c": {"max": 70}},
        checks={"stuck": False, "leak": {"cooling_k": 5, "severity": "alarm"}},
    )
    assert not problems
    assert detector.limits == {"supply_c": Limit(None, 120), "pressure_bar": Limit(1), "supply2_c": Limit(None, 70)}
    assert not detector.checks["stuck"].enabled
    assert detector.checks["leak"] == DEFAULT_CHECKS["leak"]._replace(threshold=5, severity="alarm")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"limits": {"suply_c": {"max": 1}}}, "did you mean 'supply_c'"),
        ({"limits": {"supply": {"max": 1}}}, "did you mean 'supply_c'"),
        ({"limits": {"supply_c": {"maxi": 1}}}, "did you mean 'max'"),
        ({"limits": {"supply_c": 120}}, "must be a table"),
        ({"limits": {"supply_c": {"min": 9, "max": 1}}}, "must be below max"),
        ({"limits": {"supply_c": {"max": float("nan")}}}, "must be between"),
        ({"limits": {"energy_kwh": {"max": 1}}}, "is a counter"),
        ({"limits": {f"x{n}": {} for n in range(201)}}, "up to 200"),
        ({"checks": {"stuk": False}}, "did you mean 'stuck'"),
        ({"checks": {"stuck": "off"}}, "true, false or a table"),
        ({"checks": {"stuck": {"ignore": ["retrun_c"]}}}, "did you mean 'return_c'"),
        ({"checks": {"stuck": {"ignore": [float("nan")]}}}, "each in quotes"),
        ({"checks": {"drift": {"raise_s": 5}}}, "not a known key"),
        ({"contract_kw": 0}, "must be between"),
    ],
)
def test_mistakes_are_named(data, words):
    (problem,) = read(**data)[1]
    assert words in problem
