"""Exports of each shape, each also in other encodings, separators, decimal marks and spellings of time."""

import csv
import io
import math
import re
from datetime import UTC, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import pytest

from agent.errors import InputError
from agent.messages import iso_time
from agent.recordings import cells
from agent.recordings.mapping_file import read_mapping
from agent.recordings.options import Options
from agent.recordings.reader import read_recordings

BERLIN = ZoneInfo("Europe/Berlin")
START = datetime(2026, 2, 17, 6, tzinfo=UTC)
SPELLINGS = {
    "plain": ("utf-8", ",", ".", "%Y-%m-%d %H:%M:%S"),
    "continental": ("cp1252", ";", ",", "%d.%m.%Y %H:%M"),
    "american": ("utf-16", "\t", ".", "%m/%d/%Y %I:%M %p"),
    "worded": ("utf-8-sig", "|", ",", "%b %d, %Y %H:%M"),
}


def at(hours):
    return START + timedelta(hours=hours)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "export.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_recordings(path, Options(**{"timezone": UTC, **options}))

    return read


def spelled(rows, spelling="plain"):
    encoding, separator, mark, form = SPELLINGS[spelling]

    def text(cell):
        if isinstance(cell, tuple):
            return " ".join(map(text, cell))
        if isinstance(cell, datetime):
            return cell.strftime(form)
        return str(cell).replace(".", mark) if isinstance(cell, float) else str(cell)

    csv.writer(file := io.StringIO(), delimiter=separator).writerows([map(text, row) for row in rows])
    return file.getvalue().encode(encoding)


def values(recordings):
    """By meter; `hours` are the rows' times after START, and a counter's consumption per interval is `used_*`."""

    def plain(column):
        return [None if math.isnan(value) else value for value in column]

    return {
        meter: {
            "hours": [(time_s - START.timestamp()) / 3600 for time_s in one.times_s],
            **{channel: plain(column) for channel, column in one.columns.items()},
            **{f"used_{channel}": plain(column) for channel, column in one.consumed.items()},
        }
        for (_, meter), one in recordings.items()
    }


def notes(recordings):
    return " ".join(next(iter(recordings.values())).notes)


def elvaco(*names):
    return ["#serial-number", "device-identification", "created", *(f"{name},inst-value,0,0,0" for name in names)]


