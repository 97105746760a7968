import io
import json
import stat
import tomllib
from contextlib import ExitStack

import pytest

from agent.buses.line import open_serial
from agent.cli import main
from agent.config import load_config
from agent.config.profile import load_profile
from agent.simulator.bridge import SimulatedBridge
from agent.simulator.mbus_meter import SimulatedMeter
from agent.simulator.mbus_segment import Segment
from agent.simulator.modbus_meter import SimulatedModbusMeter
from agent.simulator.modbus_server import RtuSegment, TcpServer
from agent.simulator.ports import PtyPort, TcpPort
from tests.support.mbus import HEAT, heat_meter, telegram, virtual_wire


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def mbus():
    """Puts meters on a port whose time-outs take no time; returns the flags that name it."""
    with ExitStack() as stack:

        def fit(*meters):
            stack.enter_context(virtual_wire(Segment(meters)))
            return ["--port", stack.enter_context(PtyPort(Segment(meters))).port, "--protocol", "mbus"]

        yield fit


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site" / "config.toml"


@pytest.fixture
def init(path):
    return lambda *flags: main(["init", "--config", str(path), *flags])


@pytest.fixture
def read(path, capsys):
    def readings():
        capsys.readouterr()
        assert main(["read", "--config", str(path), "--json"]) == 0
        return {line["meter"]: line["readings"] for line in map(json.loads, capsys.readouterr().out.splitlines())}

    return readings


