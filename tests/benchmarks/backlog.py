"""How fast a month's backlog of ten meters drains to a mosquitto on loopback, beside a bare paho client."""

import tempfile
import time
from pathlib import Path

from paho.mqtt.publish import multiple

from agent.config import MeterConfig, MqttConfig, Site, StoreConfig
from agent.recordings.replay import Replay
from agent.simulator.substation import JANUARY_S, Substation
from agent.store.outbox import Outbox
from agent.store.store import Store
from agent.store.tables import BEGINNING
from agent.uplink.uplink import Uplink
from tests.support.mosquitto import Mosquitto
from tests.support.processes import wait_for

METERS, DAYS = 10, 31


def main():
    samples = Substation(outdoor=True).samples(JANUARY_S, JANUARY_S + DAYS * 86400, 600)
    bodies = list(Replay(MeterConfig("heat", "heat", 600), Site()).run(samples))
    with tempfile.TemporaryDirectory() as folder:
        outbox = Outbox(Store(Path(folder), StoreConfig()), "gw", "board")
        outbox.post({**body, "meter": f"heat-{number}"} for body in bodies for number in range(METERS))
        rows = outbox.store.unsent(BEGINNING, outbox.last_seq)
        broker = Mosquitto(Path(folder)).start()
        try:
            began = time.perf_counter()
            multiple([(row.topic, row.payload, 1, False) for row in rows], "127.0.0.1", broker.port)
            bare_s = time.perf_counter() - began
            received = broker.subscribe("substations/gw/aggregate/#")
            uplink = Uplink(MqttConfig("127.0.0.1", broker.port), outbox, dict)
            began = time.perf_counter()
            uplink.keep_running()
            wait_for(lambda: uplink.view()["delivered"] == len(rows), timeout_s=600)
            drain_s = time.perf_counter() - began
            uplink.stop()
            heard = len(received())
        finally:
            broker.close()
        store_mb = outbox.store.usage()["store_mb"]
    size = sum(len(row.payload) for row in rows) / len(rows)
    print(f"{len(rows)} messages of {size:.0f} bytes, {store_mb} MB stored; a subscriber had {heard} aggregates")
    print(f"drained in {drain_s:.1f} s, {drain_s / bare_s:.1f} times a bare paho client's {bare_s:.1f} s")


if __name__ == "__main__":
    main()