TARIFFS = ["energy,kWh,inst-value,1,0,0", "energy,kWh,inst-value,2,0,0"]
SHAPES = {
    "consumption, told": (
        [["time", "energy_kwh", "volume_m3"], [at(0), 2.5, 0.5], [at(0.5), 2.5, 0.25], [at(3), 3.0, ""],
         [at(3.5), 1, 1]],
        {"per_interval": True},
        {None: {"hours": [0, 0.5, 3, 3.5], "power_kw": [5, 5, 6, 2], "flow_m3h": [1, 0.5, None, 2],
                "used_energy_kwh": [2.5, 2.5, 3, 1], "used_volume_m3": [0.5, 0.25, None, 1]}},
    ),
    "consumption, recognised": (
        [["Zeit", "Wärme Wh"], *([at(n), wh] for n, wh in enumerate([9000, 7000, 8000, 5500]))],
        {"columns": ("energy_kwh=Wärme Wh",)},
        {None: {"hours": [0, 1, 2, 3], "power_kw": [9, 7, 8, 5.5], "used_energy_kwh": [9, 7, 8, 5.5]}},
    ),
    "ends, told": (
        [["time", "power_kw", "energy_kwh"], [at(1), 4.5, 104.5], [at(2), 6, 110.5]],
        {"stamps": "end"},
        {None: {"hours": [0, 1, 2], "power_kw": [4.5, 6, None], "energy_kwh": [None, 104.5, 110.5]}},
    ),
    "ends, named": (
        [["Interval end", "Power (kW)"], [at(0.25), 4.5], [at(0.5), 6]],
        {},
        {None: {"hours": [0, 0.25], "power_kw": [4.5, 6]}},
    ),
    "ranges": (
        [["Period", "Used"], [("from", at(0), "to", at(2)), 3.0], [("from", at(2), "to", at(2.5)), 3.5]],
        {"columns": ("time=Period", "energy_kwh=Used")},
        {None: {"hours": [0, 2], "power_kw": [1.5, 7], "used_energy_kwh": [3, 3.5]}},
    ),
    "start and end apart": (
        [["Energy (kWh)", "End time", "Start time"], [1.5, at(0.25), at(0)], [2, at(0.5), at(0.25)]],
        {},
        {None: {"hours": [0, 0.25], "power_kw": [6, 8], "used_energy_kwh": [1.5, 2]}},
    ),
    "tariffs": (
        [["time", "A+ HT [MWh]", "A+ NT kWh"], [at(0), 1.5, 200], [at(1), 1.5, ""], [at(2), 1.501, 202.5]],
        {"columns": ("energy_kwh=A+ HT [MWh]+A+ NT kWh",)},
        {None: {"hours": [0, 1, 2], "energy_kwh": [1700, None, 1703.5]}},
    ),
    "tariffs that take turns": (
        [["time", "day", "night"], [at(0), "", 500], [at(1), 750.5, ""]],
        {"columns": ("time=time", "energy_kwh=day+night:Wh"), "per_interval": True},
        {None: {"hours": [0, 1], "power_kw": [0.5, 0.7505], "used_energy_kwh": [0.5, 0.7505]}},
    ),
    "a column for each meter": (
        [["Date", "4711", "Hall (B) [kW]", "remark", "outdoor_c", "idle"], [at(0), "", 2.5, "read", -1, ""],
         [at(1), 7, 3, "read", -2, ""]],
        {"wide": "power_kw"},
        {"4711": {"hours": [0, 1], "power_kw": [None, 7], "outdoor_c": [-1, -2]},
         "Hall (B)": {"hours": [0, 1], "power_kw": [2.5, 3], "outdoor_c": [-1, -2]}},
    ),
    "a header that comes back in another order and unit": (
        [["Site 1"], ["time", "supply_c", "Power (kW)"], [at(0), 80.5, 2], [], ["Site 1, page 2"],
         ["Power (W)", "return_c", "time"], [3000, 40, at(1)], ["time", "supply_c", "Power (kW)"], [at(2), 81, 4]],
        {},
        {None: {"hours": [0, 1, 2], "power_kw": [2, 3, 4], "supply_c": [80.5, None, 81], "return_c": [None, 40, None]}},
    ),
    "positions follow their headers": (
        [["when", "a", "b"], [at(0), 80.5, 40], ["when", "b", "a"], [at(1), 41, 81]],
        {"columns": ("time=#1", "supply_c=#2", "return_c=#3")},
        {None: {"hours": [0, 1], "supply_c": [80.5, 81], "return_c": [40, 41]}},
    ),
    "positions under titles": (
        [["Customer", "X", ""], ["Printed", at(90), ""], ["Unit", "kW", "7"], ["n", "when", "what"], [1, at(0), 2.5],
         [2, at(1), 3], [3, at(2), 4]],
        {"columns": ("time=#2", "power_kw=#3")},
        {None: {"hours": [0, 1, 2], "power_kw": [2.5, 3, 4]}},
    ),
    "positions without a header": (
        [[at(0), 2.5], [at(1), 3]],
        {"columns": ("time=#1", "power_kw=#2")},
        {None: {"hours": [0, 1], "power_kw": [2.5, 3]}},
    ),
    "Elvaco": (
        [elvaco("rel-humidity,%"), [1, 500, at(0), 30],
         [*elvaco("return-temp,°C", "energy no-error,Wh"), "energy,Wh,inst-value,0,0,1", "power,W,max-value,0,0,0"],
         [1, "0600", at(0), 40.125, 7000, 1, 1], [1, "0600", at(1), 41.125, 9000, 1, 1],
         [*elvaco("volume-flow,m3/h"), *TARIFFS], [1, 700, at(0), 1.125, 10, 5]],
        {},
        {"0600": {"hours": [0, 1], "return_c": [40.125, 41.125], "energy_kwh": [7, 9]},
         "700": {"hours": [0], "flow_m3h": [1.125], "energy_kwh": [15]}},
    ),
    "Kamstrup": (
        [["Målerserienummer", "Aflæsningstidspunkt", "Energi 1 Varmeenergi", "Enhed", "Flow 1", "Maks.-effekt 1"],
         [71, at(0), 1.5, "MWh", 250, 9], [72, at(0), 36, "GJ", 500, 9]],
        {},
        {"71": {"hours": [0], "flow_m3h": [0.25], "energy_kwh": [1500]},
         "72": {"hours": [0], "flow_m3h": [0.5], "energy_kwh": [10000]}},
    ),
    "Home Assistant": (
        [["entity_id", "state", "last_changed"], ["binary_sensor.pump", "on", at(0)],
         *(["sensor.dh_power", kw, at(hour)] for hour, kw in ((0, 8), (1, 0), (3.5, 5.5), (4, "unavailable"), (5, 2))),
         ["sensor.dh_max_power", 99, at(0)], ["sensor.dh_flow_temperature", 70.5, at(0)]],
        {},
        {None: {"hours": [0, 1, 2, 3, 4, 5], "power_kw": [8, 0, 0, 2.75, None, 2], "supply_c": [70.5] * 6}},
    ),
    "Home Assistant, two meters": (
        [["entity_id", "state", "last_changed"], ["sensor.house_a_power_w", 1500, at(0)],
         ["sensor.house_b_power", 2.5, at(0)], ["sensor.house_b_return", 40, at(0)], ["sensor.outside", -3, at(0)]],
        {},
        {"house_a": {"hours": [0], "power_kw": [1.5], "outdoor_c": [-3]},
         "house_b": {"hours": [0], "power_kw": [2.5], "return_c": [40], "outdoor_c": [-3]}},
    ),
    "Home Assistant, named": (
        [["entity_id", "state", "last_changed"], ["sensor.x1", 1500, at(0)], ["sensor.pump_power", 1.5, at(0)]],
        {"columns": ("power_kw=sensor.x1:W",)},
        {None: {"hours": [0], "power_kw": [1.5]}},
    ),
    "InfluxDB": (
        [["#group", "false", "false", "true"], ["#datatype", "string", "dateTime:RFC3339", "double"],
         ["", "_start", "_time", "_value", "_field", "_measurement", "meter"],
         ["", at(-9), at(0), 2.5, "power_kw", "heat", "a"], ["", at(-9), at(5), 3, "power_kw", "heat", "a"], [],
         ["#group", "false", "false", "true"], ["", "_value", "_time", "_field", "_measurement", "meter"],
         ["", 40, at(0), "return_temperature", "heat", "a"], ["", "ok", at(0), "status", "heat", "a"]],
        {},
        {"a": {"hours": [0, 5], "power_kw": [2.5, 3], "return_c": [40, None]}},
    ),
    "Home Assistant through InfluxDB": (
        [["_time", "_value", "_field", "_measurement", "entity_id"], [at(0), 1500, "value", "W", "dh_power"],
         [at(0), "Heat", "friendly_name_str", "W", "dh_power"], [at(0), 230.5, "value", "V", "dh_voltage_l1_v"]],
        {},
        {None: {"hours": [0], "power_kw": [1.5], "voltage_l1_v": [230.5]}},
    ),
    "a row for each quantity, with its unit": (
        [["meter", "time", "Was", "Wieviel", "Unit"], ["a", at(0), "Leistung", 1500, "W"],
         ["a", at(0), "K7", 104, "°F"], ["b", at(0), "Leistung", 2.5, "kW"]],
        {"columns": ("quantity=Was", "value=Wieviel", "return_c=K7")},
        {"a": {"hours": [0], "power_kw": [1.5], "return_c": [40]}, "b": {"hours": [0], "power_kw": [2.5]}},
    ),
    "PreDist": (
        [["timestamp", "p_net_meter_flow", "p_net_return_temperature", "s_hc1_supply_temperature"],
         [at(0), 500, 41.5, 9]],
        {},
        {None: {"hours": [0], "flow_m3h": [0.5], "return_c": [41.5]}},
    ),
    "drop-outs as zeros": (
        [["datetime", "t_sup_prim", "t_ret_prim", "e", "pe"], [at(0), 70, 40, 1.5, 0], [at(1), 0, 0, 0, 0]],
        {},
        {None: {"hours": [0, 1], "power_kw": [0, None], "supply_c": [70, None], "return_c": [40, None],
                "energy_kwh": [1500, None]}},
    ),
}  # fmt: skip


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_in_each_spelling(read, monkeypatch, shape, spelling):
    rows, options, expected = SHAPES[shape]
    if spelling == "continental":
        monkeypatch.setattr(cells, "BATCH_ROWS", 1)
    assert values(read(spelled(rows, spelling), **options)) == expected


