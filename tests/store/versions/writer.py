"""The site behind the stores in this folder. `python -m tests.store.versions.writer 2` writes the one of format 2."""

import gzip
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from agent.config import load_config
from agent.messages import Sample
from agent.runtime import Agent
from agent.runtime.operations import perform
from agent.simulator.substation import JANUARY_S, Substation
from agent.store.tables import BEGINNING
from tests.support.clock import HandClock, finish_learning

HERE = Path(__file__).parent
DAY_S, INTERVAL_S = 86400, 600
STOPPED_S = 40 * DAY_S + 3 * INTERVAL_S  # in the middle of a window


class Site(HandClock):
    """An agent without its threads, and its clock."""

    def __init__(self, folder, elapsed_s, keep_days=400):
        super().__init__(JANUARY_S, elapsed_s)
        config = load_config(Path(shutil.copy(HERE / "site.toml", folder)))
        with patch("agent.runtime.agent.machine_fingerprint", return_value="one machine"):
            self.agent = Agent(config._replace(store=config.store._replace(keep_days=keep_days)), self)
        self.agent.uplink = None
        self.agent.resume()
        self.store = self.agent.outbox.store

    def read(self, readings):
        self.agent.on_sample("heat", Sample(0, readings, serial="12345678"), 0.01)
        self.elapsed_s += INTERVAL_S
        self.agent.do_round()
        finish_learning()


def live(site):
    """Learns a baseline, has a warm return for the last ten days, and loses its link for the last day."""
    substation = Substation(outdoor=True)
    while site.elapsed_s < STOPPED_S:
        readings = dict(substation.readings(site.now()))
        if site.elapsed_s > 30 * DAY_S:
            cooling_k = readings["supply_c"] - readings["return_c"]
            readings["return_c"] += 0.2 * cooling_k
            readings["flow_m3h"] /= 0.8
        site.read({name: value for name, value in readings.items() if name not in ("delta_t_k", "volume_m3")})
        if site.elapsed_s < 39 * DAY_S:
            for row in site.store.unsent(BEGINNING, 100):
                site.store.mark_sent(row.key)
    perform(site.agent, {"op": "configure", "meter": "heat", "settings": {"limits": {"supply_c": {"max": 125}}}})
    perform(site.agent, {"op": "ack", "code": "drift", "channel": "return_c", "note": "valve ordered"})
    site.store.query("VACUUM")
    site.store.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        live(Site(folder, 0, keep_days=2))  # to keep the file small
        with (HERE / f"{sys.argv[1]}.db.gz").open("xb") as file:
            file.write(gzip.compress(Path(folder, "state/gateway.db").read_bytes(), mtime=0))
