import time

from agent.central.imported import write_weather
from agent.messages import encode
from agent.runtime.outdoor import parse_weather
from tests.support.gateway_messages import aggregate, deliver
from tests.support.postgres import query
from tests.support.processes import wait_for
from tests.support.schemas import validate


def test_a_temperature_is_stored_and_retained_for_gateways(engine, central, broker):
    central("weather", "--region", "north", "--outdoor-c", "-3.5", "--mqtt", broker.url)
    [(topic, message)] = wait_for(broker.subscribe())
    validate(message)
    assert topic == "substations/weather/north"
    assert parse_weather(encode(message).encode(), 0)[1] == -3.5
    assert query(engine, "SELECT region, outdoor_c FROM weather") == [("north", -3.5)]


def test_only_a_current_stored_temperature_is_published(engine, central, broker):
    hour_s = time.time() // 3600 * 3600
    write_weather(engine, "north", [hour_s - 4 * 3600, hour_s + 4 * 3600], [1, 3])
    assert "last three hours" in central("weather", "--region", "north", "--mqtt", broker.url, status=1).err
    write_weather(engine, "north", [hour_s], [2])
    assert "published 2 °C" in central("weather", "--region", "north", "--mqtt", broker.url).out
    assert "between -70 and 60" in central("weather", "--region", "north", "--outdoor-c", "nan", status=2).err


def test_a_gateway_is_given_a_region(engine, central):
    deliver(engine, aggregate(1, "a"), aggregate(1, "b"))
    central("weather", "--region", "north", "--gateway", "a")
    assert query(engine, "SELECT region FROM meters ORDER BY gateway") == [("north",), ("b",)]