@pytest.mark.parametrize(
    ("header", "rows", "time"),
    [
        ("Year,Month,Day,Hour", ("2026,2,17,6", "2026,2,17,7"), None),
        ("Stunde,Tag,Monat,Jahr", ("6,17,Feb,26", "7,17,Feb,26"), None),
        ("a,b,c,d,e", ("2026,02,17,6,0", "2026,02,17,7,0"), "a+b+c+d+e"),
        ("Day,Month,Year,Time", ("17,2,2026,06:00", "17,2,2026,07:00"), "Day+Month+Year+Time"),
        ("Date,Hour", ("2/17/2026,6", "2/17/2026,7"), None),
        ("d,h", ("17.02.2026,6", "17.02.2026,7"), "d+h"),
        ("Date,Time", ("17.02.2026,06:00-07:00", "17.02.2026,07:00-08:00"), None),
        ("Datum,von,bis", ("17.02.2026,06:00,07:00", "17.02.2026,07:00,08:00"), None),
        ("Date,Start time,End time", ("2026-02-17,06:00,06:59", "2026-02-17,07:00,07:59"), None),
        ("time", ("2026-02-17T06:00Z/2026-02-17T07:00Z", "2026-02-17T07:00Z/2026-02-17T08:00Z"), None),
        ("time", ("17.02.2026 06:00 – 07:00", "17.02.2026 07:00 – 08:00"), None),
        ("time", ("17.02.2026 - 06:00", "17.02.2026 - 07:00"), None),
        ("time", ("2026-02-17 01:00-05:00", "2026-02-17 02:00-05:00"), None),
    ],
)
def test_times_in_parts_and_ranges(read, header, rows, time):
    text = f"{header},energy_kwh\n" + "".join(f"{row},3\n" for row in rows)
    found = values(read(text, columns=(f"time={time}",) if time else (), per_interval=True))[None]
    assert found == {"hours": [0, 1], "power_kw": [3, 3], "used_energy_kwh": [3, 3]}


