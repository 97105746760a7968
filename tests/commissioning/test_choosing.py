import io
import tomllib

import pytest

from agent.buses.modbus.matching import Match
from agent.buses.modbus.scan import Device
from agent.commissioning.choosing import choose, narrowed
from agent.commissioning.config_text import config_text
from agent.commissioning.modbus_settings import describe_devices
from agent.commissioning.questions import Questions
from agent.config.profile import Link, load_profile


def found(*matches):
    return describe_devices([Device("/dev/ttyUSB0", "modbus-rtu", 1, Link(), matches)])[0]


def match(name, score=5, word_order="high_first"):
    profile = load_profile(name)._replace(word_order="high_first", word_order_confirmed=False)
    return Match(profile, word_order, "heat", {"energy_kwh": 1}, None, score, {"energy_kwh": 65536})


OPEN_ORDER = found(match("landis-gyr-uh50", word_order=None))
TIE = found(match("eastron-sdm630"), match("eastron-sdm120"))


def written(device, interactive=False):
    text = config_text({}, choose([device], Questions(interactive)))
    return tomllib.loads(text).get("meter", [{}])[0], text


@pytest.mark.parametrize("device", [OPEN_ORDER, TIE])
def test_a_script_gets_no_guess_but_each_choice_as_a_comment(device):
    table, text = written(device)
    assert not table
    assert text.count("# [[meter]]") == 2


def test_the_installer_settles_the_word_order_from_the_display(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("3\n2\n\n"))
    assert written(OPEN_ORDER, interactive=True)[0]["word_order"] == "low_first"
    assert "65536 kWh" in capsys.readouterr().err


def test_flags_settle_only_what_they_speak_of():
    assert written(narrowed(OPEN_ORDER, [], "low_first"))[0]["word_order"] == "low_first"
    assert written(narrowed(TIE, ["eastron-sdm120"], None))[0]["profile"] == "eastron-sdm120"
    assert not written(narrowed(OPEN_ORDER, ["landis-gyr-uh50"], None))[0]
    assert not written(narrowed(TIE, ["landis-gyr-uh50"], "high_first"))[0]


def test_the_best_profile_is_taken_unless_another_is_named():
    device = found(match("eastron-sdm630", score=9), match("eastron-sdm120"))
    assert written(device)[0]["profile"] == "eastron-sdm630"
    assert written(narrowed(device, ["eastron-sdm120"], None))[0]["profile"] == "eastron-sdm120"


def test_meters_that_look_alike_get_different_names():
    device = found(match("landis-gyr-uh50"))
    assert [entry.id for entry in choose([device] * 3, Questions(False))] == ["heat-1", "heat-1-2", "heat-1-3"]
