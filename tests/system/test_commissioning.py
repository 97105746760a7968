"""From unknown meters to aggregates at the broker, with no editing by hand."""

import pytest

from agent.cli import main
from agent.simulator.mbus_meter import SimulatedMeter
from agent.simulator.mbus_segment import Segment
from agent.simulator.ports import PtyPort
from tests.support.mbus import HEAT, five_unknown_meters, virtual_wire
from tests.support.processes import wait_for


def test_five_unknown_meters_give_aggregates_and_a_swap_gives_no_consumption(tmp_path, broker, spawn):
    meters = five_unknown_meters()
    segment = Segment(meters, echo=True)
    config = tmp_path / "config.toml"
    received = broker.subscribe()

    def messages(kind):
        return [message for topic, message in received() if f"/{kind}/" in topic]

    def sampled(serial):
        return [message for message in messages("aggregate") if message["samples"] and message["serial"] == serial]

    with PtyPort(segment) as port:
        flags = ["--gateway", "gw", "--mqtt", broker.url, "--window", "1", "--interval", "0.5", "--status", "off"]
        with virtual_wire(segment):  # spares the two minutes of silent addresses; `run` uses the real port
            assert main(["init", "--port", port.port, "--config", str(config), *flags]) == 0
        spawn("run", "--config", config)
        for meter in meters:
            aggregate = wait_for(lambda meter=meter: sampled(meter.id), f"an aggregate of {meter.id}")[0]
            figures = {name: gauge["mean"] for name, gauge in aggregate["gauges"].items()}
            figures |= {name: counter["last"] for name, counter in aggregate.get("counters", {}).items()}
            assert aggregate["kind"] == meter.kind
            assert figures == pytest.approx(meter.source(), rel=1e-3)

        new = SimulatedMeter(address=37, id="55555555", source=lambda: HEAT | {"energy_kwh": 37.5})
        segment.meters = [*meters[:3], new, meters[4]]
        wait_for(lambda: len(sampled(new.id)) > 1, "aggregates of the new meter")
    assert [flag["meter"] for flag in messages("flag") if flag["code"] == "meter_changed"][:1] == ["heat-00990037"]
    counters = [one["counters"]["energy_kwh"] for one in sampled(new.id)]
    assert counters[-1]["last"] == 37.5
    assert not any(counter.get("delta") for counter in counters)