def test_hours_numbered_from_1_to_24_end_their_interval(read):
    text = "Date,Hour,Energy (kWh)\n" + "".join(f"2026-02-17,{hour},{5 + hour * 7 % 5}\n" for hour in range(1, 25))
    assert values(found := read(text))[None]["hours"] == list(range(-6, 18))
    assert "--stamps end" in notes(found)
    assert values(read(text, stamps="start"))[None]["hours"][0] == -5


def test_months_last_as_long_as_the_calendar_says(read):
    text = "Year,Month,energy_kwh\n2025,12,744\n2026,1,744\n2026,2,672\n"
    assert values(read(text, per_interval=True, timezone=BERLIN))[None]["power_kw"] == [1, 1, 1]
    text = "time,energy_kwh\n01.01.2026 - 31.01.2026,744\n01.02.2026 - 28.02.2026,672\n"
    assert values(read(text))[None]["power_kw"] == [1, 1]


def hourly(amounts, header="energy_kwh"):
    return f"time,{header}\n" + "".join(f"{iso_time(at(n).timestamp())},{one}\n" for n, one in enumerate(amounts))


def glitching(start, step, random):
    readings = [start + step * n + random.random() for n in range(200)]
    for row in random.sample(range(200), 15):
        readings[row] = random.choice([0, readings[row] * 10, readings[row] / 2, readings[row - 5]])
    return readings


@pytest.mark.parametrize("seed", range(2))
def test_consumption_is_told_from_counters_however_those_misbehave(read, seed):
    random = Random(seed)
    consumption = [
        [random.uniform(5, 50) for _ in range(200)],
        [500 + 100 * math.sin(n / 24 * 2 * math.pi) + random.gauss(0, 3) for n in range(2000)],
        [random.choice([0, 0, 0, 1, 2, 3]) for _ in range(300)],
        [20 + n % 24 for n in range(500)],
    ]
    counters = [
        glitching(0, 10, random),
        glitching(1e6, 10, random),
        [*range(5000, 6000, 10), *range(0, 1000, 10)],  # another meter
        [10 * (n % 24) + 3 for n in range(500)],  # starts anew each day
        [5000 + 20 * math.sin(n / 4) for n in range(500)],  # runs backwards during export
        [1000, 1010, 9999, 1030, 20, 1050],
    ]
    found = [bool(read(hourly(amounts))[None, None].consumed) for amounts in consumption + counters]
    assert found == [True] * len(consumption) + [False] * len(counters)


def test_the_power_settles_what_the_values_alone_do_not(read):
    text = hourly(["10,10", "11,11", "12,12"], "energy_kwh,power_kw")
    assert read(text)[None, None].consumed
    assert not read(text, per_interval=False)[None, None].consumed
    assert "rise like a counter's" in notes(read(hourly(range(1000, 1200, 10)), per_interval=True))


def test_values_that_could_be_either_are_a_counter_with_a_note(read):
    assert "add --per-interval" in notes(read(hourly([10] * 6, "Used"), columns=("energy_kwh=Used",)))
    assert "add --per-interval" in notes(read(hourly([10, 12, 15, 19, 18, 24])))
    assert notes(read(hourly([10, 12, 15]))) == ""


def test_a_stray_row_between_the_hours_shows_no_winter_time(read):
    text = "time,power_kw\n2026-03-29 01:00,1\n2026-03-29 02:30,9\n2026-03-29 03:00,2\n"
    assert values(read(text, timezone=BERLIN))[None]["power_kw"] == [1, 2]


def local_rows(first, last, step_min, zone):
    steps = range(int((last - first).total_seconds() / 60 / step_min))
    return [f"{(first + timedelta(minutes=step_min * n)).astimezone(zone):%Y-%m-%d %H:%M},1" for n in steps]


