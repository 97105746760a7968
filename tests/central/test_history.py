import numpy as np
import pytest

from agent.central.history import HistoryReader
from agent.central.imported import write_hours, write_weather
from agent.central.period import parse_period
from agent.central.scope import DAY_S, Period, Scope, choose_periods, list_meters
from agent.central.tags import add_tag
from agent.errors import InputError
from agent.messages import iso_time
from tests.support.fleet import history
from tests.support.gateway_messages import START_S, aggregate, deliver

DAY = Period(START_S, START_S + DAY_S)
HOURS_S = np.arange(*DAY, 3600)


def read(engine, meter="heat"):
    """The first day's channels."""
    with engine.connect() as connection:
        [found] = [one for one in list_meters(connection) if one.meter == meter]
        own = HistoryReader(connection, Scope(DAY, DAY)).read(found)
    return {name: values[own.in_period] for name, values in own.channels.items()}


def window(seq, hour, power_kw, **changes):
    start = iso_time(START_S + hour * 3600)
    return aggregate(seq, **{"start": start, "gauges": {"power_kw": {"mean": power_kw}}, "counters": {}, **changes})


def test_windows_become_hours(engine):
    write_hours(engine, "gw", "heat", "heat", HOURS_S[[0, 5, 7]], {"power_kw": [1, 6, 8]})
    deliver(
        engine,
        window(1, 0, 10),  # before the imported one
        window(2, 1, 10, seconds=1800),
        window(3, 1.5, 40, seconds=1800, coverage=0.5),
        window(4, 2, 10, clock="unsynced"),
        window(5, 3, 10, coverage=0.1),
        window(6, 4, 10, maintenance=True),
        window(7, 5, 10, coverage=0.1),  # too little to displace the imported one
        aggregate(8, gauges={}, start=iso_time(HOURS_S[6])),  # counters alone
    )
    add_tag(engine, "gw", "heat", (int(HOURS_S[7]) + 600, int(HOURS_S[7]) + 700), "faulty", "")
    assert read(engine)["power_kw"][:8] == pytest.approx([10, 20, np.nan, np.nan, np.nan, 6, 23, np.nan], nan_ok=True)


def test_where_the_outdoor_temperature_comes_from(engine):
    deliver(engine, aggregate(1), aggregate(2, meter="roof", kind="sensor", gauges={"outdoor_c": {"mean": -3}}))
    assert read(engine)["outdoor_c"][2] == -3
    write_weather(engine, "gw", HOURS_S[[0, 4, 20]], [0, 8, 8])
    assert read(engine)["outdoor_c"][:6] == pytest.approx([0, 2, 4, 6, 8, np.nan], nan_ok=True)
    write_hours(engine, "imported", "far", "heat", HOURS_S[:1], {"outdoor_c": [25]}, region="gw")
    assert read(engine, "far")["outdoor_c"][[0, 4]].tolist() == [25, 8]


def test_week_hours_are_local_and_holidays_are_sundays():
    meter = history(scope=Scope(DAY, DAY, timezone="Europe/Stockholm", country="SE"), starts_s=HOURS_S)
    assert meter.week_hour[meter.in_period][[0, 23]].tolist() == [1, 6 * 24]  # the next day is Epiphany


def test_periods_default_to_the_latest_data_and_are_cut_to_it(engine):
    def chosen(reference=None, period=None):
        given = (text and parse_period(text) for text in (reference, period))
        with engine.connect() as connection:
            return tuple(map(str, choose_periods(connection, *given, now_s=START_S + 9 * DAY_S)))

    write_hours(engine, "gw", "old", "heat", [START_S - 500 * DAY_S, START_S - 3600], {"power_kw": [1, 1]})
    assert chosen() == ("2024-12-08..2025-12-08", "2025-12-08..2026-01-05")
    assert chosen("1990-01-01..2025-12-20") == ("2024-08-23..2025-12-20", "2025-12-20..2026-01-05")
    assert chosen(period="2025-11-01..2100-01-01") == ("2024-11-01..2025-11-01", "2025-11-01..2026-01-05")
    write_hours(engine, "gw", "wrong clock", "heat", [START_S + 9000 * DAY_S], {"power_kw": [1]})
    assert chosen()[1] == "2025-12-08..2026-01-05"
    with pytest.raises(InputError, match="within 3660 days"):
        chosen("1990-01-01..1991-01-01")
