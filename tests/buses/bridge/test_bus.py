from contextlib import closing

import pytest

from agent.buses.bridge.scan import scan
from agent.buses.bus import ReadError, make_bus
from agent.config.meter import read_meter
from agent.config.table import Table
from agent.simulator.bridge import SimulatedBridge
from agent.simulator.ports import PtyPort, TcpPort
from tests.support.bridge import bridge_meter, line
from tests.support.processes import wait_for


def simulated():
    return SimulatedBridge(lambda: {"supply_c": 80.0, "return_c": 40.0, "flow_m3h": 20.0}, speed=20)


def repeating(data):
    def device(wire):
        while True:
            wire.write(data)
            wire.pause(0.01)

    return device


def read_until(bus, meter, condition):
    return wait_for(lambda: condition(sample := bus.read(meter)) and sample)


@pytest.mark.parametrize("make_port", [PtyPort, TcpPort])
def test_it_reads_the_simulated_bridge_through_faults_and_a_reboot(make_port):
    bridge = simulated()
    with make_port(bridge) as port, closing(make_bus([meter := bridge_meter(port.port)])) as bus:
        first = bus.read(meter)
        assert first.readings == pytest.approx(
            {"supply_c": 80, "return_c": 40, "flow_m3h": 20, "power_kw": 923, "volume_m3": first.readings["volume_m3"]},
            rel=0.002,
        )
        assert first.summaries["return_c"].noise == pytest.approx(0.05, rel=0.3)
        bridge.broken["supply_c"] = "open"
        bridge.switch("noise", True)
        faulty = read_until(bus, meter, lambda sample: sample.invalid and sample.summaries["return_c"].noise > 0.7)
        assert faulty.invalid == {"supply_c": "open circuit"}
        bridge.switch("reset", True)
        assert read_until(bus, meter, lambda sample: sample.epoch != first.epoch).serial == first.serial
        assert bus.counts["reboots"] == 1
        assert bus.counts["chatter"] >= 3


def test_no_second_is_lost_between_slow_reads_of_two_meters():
    with PtyPort(simulated()) as port:
        meters = [bridge_meter(port.port, name, channels=(name,)) for name in ("supply_c", "return_c")]
        with closing(make_bus(meters)) as bus:
            bus.read(meters[0])
            wait_for(lambda: bus.counts["lines"] >= 20)  # more than a terminal holds
            summaries = bus.read(meters[1]).summaries
            assert list(summaries) == ["return_c"]
            assert summaries["return_c"].samples >= 2000


def test_it_comes_back_after_the_cable_was_pulled(tmp_path):
    link = tmp_path / "bridge"
    with closing(make_bus([meter := bridge_meter(str(link))])) as bus:
        for _ in range(2):
            with PtyPort(simulated(), link):
                assert "supply_c" in bus.read(meter).readings
            with pytest.raises(ReadError, match="Lost"):
                read_until(bus, meter, lambda sample: False)
            with pytest.raises(ReadError, match="no device"):
                bus.read(meter)


@pytest.mark.parametrize(
    ("data", "cause"), [(b"", "silent"), (b"\xf8\x80>>> ", "garbled"), (line(1, error="no pin 99"), "refused")]
)
def test_a_port_without_readings_says_why(data, cause):
    def fails_so():
        with pytest.raises(ReadError) as raised:
            bus.read(meter)
        return raised.value.cause == cause and raised.value.advice

    with PtyPort(repeating(data)) as port, closing(make_bus([meter := bridge_meter(port.port, timeout_s=0.1)])) as bus:
        wait_for(fails_so)


def test_a_silent_converter_is_connected_anew():
    with TcpPort(repeating(b"")) as port, closing(make_bus([meter := bridge_meter(port.port, timeout_s=0.01)])) as bus:
        for _ in range(6):
            with pytest.raises(ReadError):
                bus.read(meter)
        wait_for(lambda: port.connections == 2)


def test_a_scan_gives_settings_that_load():
    with PtyPort(simulated()) as port:
        found = scan(port.port, timeout_s=60)
    table = Table({"id": "found", **found.settings()})
    meter = read_meter(table)
    assert (meter.kind, meter.protocol, table.problems, found.problems) == ("heat", "bridge", [], ())


def test_a_scan_of_another_device_finds_nothing_and_sends_nothing():
    received = []
    with PtyPort(lambda wire: received.append(wire.read())) as port:
        assert scan(port.port, timeout_s=0.1) is None
    assert not received


@pytest.mark.parametrize("keys", [{"interval_s": 0.5}, {"channels": ["Supply"]}, {"channels": [1]}, {"baud": 300}])
def test_wrong_keys_are_named(keys):
    table = Table({"id": "b", "kind": "heat", "protocol": "bridge", "port": "/dev/ttyACM0", **keys})
    read_meter(table)
    assert [problem.split(":")[0] for problem in table.problems] == list(keys)
