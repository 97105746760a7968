import pytest

from agent.config import ConfigError
from tests.support.mbus import meter_configs


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "address: is missing"),
        ({"address": 1, "secondary": "12345678"}, "either"),
        ({"address": 253}, "between 0 and 250"),
        ({"address": 12345678}, "goes in secondary"),
        ({"secondary": 12345678}, "in quotes"),
        ({"secondary": "1234567"}, "8 digits"),
        ({"address": 1, "baud": 2401}, "one of 300"),
        ({"address": 1, "application_reset": 0x90}, "factory modes"),
        ({"address": 254, "application_reset": True}, "every meter"),
        ({"address": 1, "wake_up": {"second": 2}}, "did you mean 'seconds'"),
        ({"address": 1, "reads_per_day": 24}, "interval_s = 3600"),
        ({"address": 1, "records": {"cooling_energy": "841006"}}, "did you mean 'cooling_energy_kwh'"),
        ({"address": 1, "records": {"energy_kwh": "tariff 1"}}, "as `decode` names it"),
        ({"address": 1, "records": {"energy_kwh": [841006]}}, "as `decode` names it"),
        ({"address": 1, "records": {"energy_kwh": ["841006", "841006"]}}, "as `decode` names it"),
    ],
)
def test_a_wrong_key_is_explained(keys, words):
    with pytest.raises(ConfigError, match=words) as caught:
        meter_configs("/dev/ttyUSB0", keys)
    assert len(caught.value.problems) == 1
