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
    assert config.status == (("127.0.0.1", 8080), None, False)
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
    monkeypatch.setattr("sys.stdin", Terminal("\n\n"))
    assert init(*flags) == 2
    assert path.read_text() == "mine"
    assert init(*flags, "--force", "--yes") == 0
    assert path.with_name("config.toml.bak").read_text() == "mine"


def test_the_page_on_the_network_gets_a_password_that_lasts(mbus, init, path, capsys):
    flags = [*mbus(heat_meter()), "--status", "network", "--force"]
    assert init(*flags) == 0
    status = load_config(path).status
    password = status.password_file.read_text().strip()
    assert (status.listen, status.allow_actions) == (("0.0.0.0", 8080), True)
    assert len(password) == 16 and password not in path.read_text() + "".join(capsys.readouterr())
    assert not status.password_file.stat().st_mode & stat.S_IRWXO
    assert init(*flags) == 0
    assert status.password_file.read_text().strip() == password


def test_on_a_terminal_it_asks_until_the_answer_is_valid(mbus, init, path, monkeypatch, capsys):
    _, port, *flags = mbus(heat_meter(), heat_meter(address=2, id="22222222"), heat_meter(address=3, id="33333333"))
    site = [port, "", "gw 1", "gw-1", "Storgatan 12 Å", "Stockholm", "Europe/Stockholm"]
    site += ["mqtt://127.0.0.1", "gw", "yes"]
    answers = [*site, "a", "a", "", "-", "Hus A", "y", "0", "96", "many", "62,5", "", "", ""]
    monkeypatch.setattr("getpass.getpass", lambda *_: " hem lig")
    monkeypatch.setattr("sys.stdin", Terminal("\n".join(answers) + "\n"))
    assert init(*flags) == 0
    config = load_config(path)
    assert (config.gateway, [meter.id for meter in config.meters]) == ("gw-1", ["a", "heat-22222222"])
    assert config.status.password_file.exists()
    assert (config.name, config.mqtt.password_file.read_text()) == ("Storgatan 12 Å", " hem lig\n")
    details = [(one.name, one.mbus.reads_per_day, one.interval_s, one.detector.contract_kw) for one in config.meters]
    assert details == [("Hus A", 96, 900, 62.5), ("", None, 10, None)]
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


def test_several_ports_and_the_password_itself(init, path, read, monkeypatch, capsys):
    meters = [SimulatedModbusMeter(load_profile("kamstrup-multical"), lambda: HEAT, serial=one) for one in ("71", "72")]
    with TcpPort(TcpServer(meters[:1])) as first, TcpPort(TcpServer(meters[1:])) as second:
        flags = "--protocol modbus --addresses 1 --timeout 2 --mqtt mqtt://127.0.0.1 --username gw --password-stdin"
        monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
        assert init("--port", first.port, second.port, *flags.split()) == 2
        monkeypatch.setattr("sys.stdin", io.StringIO("hunter2\n"))
        assert init("--port", first.port, second.port, *flags.split(), "--contract-kw", "80") == 0
        assert "hunter2" not in path.read_text() + "".join(capsys.readouterr())
        assert list(read()) == ["heat-1", "heat-1-2"]
    config = load_config(path)
    assert config.mqtt.password_file.read_text() == "hunter2\n"
    assert not config.mqtt.password_file.stat().st_mode & stat.S_IRWXO
    assert [meter.detector.contract_kw for meter in config.meters] == [80, 80]


def own_file(path, port, address="address = 1", encoding="utf-8", line_end="\n"):
    lines = ["# Skriven för hand", "[gateway]", 'id = "mine"', "[[meter]]", 'id = "heat"', 'kind = "heat"']
    lines += ['protocol = "mbus"', f'port = "{port}"', f"  {address}  # by the door", "[meter.limits]"]
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(line_end.join([*lines, "supply_c = { max = 110 }"]).encode(encoding))
    return path.read_bytes()