@pytest.mark.parametrize(("step_min", "first"), [(15, datetime(2026, 3, 28)), (60, datetime(2025, 10, 20))])
def test_a_stray_row_in_the_skipped_hour_costs_only_itself(read, step_min, first):
    rows = local_rows(first.replace(tzinfo=UTC), datetime(2026, 3, 30, tzinfo=UTC), step_min, BERLIN)
    found = read("\n".join(["time,power_kw", *rows, "2026-03-29 02:00,9"]), timezone=BERLIN)
    assert values(found)[None]["power_kw"] == [1] * len(rows)
    assert f"left out 1 of the rows, first line {len(rows) + 2}" in notes(found)


@pytest.mark.parametrize("step_min", [15, 60])
def test_a_logger_that_keeps_winter_time_is_refused_with_its_offset(read, step_min):
    rows = local_rows(datetime(2025, 10, 20, tzinfo=UTC), datetime(2026, 3, 30, tzinfo=UTC), step_min, UTC)
    with pytest.raises(InputError, match=r"--timezone=\+01:00"):
        read("\n".join(["time,power_kw", *rows]), timezone=BERLIN)


def test_a_kamstrup_date_has_its_day_first(read):
    [one] = read("MeterID,Volumen 1,RoundedReadTime\n1,5,01-02-2026 00:00:00\n").values()
    assert iso_time(one.times_s[0]) == "2026-02-01T00:00:00Z"


def test_changes_at_odd_times_keep_their_mean_and_their_energy(read):
    random, rows, time_s, energy_kwh = Random(1), [], START.timestamp() + 17, 100.0
    for _ in range(300):
        power_kw, seconds = random.choice([(0, 3000), (30, 40), (60, 70)])
        rows += f"sensor.power,{power_kw},{time_s}", f"sensor.energy,{energy_kwh:.4f},{time_s + 0.2}"
        time_s, energy_kwh = time_s + seconds, energy_kwh + power_kw * seconds / 3600
    rows += f"sensor.power,0,{time_s}", f"sensor.energy,{energy_kwh:.4f},{time_s}"
    [one] = read("\n".join(["entity_id,state,last_changed", *rows])).values()
    readings = [value for value in one.columns["energy_kwh"] if not math.isnan(value)]
    assert readings[-1] - readings[0] == pytest.approx(energy_kwh - 100, abs=0.001)
    by_power_kwh = sum(kw for kw in one.columns["power_kw"] if not math.isnan(kw)) * one.interval_s / 3600
    assert by_power_kwh == pytest.approx(energy_kwh - 100, rel=0.01)


GREEN_BUTTON = """<?xml version="1.0"?>
<feed xmlns:e="http://naesb.org/espi"><e:IntervalBlock><e:interval><e:duration>9</e:duration></e:interval>
{}</e:IntervalBlock>
<e:ReadingType><e:powerOfTenMultiplier>-1</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType></feed>""".format(
    "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>900</e:duration><e:start>{at(n / 4).timestamp():.0f}</e:start>"
        f"</e:timePeriod><e:value>5000</e:value></e:IntervalReading>"
        for n in range(1000)
    )
)


def test_green_button(read):
    found = values(read(GREEN_BUTTON))[None]
    assert (found["hours"][:2], found["power_kw"], found["used_energy_kwh"]) == ([0, 0.25], [2] * 1000, [0.5] * 1000)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("<MBusData>\n<Id>1</Id>\n</MBusData>", {}, "this is XML"),
        (GREEN_BUTTON.replace(">72<", ">169<"), {}, "this is XML"),
        (GREEN_BUTTON.replace("<feed", '<!DOCTYPE feed [<!ENTITY a "b">]><feed'), {}, "this is XML"),
        ('[{"time": 1}]', {}, "this is JSON"),
        ("entity_id,state,last_changed\nsensor.x,1,2026-02-17", {}, "power_kw=sensor.x:W"),
        (
            "entity_id,state,last_changed\nsensor.x,1,2026-02-17",
            {"columns": ("power_kw=y",)},
            "no quantity is called 'y'",
        ),
        ("time,sensor,value\n2026-02-17,return,1\n2026-02-17,return temp,2", {}, "could each be return_c"),
        ("time,energy,unit\n2026-02-17,1,kWh\n2026-02-18,1,therm", {}, "line 3: 'therm' is not a unit"),
        ("time,a,a\n2026-02-17,1,2", {"wide": "power_kw"}, "two columns are called 'a'"),
        ("time,House E,House W\n2026-02-17,1,2", {"wide": "power_kw"}, "'House W' seems to name a unit"),
        ("time,meter,a\n2026-02-17,x,1\n2026-02-17,y,2", {"wide": "power_kw"}, "the rows name several meters too"),
        ("time,a\n2026-02-17,1", {"wide": "power"}, "did you mean 'power_kw'"),
        ("Month,Day,power_kw,Hour\n1,2,3,4", {"columns": ("time=Month+Month+Day",)}, r"Year\+Month\+Day"),
    ],
    ids=range(13),
)
def test_refusals(read, text, options, words):
    with pytest.raises(InputError, match=words):
        read(text, **options)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            [["Bericht"], ["Abgelesen", "Zählernummer", "Vorlauf °C", "Rücklauftemperatur", "Leistung [W]", "Druck"],
             [at(0), 8, 80.5, 40, 1500, 3]],
            {"8": {"hours": [0], "power_kw": [1.5], "supply_c": [80.5], "return_c": [40]}},
        ),
        ([["time", "Import T1 kWh", "Import T2 kWh"], [at(0), 1.5, 2]], {None: {"hours": [0], "energy_kwh": [3.5]}}),
        ([["time", "North", "South"], [at(0), 1.5, 2]],
         {"North": {"hours": [0], "power_kw": [1.5]}, "South": {"hours": [0], "power_kw": [2]}}),
    ],
)  # fmt: skip
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_refusal_proposes_a_mapping_that_reads_the_file(read, tmp_path, rows, expected, spelling):
    with pytest.raises(InputError) as refusal:
        read(spelled(rows, spelling))
    (path := tmp_path / "mapping.toml").write_text(str(refusal.value).partition("\n")[2])
    assert values(read(spelled(rows, spelling), **read_mapping(path)._asdict())) == expected


