"""After each kind of outage, the gateway's export and the centre's are identical."""

import json
import random
import shutil
import sqlite3
import time
from contextlib import closing, suppress

import pytest

from agent.config import StoreConfig
from agent.store.outbox import Outbox, machine_fingerprint
from agent.store.store import Store
from tests.support.bodies import aggregate
from tests.support.processes import run_command, wait_for
from tests.support.relay import Relay
from tests.support.site import payloads


class Centre:
    def __init__(self, folder, spawn):
        self.path = folder / "fleet.db"
        self.url = f"sqlite:///{self.path}"
        self._spawn = spawn

    def start(self, broker, *options):
        self.process = self._spawn("central", "collect", "--db", self.url, "--mqtt", broker.url, *options)

    def keys(self):
        with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{self.path}?mode=ro", uri=True)) as database:
            return set(database.execute("SELECT stream, seq FROM messages"))
        return set()

    def catch_up(self, site):
        wanted = {(message["stream"], message["seq"]) for message in site.stored()}
        assert wanted
        wait_for(lambda: self.keys() >= wanted, "the centre to catch up", 120)

    def export(self):
        return run_command("central", "export", "--db", self.url, "--json").stdout.splitlines()

    def assert_identical(self, site):
        site.run_for(1)
        self.catch_up(site)
        site.stop()
        self.catch_up(site)
        assert self.export() == gateway_export(site)


def gateway_export(site):
    return run_command("export", "--config", site.config, "--json").stdout.splitlines()


@pytest.fixture
def centre(tmp_path, spawn):
    return Centre(tmp_path, spawn)


def test_start_while_offline(site, centre, make_broker):
    broker = make_broker()
    site.supply_c = 130.0
    site.configure(broker.url).start().run_for(3)
    assert "connection refused" in site.uplink()["error"]
    assert site.uplink()["backlog"] >= 3
    centre.start(broker.start())
    centre.assert_identical(site)


def test_a_link_that_silently_drops_traffic(site, centre, broker):
    centre.start(broker)
    with Relay(broker.port) as relay:
        site.configure(relay.url, "ack_timeout_s = 2").start().run_for(1)
        centre.catch_up(site)
        relay.dropping = True
        wait_for(lambda: "no answer" in (site.uplink()["error"] or ""), "the dead link to be noticed")
        relay.dropping = False
        centre.assert_identical(site)


def test_the_agent_killed_at_random_moments(site, centre, broker):
    centre.start(broker)
    generator = random.Random(3)
    site.configure(broker.url)
    for _ in range(6):
        site.supply_c = generator.choice((75.0, 130.0))
        site.start()
        time.sleep(generator.uniform(0, 1.2))
        site.kill()
    centre.assert_identical(site.start())
    stored = site.stored()
    assert [message["seq"] for message in stored] == list(range(1, len(stored) + 1))
    windows = [message for message in stored if message["type"] == "aggregate"]
    assert len({window["start"] for window in windows}) == len(windows)
    counters = [window["counters"]["energy_kwh"] for window in windows if window["counters"]]
    grown = sum(counter.get("delta", 0) for counter in counters[1:])
    assert grown == pytest.approx(counters[-1]["last"] - counters[0]["last"])


def test_the_broker_killed_with_acknowledged_messages(site, centre, broker):
    centre.start(broker)
    site.configure(broker.url).start().run_for(1)
    centre.catch_up(site)
    centre.process.kill()
    delivered = site.uplink()["delivered"]
    wait_for(lambda: site.uplink()["delivered"] >= delivered + 2)
    broker.kill()
    site.run_for(1)
    centre.start(broker.start())
    centre.assert_identical(site)


def test_the_collector_away_for_more_than_the_brokers_queue(site, centre, broker):
    centre.start(broker)
    site.configure(broker.url).start().run_for(1)
    centre.catch_up(site)
    site.stop()
    centre.process.terminate()
    centre.process.wait()
    outbox = Outbox(Store(site.state_dir, StoreConfig()), "gw", machine_fingerprint())
    outbox.post(map(aggregate, range(1300)))
    outbox.store.close()
    site.start()
    wait_for(lambda: site.uplink()["delivered"] >= 1300)
    assert "messages are being dropped" in broker.log.read_text()
    centre.start(broker)
    centre.assert_identical(site)


def test_an_acl_that_denies_and_later_allows(site, centre, make_broker, tmp_path):
    acl = tmp_path / "acl"
    acl.write_text("topic readwrite #\nuser gw\ntopic read #\n")
    broker = make_broker(f"allow_anonymous true\nacl_file {acl}").start()
    centre.start(broker)
    site.configure(broker.url, 'username = "gw"').start().run_for(2)
    assert "Not authorized" in wait_for(lambda: site.uplink()["refused"])[0]["reason"]
    assert centre.keys() == set()
    acl.write_text("topic readwrite #\nuser gw\ntopic readwrite #\n")
    broker.reload()
    centre.assert_identical(site)


def test_a_restored_state_folder_adds_a_stream_and_overwrites_nothing(site, centre, broker, tmp_path):
    centre.start(broker)
    statuses = broker.subscribe("substations/gw/status")
    site.configure(broker.url).start().run_for(2)
    site.stop()
    shutil.copytree(site.state_dir, tmp_path / "backup")
    site.start().run_for(3)
    centre.catch_up(site)
    site.stop()
    old = gateway_export(site)
    wait_for(lambda: payloads(statuses, "status")[-1]["last_seq"] == len(old))
    shutil.rmtree(site.state_dir)
    (tmp_path / "backup").rename(site.state_dir)
    site.start().run_for(2)
    wait_for(lambda: site.uplink()["connected"])
    site.stop()
    centre.catch_up(site)
    held = centre.export()
    assert sorted(held) == sorted({*old, *gateway_export(site)})
    keys = [(message["stream"], message["seq"]) for message in map(json.loads, held)]
    assert len(keys) == len(set(keys))
    assert len({stream for stream, _ in keys}) == 2