@pytest.mark.parametrize("address", ["address = 1", 'secondary = "12345678"', 'secondary = "1234FFFF"'])
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_add_appends_only_the_new_meter_and_keeps_every_byte(mbus, init, path, tmp_path, address, encoding, line_end):
    _, port, *_ = mbus(heat_meter(), heat_meter(address=2, id="22222222"))
    (tmp_path / "adapter").symlink_to(port)
    before = own_file(path, tmp_path / "adapter", address, encoding, line_end)
    path.chmod(0o640)
    assert init("--add", "--port", port, "--addresses", "1-2", "--baud", "2400") == 0
    after = path.read_bytes()
    assert after.startswith(before) and stat.S_IMODE(path.stat().st_mode) == 0o640
    assert "\n" not in after.decode(encoding).replace(line_end, "")
    old, new = load_config(path).meters
    assert (new.id, new.mbus.address, new.port, new.detector.limits) == ("heat-22222222", 2, old.port, {})
    assert init("--add", "--addresses", "1-2", "--baud", "2400") == 0
    assert path.read_bytes() == after


def test_add_refuses_what_it_cannot_do(mbus, init, path, capsys):
    flags = mbus(heat_meter(address=0), heat_meter(address=0, id="22222222"))
    assert init("--add", *flags) == 2
    before = own_file(path, flags[1], "address = 0")
    assert init("--add", *flags, "--mqtt", "mqtt://127.0.0.1") == 2
    assert init("--add", *flags) == 0
    assert "Several meters answer at the address of heat" in capsys.readouterr().err
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("new", "line"),
    [({"address": 0}, '  secondary = "55555555"  # by'), ({"address": 7, "baud": 9600}, "  address = 7  # by")],
)
def test_replace_enters_the_new_meter_and_keeps_the_rest(mbus, init, path, read, new, line):
    sensor = SimulatedMeter(address=5, id="24011561", kind="sensor", source=lambda: {"outdoor_c": -3.5})
    _, port, *_ = mbus(heat_meter(id="55555555", **{"baud": 2400} | new), sensor)
    before = own_file(path, port, 'secondary = "12345678"').decode()
    assert init("--replace", "haet") == 2
    assert init("--replace", "heat") == 0
    assert line in path.read_text()
    assert len(set(before.splitlines()) - set(path.read_text().splitlines())) == 1
    assert read() == {"heat": HEAT}


def test_replace_enters_the_stop_bits_that_a_new_modbus_meter_needs(init, path, read):
    meter = SimulatedModbusMeter(load_profile("kamstrup-multical"), lambda: HEAT)
    meter.stop_bits = 2
    with PtyPort(RtuSegment([meter])) as port:
        keys = f'id = "heat"\nkind = "heat"\nprotocol = "modbus-rtu"\nport = "{port.port}"\naddress = 1\n'
        keys += 'profile = "kamstrup-multical"\nbaud = 19200\nparity = "N"\nstop_bits = 1\n'
        path.parent.mkdir()
        path.write_text(f'[gateway]\nid = "gw"\n[[meter]]\n{keys}')
        assert init("--replace", "heat", "--addresses", "1", "--baud", "19200", "--timeout", "0.5") == 0
        assert load_config(path).meters[0].modbus.link.stop_bits == 2
        assert read()["heat"]["supply_c"] == pytest.approx(101.69)


def test_replace_finds_a_bridge_at_its_own_rate(init, path, capsys):
    with PtyPort(SimulatedBridge(lambda: HEAT, speed=10)) as port:
        flags = ["--port", port.port, "--protocol", "bridge", "--baud", "230400"]
        assert init(*flags) == init(*flags, "--replace", "heat") == 0
    assert "needs no change" in capsys.readouterr().out


@pytest.mark.parametrize("count", [0, 2])
def test_replace_does_not_guess(mbus, init, path, count):
    sensor = SimulatedMeter(address=5, id="24011561", kind="sensor", source=lambda: {"outdoor_c": -3.5})
    _, port, *_ = mbus(sensor, *(heat_meter(address=2 + n, id=f"5555555{n}") for n in range(count)))
    before = own_file(path, port)
    assert init("--replace", "heat") == 1
    assert path.read_bytes() == before