def test_a_mapping_file_names_each_of_its_mistakes(tmp_path):
    (path := tmp_path / "m.toml").write_text(
        'per_intervall = true\nstamps = "late"\ntimezone = 1\n[columns]\npower = "P"'
    )
    with pytest.raises(InputError) as refusal:
        read_mapping(path)
    assert re.search("'per_interval'.*'start' or 'end'.*quotation marks.*'power_kw'", str(refusal.value), re.DOTALL)


@pytest.mark.parametrize("used", [[0.5 + n % 5 for n in range(24)], [10 + 2 * (n % 24) for n in range(96)]])
def test_consumption_that_climbs_and_drops_is_no_counter_that_restarts(read, used):
    assert values(read(hourly(used, "Energy (kWh)")))[None]["used_energy_kwh"] == used


def test_a_counter_that_restarts_daily_is_one_and_gets_a_note(read):
    readings = [10 * (n % 24) for n in range(96)]
    found = read(hourly(readings, "Energy (kWh)"))
    assert values(found)[None]["energy_kwh"] == readings
    assert "--per-interval" in notes(found)


@pytest.mark.parametrize("used", [[round(500 + 20 * math.sin(n / 15), 1) for n in range(192)], [0, 1, 0, 0, 1, 1] * 4])
def test_values_that_could_be_either_are_refused_with_both_options(read, used):
    with pytest.raises(InputError, match=r"--per-interval.*--no-per-interval"):
        read(hourly(used, "Energy (kWh)"))
    assert "--per-interval" in notes(read(hourly(used, "energy_kwh")))


def test_quantities_that_are_given_as_meters_are_read_as_quantities(read):
    def rows(*names):
        return spelled([["id", "x", "time"], *([name, 20 + n, at(0)] for n, name in enumerate(names))])

    text, columns = rows("sensor.dh_power", "sensor.dh_temperature_2"), ("meter=id", "power_kw=x")
    assert values(read(text, columns=columns)) == {None: {"hours": [0], "power_kw": [20], "return_c": [21]}}
    with pytest.raises(InputError, match="names quantities, not meters"):
        read(text, columns=("meter=id", "power_kw=x:W"))
    assert list(values(read(rows("a_power", "b_power"), columns=columns))) == ["a_power", "b_power"]


@pytest.mark.parametrize("filler", ["", "0"])
def test_a_blank_row_in_the_skipped_hour_shows_no_winter_time(read, filler):
    text = f"time,power_kw\n2026-03-29 01:00,1\n2026-03-29 02:00,{filler}\n2026-03-29 03:00,2\n"
    assert values(read(text, timezone=BERLIN))[None]["power_kw"] == [1, 2]


def test_hours_numbered_to_24_end_their_intervals(read):
    found = read(spelled([["Date", "Hour", "power_kw"], *(["17.02.2026", hour, hour] for hour in range(1, 25))]))
    assert values(found)[None] == {"hours": list(range(-6, 18)), "power_kw": list(range(1, 25))}


