import json
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge.settings import Section, Settings, SettingsError, load_settings
from tests.support.micropython import FIRMWARE

SENSOR = {"type": "pt1000", "pin": 26, "series_ohm": 1000}
FULL = {
    "rate_hz": 50,
    "reference_v": 3.0,
    "uart": {"id": 0, "tx_pin": 0, "baud": 57600},
    "channels": {
        "a": {**SENSOR, "calibration": {"shown": [0, 90], "true": [1, 92]}},
        "b": {"type": "ntc", "pin": 1, "series_ohm": 1e4, "r25_ohm": 1e4, "beta_k": 3950},
        "c": {"type": "current", "pin": 2, "shunt_ohm": 120, "range": [0, 16]},
        "d": {"type": "voltage", "pin": 3, "volts": [0, 3], "range": [0, 1]},
        "energy_kwh": {"type": "pulse", "pin": 4, "per_pulse": 1, "debounce_ms": 5},
    },
}


def with_channel(name="t", **keys):
    return json.dumps({"channels": {name: {**SENSOR, **keys}}})


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("{", "not valid JSON"),
        ('{"rate_hz": -}', "not valid JSON"),
        ('{"rate_hz": 025}', "not valid JSON"),
        ('{"rate_hz": NaN}', "rate_hz: must be a number"),
        ("[]", "the file must be an object"),
        (" " * 9000, "larger than 8192"),
        ('{"channels": {}}', "channels: needs 1 to 12"),
        ('{"rate_hz": 30, "channels": {}}', "rate_hz: must be one of"),
        (with_channel(serie_ohm=1), "channels.t.serie_ohm: is not a known key; valid are .*series_ohm"),
        (with_channel(series_ohm="1k"), "channels.t.series_ohm: must be a number"),
        (with_channel(pin=2.5), "whole number"),
        (with_channel(type="pt100"), "must be one of pt1000"),
        (with_channel(type="pulse"), "named one of energy_kwh"),
        (with_channel("volume_m3"), "named one of energy_kwh"),
        (with_channel("Supply\n"), r"Supply\\n: a name has"),
        (with_channel(type="current", shunt_ohm=250), "shunt_ohm: must be a number from 10 to 153"),
        (with_channel(type="voltage", volts=[0, 10]), "at the pin"),
        (with_channel(calibration={"shown": [5, 5], "true": [0, 9]}), "two different numbers"),
        (with_channel(calibration={"shown": [0, 9], "true": [9, 0]}), "would scale"),
        (json.dumps({"channels": {"a": SENSOR, "b": SENSOR}}), "26 is used twice"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_wrong_file_is_explained(tmp_path, text, problem):
    (tmp_path / "bridge.json").write_text(text)
    with pytest.raises(SettingsError, match=f"bridge.json: .*{problem}"):
        load_settings(str(tmp_path / "bridge.json"))


def test_a_file_from_windows_with_every_key_loads(tmp_path):
    (tmp_path / "bridge.json").write_text(json.dumps(FULL, indent=1), encoding="utf-8-sig", newline="\r\n")
    loaded = load_settings(str(tmp_path / "bridge.json"))
    assert (loaded.rate_hz, loaded.uart) == (50, (0, 0, 57600))
    assert (list(loaded.analogs), list(loaded.pulses)) == (list("abcd"), ["energy_kwh"])


@settings(max_examples=150)
@given(st.data(), st.none() | st.floats() | st.integers() | st.text(max_size=3) | st.lists(st.floats(), max_size=3))
def test_any_value_is_taken_or_refused_by_its_key(data, value):
    root = json.loads(json.dumps(FULL))
    section = data.draw(st.sampled_from([root, root["uart"], *root["channels"].values()]))
    section[data.draw(st.sampled_from(sorted(section)))] = value
    try:
        assert len(Settings(Section(root)).analogs) == 4
    except SettingsError as error:
        assert str(error).startswith(tuple(FULL))


def test_the_command_prints_the_example_and_refuses_a_missing_file(tmp_path):
    command = [sys.executable, "-m", "firmware_bridge"]
    assert subprocess.check_output([*command, "--example"]) == (FIRMWARE / "example.json").read_bytes()
    refused = subprocess.run([*command, tmp_path / "none.json"], capture_output=True, text=True)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "cannot read the file" in refused.stderr
