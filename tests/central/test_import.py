import gzip
import json

import pytest

from agent.messages import iso_time
from tests.support.gateway_messages import START_S, aggregate, deliver
from tests.support.postgres import query

WITH_WEATHER = """
SELECT DISTINCT gateway, meter, w.outdoor_c FROM meters m JOIN weather w ON w.region = m.region ORDER BY gateway, meter
"""


@pytest.fixture
def write(tmp_path):
    def write(name, header, *cells):
        lines = [f"time,{header}", *(f"{iso_time(START_S + hour * 3600)},{cell}" for hour, cell in enumerate(cells))]
        with (gzip.open if name.endswith(".gz") else open)(tmp_path / name, "wt") as file:
            file.write("\n".join(lines) + "\n")
        return tmp_path / name

    return write


def test_importing_twice_changes_nothing_and_a_correction_replaces(engine, central, write):
    path = write("house.12.csv.gz", "power_kw,energy_kwh,outdoor_c", "1.5,10,-2", ",12,-3", "3,15,-4")
    arguments = ["--kind", "heat", "--outdoor", write("outdoor.csv", "outdoor_c", 1, -999, 3), path]
    central("import", *arguments)
    before = central("export").out
    assert "0 new or changed" in central("import", *arguments).out
    assert central("export").out == before
    assert query(engine, WITH_WEATHER) == [("imported", "house.12", 1), ("imported", "house.12", 3)]
    correction = write("fix.csv", "power_kw", 1.5, 2)
    assert (
        json.loads(central("import", "--kind", "heat", "--meter", "house.12", "--json", correction).out)["changed"] == 1
    )
    columns = "power_kw, energy_kwh_delta, outdoor_c"
    assert query(engine, f"SELECT {columns} FROM windows WHERE start_s >= {START_S} ORDER BY start_s") == [
        (1.5, 2, -2),
        (2, 3, -3),
        (3, None, -4),
    ]


def test_fleets_keep_their_own_weather(engine, central, write):
    for gateway, meter, outdoor_c in (("gas", "b0", 1), ("power", "b0", 2), ("gas", "far", 3), ("gas", "far", 3)):
        outdoor = write("outdoor.csv", "outdoor_c", *[outdoor_c] * 4)
        central(
            "import", "--kind", "heat", "--gateway", gateway, "--outdoor", outdoor, write(f"{meter}.csv", "power_kw", 1)
        )
    assert query(engine, WITH_WEATHER) == [("gas", "b0", 1), ("gas", "far", 3), ("power", "b0", 2)]
    central("import", "--region", "power", "--outdoor", write("better.csv", "outdoor_c", 5, 5, 5, 5))
    assert query(engine, WITH_WEATHER)[-1] == ("power", "b0", 5)


def test_one_long_file_holds_many_meters(engine, central, write):
    path = write("all.csv", "gateway,meter,power_kw", "g1,a,1", "g2,a,2", "g1,b,3", "g1,a,4")
    assert "3 meters, 4 hours" in central("import", "--kind", "heat", path).out
    assert query(engine, "SELECT gateway, meter, power_kw FROM meter_windows ORDER BY start") == [
        ("g1", "a", 1),
        ("g2", "a", 2),
        ("g1", "b", 3),
        ("g1", "a", 4),
    ]


def test_a_bad_file_costs_no_other_and_a_meter_keeps_its_kind(engine, central, write, tmp_path):
    good = write("good.csv", "power_kw", 1, 2)
    printed = central("import", "--kind", "heat", tmp_path / "absent.csv", good, status=2)
    assert "absent.csv" in printed.err and "1 of 2 files" in printed.err
    error = central("import", "--kind", "electricity", write("good.csv", "power_kw", 8, 9), status=2).err
    assert "imported/good is stored as heat" in error
    assert query(engine, "SELECT power_kw FROM windows ORDER BY start_s") == [(1,), (2,)]


def test_analysts_see_a_collected_hour_instead_of_the_imported_one(engine, central, write):
    deliver(engine, aggregate(1))
    central("import", "--kind", "heat", "--gateway", "gw", write("heat.csv", "power_kw", 1, 2, 3))
    assert query(engine, "SELECT power_kw FROM meter_windows ORDER BY start") == [(1,), (41.2,), (3,)]


def test_a_real_meter_keeps_every_value(engine, central, shared):
    path = shared / "data/fleet/gas/meters/b1.csv.gz"
    central("import", "--kind", "heat", path)
    with gzip.open(path, "rt") as file:
        values = [(float(line.split(",")[1]),) for line in list(file)[1:]]
    assert query(engine, "SELECT power_kw FROM windows ORDER BY start_s") == values