@pytest.mark.parametrize("form", ["%Y-%m", "%m/%Y", "%m.%Y", "%b %Y", "%B %Y"])
def test_a_month_stands_for_its_first_day(read, form):
    rows = [[datetime(2026, month, 1).strftime(form), kwh] for month, kwh in ((1, 744), (2, 1344))]
    [found] = read(spelled([["Date", "energy_kwh"], *rows], "continental"), per_interval=True).values()
    assert (iso_time(found.times_s[0]), list(found.columns["power_kw"])) == ("2026-01-01T00:00:00Z", [1, 2])


@pytest.mark.parametrize(
    "rows",
    [
        [["", "supply_c", "return_c"], [at(0), 70, 40], [at(1), 71, 41]],
        [["time", "supply_c", "return_c"], [at(0), 70, 40], ["timestamp", "return_c", "supply_c"], [at(1), 41, 71]],
        [["Zeit", "Messgröße", "Wert"], *([at(n), name, value + n] for n in (0, 1)
                                          for name, value in (("Vorlauf", 70), ("Rücklauf", 40)))],
    ],
)  # fmt: skip
def test_times_and_quantities_under_other_names(read, rows):
    assert values(read(spelled(rows))) == {None: {"hours": [0, 1], "supply_c": [70, 71], "return_c": [40, 41]}}


def test_a_column_that_a_later_header_renames_is_mentioned(read):
    found = read(
        spelled([["time", "power_kw", "return_c"], [at(0), 1, 40], ["time", "power_kw", "RL"], [at(1), 2, 41]])
    )
    assert "did not use 'RL'" in notes(found)


def test_whole_hours_that_may_be_stamped_at_their_end_get_a_note(read):
    found = read(spelled([["time", "power_kw"], *([at(quarter / 4), 1] for quarter in range(1, 9))]))
    assert "add --stamps end" in notes(found)


def test_a_counter_that_runs_backwards_during_export_stays_one(read):
    readings = [round(12000 + 8 * math.sin(n / 3.82), 1) for n in range(192)]
    assert values(read(hourly(readings, "Energy (kWh)")))[None]["energy_kwh"] == readings


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("shape", ["a row for each quantity", "a column for each"])
def test_hourly_consumption_among_quarter_hourly_rows_lasts_an_hour(read, shape, stamps):
    late = stamps == "end"
    temperatures = {(quarter + late) / 4: 40 + quarter for quarter in range(12)}
    amounts = {hour + late: kwh for hour, kwh in enumerate([10, 30, 20])}
    rows = [["time", "return_c", "energy_kwh"]]
    rows += ([at(hour), degrees, amounts.get(hour, "")] for hour, degrees in temperatures.items())
    if shape == "a row for each quantity":
        rows = [["time", "sensor", "value"], *([at(hour), "energy_kwh", kwh] for hour, kwh in amounts.items())]
        rows += ([at(hour), "return_c", degrees] for hour, degrees in temperatures.items())
    found = read(spelled(rows), per_interval=True, stamps=stamps)
    on_the_hour = [10, None, None, None, 30, None, None, None, 20, None, None, None]
    assert values(found)[None] == {
        "hours": [quarter / 4 for quarter in range(12)],
        "return_c": list(range(40, 52)),
        "power_kw": on_the_hour,
        "used_energy_kwh": on_the_hour,
    }
    assert list(found[None, None].ends_s[::4]) == [at(hour).timestamp() for hour in (1, 2, 3)]


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_a_slower_consumption_is_spread_over_the_faster_ones_rows(read, stamps):
    late = stamps == "end"
    volumes = {4 * block + 4 * late: m3 for block, m3 in enumerate([8, 4, 12])}
    rows = [["time", "energy_kwh", "volume_m3"]]
    rows += ([at(hour), 50 + hour % 3, volumes.get(hour, "")] for hour in range(late, 12 + late))
    found = read(spelled(rows), per_interval=True, stamps=stamps)
    got = values(found)[None]
    assert got["hours"] == list(range(12))
    assert got["used_volume_m3"] == [2] * 4 + [1] * 4 + [3] * 4
    assert got["power_kw"] == got["used_energy_kwh"] and "flow_m3h" not in got
    assert "spread volume_m3 evenly" in found[None, None].notes[-1]


@pytest.mark.parametrize(
    ("header", "wide", "power_kw"), [("House E,House W", "power_kw:kW", 2000), ("East W,West W", "power_kw", 2)]
)
def test_a_wide_files_unit_is_the_given_one_or_the_one_that_all_meters_name(read, header, wide, power_kw):
    found = read(f"time,{header}\n2026-02-17,2000,2000", wide=wide)
    assert [list(meter.columns["power_kw"]) for meter in found.values()] == [[power_kw]] * 2