def test_scan_lists_meters_on_standard_output_and_progress_beside_it(mbus, capsys):
    flags = mbus(heat_meter(address=7, baud=9600))
    assert main(["scan", *flags]) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("M-Bus address 7 at 9600 Bd, serial 12345678: SIM, heat\n")
    assert "primary addresses (51 of 251)" in printed.err
    assert main(["scan", *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["candidates"][0]["readings"] == HEAT


def test_an_empty_bus_gives_advice_and_no_file(mbus, init, path, capsys):
    assert init(*mbus()) == 1
    assert "wiring" in capsys.readouterr().err
    assert not path.exists()


def test_a_wrong_or_held_port_is_explained(tmp_path, capsys):
    assert main(["scan", "--port", "udp://127.0.0.1:1"]) == main(["scan", "--port", "tcp://127.0.0.1"]) == 2
    assert main(["scan", "--port", str(tmp_path / "ttyUSB9")]) == 1
    assert "Plug the adapter in" in capsys.readouterr().err
    with PtyPort(Segment([])) as port, open_serial(port.port, 2400, "E", 1):
        assert main(["scan", "--port", port.port]) == 1
    assert "If the agent runs" in capsys.readouterr().err


@pytest.mark.parametrize(
    "flags", [["--addresses", "9-3"], ["--addresses", "251"], ["--baud", "x"], ["--timeout", "nan"]]
)
def test_a_wrong_flag_is_refused(flags):
    with pytest.raises(SystemExit, match="2"):
        main(["scan", "--port", "unused", *flags])


def test_a_script_gives_everything_as_flags(mbus, init, path, read):
    flags = (
        "--gateway gw-1 --timezone Europe/Stockholm --mqtt mqtts://127.0.0.1 --username gw --interval 4 --window 900"
    )
    assert init(*mbus(heat_meter()), *flags.split(), "--password-file", str(path.parent / 'pä"ss')) == 0
    config = load_config(path)
    assert (config.gateway, str(config.site.timezone), config.site.window_s) == ("gw-1", "Europe/Stockholm", 900)
    assert (config.mqtt.tls, config.mqtt.password_file.name, config.meters[0].interval_s) == (True, 'pä"ss', 4)
    assert config.status == (("127.0.0.1", 8080), None)
    assert "# M-Bus address 1 at 2400 Bd, serial 12345678" in path.read_text()
    assert read() == {"heat": HEAT}


@pytest.mark.parametrize("flags", [["--gateway", "a/b"], ["--mqtt", "broker"], ["--window", "7"], ["--interval", "0"]])
def test_a_mistake_shows_before_the_scan(mbus, init, flags):
    meter = heat_meter()
    assert init(*mbus(meter), *flags) == 2
    assert meter.requests == 0


def test_a_file_is_never_replaced_unasked(mbus, init, path, monkeypatch):
    flags = mbus(heat_meter())
    path.parent.mkdir()
    path.write_text("mine")
    assert init(*flags) == init(*flags, "--yes") == 2
    monkeypatch.setattr("sys.stdin", Terminal("\n"))
    assert init(*flags) == 2
    assert path.read_text() == "mine"
    assert init(*flags, "--force", "--yes") == 0
    assert path.with_name("config.toml.bak").read_text() == "mine"


def test_the_page_on_the_network_gets_a_password_that_lasts(mbus, init, path, capsys):
    flags = [*mbus(heat_meter()), "--status", "network", "--force"]
    assert init(*flags) == 0
    status = load_config(path).status
    password = status.password_file.read_text().strip()
    assert status.listen == ("0.0.0.0", 8080)
    assert len(password) == 16 and password not in path.read_text() + "".join(capsys.readouterr())
    assert not status.password_file.stat().st_mode & stat.S_IRWXO
    assert init(*flags) == 0
    assert status.password_file.read_text().strip() == password


def test_on_a_terminal_it_asks_until_the_answer_is_valid(mbus, init, path, monkeypatch, capsys):
    _, port, *flags = mbus(heat_meter(), heat_meter(address=2, id="22222222"), heat_meter(address=3, id="33333333"))
    answers = [port, "gw 1", "gw-1", "Stockholm", "Europe/Stockholm", "mqtt://127.0.0.1", "", "yes", "a", "a", "", "-"]
    monkeypatch.setattr("sys.stdin", Terminal("\n".join(answers) + "\n"))
    assert init(*flags) == 0
    config = load_config(path)
    assert (config.gateway, [meter.id for meter in config.meters]) == ("gw-1", ["a", "heat-22222222"])
    assert config.status.password_file.exists()
    assert "did you mean 'Europe/Stockholm'" in capsys.readouterr().err


def test_input_that_ends_writes_nothing(mbus, init, path, monkeypatch):
    monkeypatch.setattr("sys.stdin", Terminal("gw-1\n"))
    assert init(*mbus(heat_meter())) == 2
    assert not path.exists()


def test_registers_outside_the_rules_are_named_or_offered(mbus, init, path, read):
    tariffs = telegram("8C1004 00010000 8C1104 00010000 8C2004 00020000 02ACFF00 0A00", manufacturer="SBC", medium=2)
    combined = telegram("01 06 07 81 10 06 09", id="22222222", medium=0x0D)
    allocator = telegram("01 6E 07", id="33333333", medium=0x08)
    meters = [SimulatedMeter(address=n, telegrams=[one]) for n, one in enumerate((tariffs, combined, allocator), 1)]
    assert init(*mbus(*meters)) == 0
    assert read() == {"electricity": {"energy_kwh": 3, "power_kw": 0.1}, "heat-cooling": {"energy_kwh": 7}}
    assert "811006 = 9 kWh" in path.read_text()
    assert "left out: M-Bus address 3" in path.read_text()


def test_every_real_meter_gets_a_valid_configuration_or_a_reason(mbus, init, read, shared, capsys):
    for row in map(json.loads, (shared / "data/mbus/telegrams.jsonl").read_text().splitlines()):
        meter = SimulatedMeter(telegrams=[bytes.fromhex(row["hex"])], selectable=False, baud=2400)
        status = init(*mbus(meter), "--force", "--addresses", "1", "--baud", "2400")
        if status:
            assert not row["expect"] and "no current reading" in capsys.readouterr().err, row["name"]
        else:
            [readings] = read().values()
            assert {channel: readings[channel] for channel in row["expect"]} == pytest.approx(row["expect"])


def test_an_optical_head_is_configured_with_its_wake_up(mbus, init, read):
    assert init(*mbus(heat_meter(wake_up=b"\x55" * 500)), "--optical") == 0
    assert read() == {"heat": HEAT}


@pytest.mark.parametrize(
    ("make_port", "make_device", "protocol"), [(PtyPort, RtuSegment, "modbus-rtu"), (TcpPort, TcpServer, "modbus-tcp")]
)
def test_a_modbus_meter_gets_its_profile(init, path, read, make_port, make_device, protocol):
    meter = SimulatedModbusMeter(load_profile("kamstrup-multical"), lambda: HEAT, address=3)
    with make_port(make_device([meter])) as port:
        assert (
            init("--port", port.port, "--protocol", "modbus", "--addresses", "3", "--baud", "19200", "--timeout", "2")
            == 0
        )
        [table] = tomllib.loads(path.read_text())["meter"]
        assert (table["protocol"], table["address"], table["profile"]) == (protocol, 3, "kamstrup-multical")
        assert read()["heat"]["supply_c"] == pytest.approx(101.69)


def test_a_bridge_is_found_by_listening(init, path, read):
    with PtyPort(SimulatedBridge(lambda: HEAT, speed=10)) as port:
        assert init("--port", port.port) == 0
        assert load_config(path).meters[0].protocol == "bridge"
        assert read()["heat"]["return_c"] == pytest.approx(46.16, abs=0.5)
