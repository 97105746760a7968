"""Real meters' telegrams, against readings on which independent decoders agree."""

import json

import pytest

from agent.buses.mbus.readings import pick
from agent.buses.mbus.status import faults
from agent.buses.mbus.telegram import decode
from agent.cli import main


@pytest.fixture(scope="module")
def corpus(shared):
    rows = map(json.loads, (shared / "data/mbus/telegrams.jsonl").read_text().splitlines())
    return {row["name"].split("/")[1]: row for row in rows}


@pytest.fixture
def telegram(corpus):
    return lambda name: decode(bytes.fromhex(corpus[name]["hex"]))


def test_every_telegram_gives_exactly_its_readings(corpus, capsys):
    assert len(corpus) >= 68
    for name, row in corpus.items():
        assert main(["decode", row["hex"], "--json"]) == 0, name
        result = json.loads(capsys.readouterr().out)
        readings = {channel: value for channel, value in result["readings"].items() if channel not in row["ambiguous"]}
        assert readings == pytest.approx(row["expect"], rel=1e-9), name
        identity = [result[key] for key in ("id", "manufacturer", "medium", "status", "more_records_follow")]
        assert identity == [row[key] for key in ("id", "manufacturer", "medium_code", "status", "more_records_follow")]
        assert main(["decode", row["hex"]]) == 0
        assert row["id"] in capsys.readouterr().out


def test_a_heat_meter_loses_nothing_but_placeholders(corpus, telegram):
    for name, row in corpus.items():
        readings = pick([telegram(name)], "heat").readings
        assert {key: readings[key] for key in readings.keys() - set(row["ambiguous"])} == pytest.approx(row["expect"])


@pytest.mark.parametrize("name", ["svm_f22_telegram1", "metrona_pollutherm", "sontex_supercal_531_telegram1"])
def test_unmarked_placeholders_are_left_out_with_the_reason(telegram, name):
    picked = pick([telegram(name)], "heat")
    assert "supply_c" not in picked.readings
    assert "placeholder" in picked.invalid["supply_c"]
    assert "energy_kwh" in picked.readings


@pytest.mark.parametrize(
    ("name", "kind", "extra"),
    [
        ("EDC", "heat-cooling", {"cooling_energy_kwh": 465}),
        ("THI_cma10", "sensor", {"outdoor_c": 22.62}),
        ("nzr_dhz_5_63", "electricity", {"voltage_l1_v": 237.2, "current_l1_a": 0}),
        ("FIN-Finder-7E.23.8.230.0020", "electricity", {"voltage_l1_v": 230, "current_l1_a": 0.6}),
        (
            "EMU_EMU-Professional-375-M-Bus",
            "electricity",
            {"voltage_l1_v": 225.7, "voltage_l2_v": 0, "voltage_l3_v": 0}
            | {"current_l1_a": -0.066, "current_l2_a": 0, "current_l3_a": 0},
        ),
    ],
)
def test_a_kind_adds_its_own_channels(corpus, telegram, name, kind, extra):
    assert pick([telegram(name)], kind).readings == pytest.approx(corpus[name]["expect"] | extra)


def test_a_faulty_meter_keeps_its_good_readings_and_says_what_is_wrong(telegram):
    stopped = telegram("hydrometer")
    picked = pick([stopped])
    assert picked.invalid.keys() == {"power_kw", "flow_m3h"}
    assert picked.readings["volume_m3"] == 1369.443
    assert faults([stopped]) == ("temporary error (status 0x70)", "error flags 0x10 (bit 4; see the meter's manual)")
