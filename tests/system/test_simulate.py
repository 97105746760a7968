import json
import subprocess

import pytest

from agent.buses.bus import ReadError, make_bus
from agent.cli import main
from agent.config import load_config
from agent.simulator.bench import LINES
from tests.support.processes import wait_for

TELEGRAM = "68191968080172785634122D2C0104000000000406E79100000259B927AA16"


@pytest.fixture
def simulate(spawn, tmp_path):
    def start(*arguments):
        path = tmp_path / "simulated.toml"
        process = spawn("simulate", "--out", path, *arguments, stdin=subprocess.PIPE)
        wait_for(lambda: "Ctrl-C" in process.log.read_text() or process.poll() is not None, "the simulator")
        return process, load_config(path).meters

    return start


def read(meter):
    """The readings, or None without an answer."""
    bus = make_bus([meter])
    try:
        return bus.read(meter).readings
    except ReadError:
        return None
    finally:
        bus.close()


def test_the_written_configuration_reads_a_meter_on_every_line(simulate):
    process, meters = simulate(*(f"--meter=heat:{line}" for line in LINES))
    assert [meter.protocol for meter in meters] == [line.protocol for line in LINES.values()]
    for meter in meters:
        readings = wait_for(lambda meter=meter: read(meter), meter.id)
        assert 20 < readings["return_c"] < 55 < readings["supply_c"] < 110
    process.terminate()
    assert process.wait(60) == 0


def test_faults_come_from_flags_and_from_typed_lines(simulate):
    process, (heat, electricity, sensor) = simulate("--fault", "swapped", "--fault", "sensor:over-limit@0..0.2")
    readings = wait_for(lambda: read(heat))
    assert readings["return_c"] > readings["supply_c"]
    assert wait_for(lambda: read(electricity))["voltage_l1_v"] == pytest.approx(230, abs=8)
    process.stdin.write(b"nonsense\nelectricity silence\n")
    process.stdin.close()
    wait_for(lambda: "electricity: silence is on" in process.log.read_text())
    assert read(electricity) is None
    wait_for(lambda: "sensor: over-limit is off" in process.log.read_text())
    assert "'nonsense' is not a fault" in process.log.read_text()
    assert wait_for(lambda: read(sensor)).keys() == {"outdoor_c"}


def test_a_given_telegram(simulate):
    _, [meter] = simulate("--telegram", TELEGRAM)
    assert wait_for(lambda: read(meter)) == {"energy_kwh": 37351, "supply_c": 101.69}


def test_a_given_recording_over_modbus(simulate, tmp_path):
    path = tmp_path / "history.csv"
    path.write_text("time,power_kw,return_c,outdoor_c\n2026-01-15T07:00Z,12.5,40,1\n2026-01-15T08:00Z,20,41.5,2\n")
    process, [meter] = simulate("--meter", "heat:modbus-tcp", "--recording", path, "--speed", 36000)
    wait_for(lambda: read(meter) == {"power_kw": 20, "return_c": 41.5}, "the last row")
    assert "no register for outdoor_c" in process.log.read_text()


def test_without_a_file_it_prints_the_configuration(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("sys.stdin", None)
    assert main(["simulate", "--seconds", "0.01", "--mqtt", "mqtt://127.0.0.1:1", "--json", "--fault", "leak"]) == 0
    opening, switch = map(json.loads, capsys.readouterr().out.splitlines())
    (tmp_path / "a.toml").write_text(opening["config"])
    config = load_config(tmp_path / "a.toml")
    assert ([meter.id for meter in config.meters], config.mqtt.port) == (["heat", "electricity", "sensor"], 1)
    assert switch == {"at_s": 0, "meter": "heat", "fault": "leak", "on": True}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--meter haet", "did you mean 'heat'"),
        ("--meter heat:modbus", "modbus-rtu, "),
        ("--meter heat:mbus:abb-b23", "only a Modbus meter"),
        ("--meter sensor:modbus-tcp:abb-b23", "has none of outdoor_c"),
        ("--meter electricity:bridge", "a bridge measures"),
        ("--fault laek", "did you mean 'leak'"),
        ("--fault sensor:leak", "kind heat or cooling"),
        ("--fault leak@9..3", "FROM[..TO]"),
        ("--telegram 6800", "neither a frame"),
        ("--speed 2", "needs --recording"),
        ("--mqtt broker", "mqtt://"),
        ("--out real.toml", "was not written by simulate"),
    ],
)
def test_wrong_calls(capsys, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "real.toml").write_text("[gateway]")
    assert main(["simulate", "--seconds", "0.01", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
    assert (tmp_path / "real.toml").read_text() == "[gateway]"