@pytest.mark.parametrize("time", [["time"], ["start", "end"]])
def test_a_consumption_of_unknown_span_gives_no_rate(read, time):
    rows = [[*time, "energy_kwh", "volume_m3"]]
    rows += ([*[at(hour), at(hour + 1)][: len(time)], 50 + hour % 3, "" if hour % 24 else 24] for hour in range(48))
    found = read(spelled(rows), per_interval=True)
    got = values(found)[None]
    assert "flow_m3h" not in got and got["power_kw"] == got["used_energy_kwh"]
    assert sum(filter(None, got["used_volume_m3"])) == 48
    assert "derived no flow_m3h" in found[None, None].notes[-1]


def test_a_last_row_with_only_consumption_is_a_sample(read):
    [recording] = read(hourly(["5,", "9,", "4,", "7,", ",3"], "energy_kwh,volume_m3"), per_interval=True).values()
    assert [list(sample.readings) for sample in recording.samples()] == [["power_kw"]] * 4 + [[]]


def test_mm_is_the_minute_just_after_the_hour(read):
    [recording] = read("hh,mm,DD,MM,YYYY,power_kw\n0,5,13,1,2025,4\n0,20,13,1,2025,5").values()
    assert list(map(iso_time, recording.times_s)) == ["2025-01-13T00:05:00Z", "2025-01-13T00:20:00Z"]


def test_consumption_with_irregular_blanks_lasts_a_row(read):
    amounts = [4, "", "", 6, "", 5, "", "", "", "", 7, "", "", 3]
    found = read(hourly([f"{kwh},40" for kwh in amounts], "energy_kwh,return_c"), per_interval=True)
    assert values(found)[None]["power_kw"] == [kwh or None for kwh in amounts]


def test_states_that_are_held_over_several_rows_are_not_added_up(read):
    rows = [["entity_id", "state", "last_changed"]]
    rows += (["sensor.energy", kwh, at(hour)] for hour, kwh in enumerate([10, 30, 20, 5, 25, 8]))
    assert values(read(spelled(rows)))[None]["used_energy_kwh"] == [10, 30, 20, 5, 25, 8]
    rows += (["sensor.return", 40 + minute, at(minute / 60)] for minute in range(0, 360, 5))
    with pytest.raises(InputError, match=r"energy_kwh.*--no-per-interval"):
        read(spelled(rows))


@pytest.mark.parametrize(
    ("text", "channel", "expected"),
    [
        ("RoundedReadTime,Flow 1\n,m3/h\n2026-02-17,2\n", "flow_m3h", [2]),
        ("RoundedReadTime,Flow 1,Volumen 1\n,-,m3\n2026-02-17,500,1\n", "flow_m3h", [0.5]),
        ("RoundedReadTime,Flow 1,Enhed\n2026-02-17,2,m3/h\n2026-02-18,500,\n", "flow_m3h", [2, 0.5]),
        ("time,Power (W),Unit\n2026-02-17,1500,\n2026-02-18,2,kW\n", "power_kw", [1.5, 2]),
        ("time,sensor,value,unit\n2026-02-17,power_w,1500,\n2026-02-18,power_w,2,kW\n", "power_kw", [1.5, 2]),
    ],
)
def test_a_rows_unit_goes_before_the_headers_and_that_before_a_systems_usual_one(read, text, channel, expected):
    assert values(read(text))[None][channel] == expected


@pytest.mark.parametrize("order", [1, -1])
def test_a_file_may_not_change_between_rows_and_columns_of_quantities(read, order):
    sections = ["time,sensor,value\n2026-02-17,power,1\n", "time,return_c\n2026-02-18,40\n"]
    with pytest.raises(InputError, match=r"line 3: .*a row for each quantity.*split"):
        read("".join(sections[::order]))


@pytest.mark.parametrize(
    ("name", "channel"),
    [("heat_outlet_temperature", "return_c"), ("heat_output_power", "power_kw"), ("house_t_out", "outdoor_c")],
)
def test_only_t_out_as_words_of_their_own_mean_outdoors(read, name, channel):
    assert values(read(spelled([["time", "sensor", "value"], [at(0), name, 9]])))[None] == {"hours": [0], channel: [9]}


def test_a_column_called_hour_ending_ends_its_intervals_in_part_of_a_day_too(read):
    found = read("Date,Hour Ending,power_kw\n2026-02-17,7,1\n2026-02-17,8,2\n")
    assert values(found)[None] == {"hours": [0, 1], "power_kw": [1, 2]}


@pytest.mark.parametrize("columns", [(), ("time=YYYY+MM+DD+hh+mm",)])
def test_mm_after_the_hour_is_the_minute(read, columns):
    found = read("YYYY,MM,DD,hh,mm,power_kw\n2026,02,17,06,06,1\n2026,02,17,07,06,2\n", columns=columns)
    assert values(found)[None] == {"hours": [0.1, 1.1], "power_kw": [1, 2]}
