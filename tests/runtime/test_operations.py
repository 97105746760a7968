import json
import os
from types import SimpleNamespace

import pytest

from agent.control import NotRunning, ask
from agent.errors import InputError, WorkError
from agent.messages import iso_time
from agent.runtime.displays import Displays
from agent.runtime.operations import take_seeds
from agent.runtime.outdoor import parse_weather
from agent.runtime.snapshot import snapshot
from agent.store.seed import seed_path, write_seed

BROKER = {"url": "mqtt://127.0.0.1:1"}  # never connected to
CONFIGURABLE = {**BROKER, "allow_commands": ["configure"]}
LOW_LIMIT = {"limits": {"supply_c": {"max": 70}}}


def test_ack_updates_an_episode_and_clears_nothing(bench):
    bench.readings["supply_c"] = 400.0
    bench.start().run(100)
    with pytest.raises(InputError, match="no such flag"):
        bench.ask("ack", code="stuck")
    assert bench.ask("ack", episode=bench.messages("flag")[0]["episode"], note="ordered") == {"acknowledged": 1}
    assert bench.ask("ack") == {"acknowledged": 0}
    assert bench.flags() == [("limit", "raised"), ("limit", "updated")]
    assert bench.ask("status")["meters"]["heat"]["flags"][0]["acknowledged"]


def test_the_gateways_own_flags_can_be_acknowledged(bench):
    bench.synced = False
    bench.start().run(3700, step_s=20)
    assert bench.ask("ack", meter="gateway") == {"acknowledged": 1}
    assert bench.flags() == [("clock", "raised"), ("clock", "updated")]


def test_maintenance_survives_a_restart_and_ends_by_itself(bench):
    bench.start().ask("maintenance", seconds=900)
    bench.cut_power()
    bench.readings["supply_c"] = 400.0
    bench.start().run(800)
    assert bench.flags() == []
    assert bench.messages("aggregate")[0]["maintenance"] is True
    bench.run(200)
    assert bench.flags() == [("limit", "raised")]


def test_configure_applies_is_stored_and_can_be_reverted(bench):
    bench.start(mqtt=CONFIGURABLE).ask("configure", meter="heat", settings=LOW_LIMIT)
    bench.cut_power()
    bench.start(mqtt=CONFIGURABLE).run(100)
    assert bench.flags() == [("limit", "raised")]
    assert bench.ask("configure", meter="heat", revert=True) == {"settings": {}}
    bench.run(100)
    assert bench.flags() == [("limit", "raised"), ("limit", "cleared")]


def test_the_file_can_withdraw_the_centres_settings(bench):
    bench.start(mqtt=CONFIGURABLE).ask("configure", meter="heat", settings=LOW_LIMIT)
    bench.cut_power()
    bench.start(mqtt=BROKER).run(100)
    assert bench.flags() == []


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"settings": {"port": "other"}}, "settings.port: is not a known key"),
        ({"settings": {**LOW_LIMIT, "checks": {"nois": False}}}, "did you mean 'noise'"),
        ({"settings": {"limits": {"supply_c": {"max": float("nan")}}}}, "must be between"),
        ({"settings": json.loads('{"a":' * 50 + "1" + "}" * 50)}, "too deeply"),
        ({"settings": []}, "must be an object"),
        ({"revert": True}, "no change"),
        ({"meter": "haet", "reset": True}, "did you mean 'heat'"),
    ],
)
def test_invalid_settings_change_nothing(bench, fields, words):
    bench.start(mqtt=CONFIGURABLE)
    with pytest.raises(InputError, match=words):
        bench.ask("configure", **{"meter": "heat", **fields})
    bench.run(100)
    assert bench.flags() == []
    assert bench.ask("status")["meters"]["heat"]["overrides"] == {}


def test_one_meters_outdoor_temperature_serves_the_site_until_it_is_flagged(bench):
    bench.readings = {"outdoor_c": -4.0}
    bench.start(["weather", "heat"]).run(100)
    assert bench.agent.meters["heat"].monitor.site_outdoor[1] == -4
    bench.readings = {"outdoor_c": 185.0}
    bench.run(600)
    assert bench.agent.meters["heat"].monitor.site_outdoor is None


def test_the_regions_weather_is_used_for_three_hours(bench):
    bench.start(mqtt=BROKER, outdoor={"region": "north"})
    hear = bench.agent.outdoor.listeners()["substations/weather/north"]
    hear(json.dumps({"time": iso_time(bench.now() - 3 * 3600 + 100), "outdoor_c": -7}).encode())
    hear(b"rubbish")
    bench.run(50)
    assert bench.ask("status")["outdoor_c"] == -7
    bench.run(100)
    assert bench.ask("status")["outdoor_c"] is None


@pytest.mark.parametrize("payload", [b"NaN", b"true", b"500", b'{"outdoor_c": "3"}', b'{"time": 1, "outdoor_c": 3}'])
def test_impossible_weather_is_refused(payload):
    with pytest.raises(ValueError):
        parse_weather(payload, 0)


def test_a_seed_is_put_off_not_refused_while_the_agent_waits_for_its_clock(bench):
    bench.synced = False
    assert bench.start().ask("seed") == {"meters": [], "later": True}


def test_a_seed_stays_until_the_disk_has_taken_it(bench, monkeypatch):
    store = bench.start().agent.outbox.store
    write_seed(store.state_dir, "heat", {"state": bench.agent.meters["heat"].monitor.baseline.state(), "model": {}}, [])
    monkeypatch.setattr(store, "_write", lambda database: database.execute("COMMIT"))  # any error of SQLite's
    assert bench.ask("seed") == {"meters": ["heat"]}
    assert seed_path(store.state_dir, "heat").exists()


def test_an_acknowledged_storage_warning_is_news_again_as_an_alarm(bench, monkeypatch):
    store = bench.start().agent.outbox.store
    monkeypatch.setattr(store, "_write", lambda database: database.execute("COMMIT"))
    store.commit()
    bench.run(10)
    assert bench.ask("ack", note="seen") == {"acknowledged": 1}
    store.dropped += 1
    bench.run(10)
    [flag] = bench.ask("status")["flags"]
    assert (flag["severity"], flag.get("acknowledged"), flag.get("note")) == ("alarm", None, None)


def test_an_agent_on_a_read_only_disk_is_not_called_stopped(bench, monkeypatch):
    state_dir = bench.start().agent.config.state_dir
    monkeypatch.setattr(os, "statvfs", lambda path: SimpleNamespace(f_flag=os.ST_RDONLY))
    with pytest.raises(WorkError, match="the agent runs, but"):
        ask(state_dir, {"op": "status"})
    bench.cut_power()
    with pytest.raises(NotRunning):
        ask(state_dir, {"op": "status"})


def test_a_program_may_hand_the_whole_agent_to_its_helpers(bench):
    agent = bench.start().agent
    assert snapshot(agent)["meters"].keys() == agent.meters.keys()
    assert Displays(agent).source.status()["gateway"] == agent.config.gateway
    assert take_seeds(agent, {}) == {"meters": []}
