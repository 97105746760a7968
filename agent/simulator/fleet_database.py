"""Loads a simulated heat fleet into a central database."""

import numpy as np

from agent.central.database import using_database
from agent.central.imported import write_hours, write_weather
from agent.simulator.fleet import HeatFleet

GATEWAY = "simulated"
METER_KIND = "heat"


def load_fleet(url: str, fleet: HeatFleet, count: int) -> None:
    with using_database(url, create=True) as engine:
        write_weather(engine, GATEWAY, fleet.starts_s, fleet.outdoor_c)
        for meter in fleet.meters(count):
            read = np.isfinite(meter.channels["power_kw"])
            columns = {name: values[read] for name, values in meter.channels.items()}
            write_hours(engine, GATEWAY, meter.name, METER_KIND, fleet.starts_s[read], columns, GATEWAY)
