"""The agent's core through 15 months on a clock moved by hand, with real fits. Takes the configuration.

Prints a line a month: days, resident MiB, the store's MB.
"""

import os
import sys
from pathlib import Path

from agent.config import load_config
from agent.messages import Sample
from agent.runtime import Agent
from agent.simulator.substation import JANUARY_S, Substation
from agent.store.tables import BEGINNING
from tests.support.clock import HandClock, finish_learning

clock, substation = HandClock(JANUARY_S), Substation(outdoor=True)
config = load_config(Path(sys.argv[1]))._replace(mqtt=None)
agent = Agent(config, clock)
agent.resume()
store = agent.outbox.store
for day in range(1, 451):
    while clock.elapsed_s < day * 86400:
        agent.on_sample("heat0", Sample(0, substation.readings(clock.now())), 0.01)
        agent.do_round()
        clock.elapsed_s += config.meters[0].interval_s
    for row in store.unsent(BEGINNING, 1000):
        store.mark_sent(row.key)
    finish_learning()
    if day % 30 == 0:
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        print(day, pages * os.sysconf("SC_PAGESIZE") / 2**20, store.usage()["store_mb"])
