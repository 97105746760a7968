import gzip
import math
import subprocess
import sys
import zipfile
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.errors import InputError
from agent.messages import iso_time, parse_time
from agent.recordings import cells, sheets
from agent.recordings.options import Options
from agent.recordings.reader import choose_meter, read_recording, read_recordings

STOCKHOLM = ZoneInfo("Europe/Stockholm")
CLEAN = "time,power_kw,return_c\n2026-01-15T07:00:00Z,1234.5,-4.25\n2026-01-15T08:00:00Z,,40\n"
EXPECTED = [
    ("2026-01-15T07:00:00Z", {"power_kw": 1234.5, "return_c": -4.25}),
    ("2026-01-15T08:00:00Z", {"return_c": 40}),
]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "export.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return choose_meter(read_recordings(path, Options(**options)), path)[1]

    return read


def rows(recording):
    return [(iso_time(sample.time_s), sample.readings) for sample in recording.samples()]


def powers(*lines):
    return "time;power_kw\n" + "\n".join(lines)


def hourly(*values):
    return powers(*(f"2026-01-15T{hour:02}:00Z;{value}" for hour, value in enumerate(values)))


FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1.234,5"').replace("-4.25", '"-4,25"'),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "typeset": SEMICOLONS.replace("1234", "1\u00a0234").replace("-4", "−4"),
    "trailing minus": SEMICOLONS.replace("-4,25", "4,25-"),
    "units in the cells": SEMICOLONS.replace("1234,5", "1234,5 kW").replace("-4,25", "-4,25°C"),
    "padded": CLEAN.replace(",", " , "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzipped UTF-16": gzip.compress(CLEAN.encode("utf-16")),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": SEMICOLONS.replace("return_c", "Return temperature [°C]").encode("cp1252"),
    "title rows": 'sep=;\nExport of "Main St 4", made 1.2.2026\nTime;January\n\n' + SEMICOLONS,
    "unit row": "Time,Power,Return\n,W,°C\n" + FIRST.replace("1234.5", "1234500") + SECOND,
    "unit in the header": CLEAN.replace("power_kw", "Power (MW)").replace("1234.5", "1.2345"),
    "fillers": HEADER + "\n,,\n" + FIRST + "# checked\n" + HEADER + SECOND + "\x1a",
    "footer": CLEAN + "Total,1234.5,\nEnd of report\n",
    "markers": CLEAN.replace(",,", ",NA,") + "2026-01-15T09:00:00Z,#N/A,inf\n2026-01-15T10:00:00Z,3.4e38,nan\n",
    "unsorted and repeated": HEADER + SECOND + FIRST + SECOND,
    "a row for each channel": HEADER + FIRST.replace("-4.25", "") + FIRST.replace("1234.5", "") + SECOND,
    "remarks": "time,note,power_kw,return_c\n" + FIRST.replace("Z,", 'Z,"a,\nb",') + SECOND.replace("Z,", "Z,,"),
    "date and clock apart": CLEAN.replace("time", "Date,Time").replace("15T", "15,"),
    "UTC in the header": CLEAN.replace("time", "Timestamp (UTC)").replace("Z", ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(read, form):
    assert rows(read(FORMS[form])) == EXPECTED


@pytest.mark.parametrize(
    "spelling",
    [
        "2026-01-15 14:30", "2026-01-15T13:30:00.000Z", "2026-01-15 15:30:00+02:00", "2026-01-15 08:30:00 -0500",
        "2026/1/15 14:30:00", "15.01.2026 14:30", "15.1.26 14.30", "2026-01-15 14.30", "15/01/2026 14:30",
        "15-01-2026 14:30", "1/15/2026 2:30 PM", "1/15/26, 2:30:00\u202fp.m.", "15-Jan-2026 14:30",
        "15. Januar 2026 14:30",
        "January 15, 2026 2:30 pm", "Thu, 15 Jan 2026 13:30:00 GMT", "2026-01-15 14:30 CET", "2026-01-15 13:30 UTC",
        "20260115T133000Z", "202601151430", "1768483800", "1768483800000", "46037.6041666667",
    ],
)  # fmt: skip
def test_time_spellings(read, spelling):
    assert rows(read(powers(f"{spelling};1"), timezone=STOCKHOLM))[0][0] == "2026-01-15T13:30:00Z"


def test_midnight_and_noon(read):
    recording = read(powers("1/15/2026 12:00 AM;1", "1/15/2026 12:00 PM;1", "1/15/2026 24:00;1"), timezone=UTC)
    assert [time[8:13] for time, _ in rows(recording)] == ["15T00", "15T12", "16T00"]


REFUSALS = [
    ("", ["is empty"]),
    (HEADER, ["no rows"]),
    (hourly("NA", ""), ["no value of power_kw"]),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01", ["not a text file"]),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", ["Excel", ".xlsx"]),
    (b"PK\x03\x04 cut short", ["damaged"]),
    (gzip.compress(CLEAN.encode())[:-12], ["cut short"]),
    ("Report\nwhen,power_kw\n2026-01-15T07:00Z,1", ["line 2", "--column time=", "'when'"]),
    ("time,P\n2026-01-15T07:00Z,1", ["line 1", "--column power_kw=", "'P'"]),
    ("time,power_kw,power_kw\n2026-01-15T07:00Z,1,2", ["could each be power_kw"]),
    ("time,power_kw\n,°C\n2026-01-15T07:00Z,1", ["'°C' is not a unit of power_kw"]),
    (powers("2026-01-15 07:00;1"), ["line 2", "'2026-01-15 07:00'", "--timezone"]),
    (powers("01/01/2026 07:00Z;1", "01/02/2026 07:00Z;1"), ["line 3", "01/02/2026", "--date-order"]),
    (powers("13/01/2026 07:00Z;1", "01/14/2026 07:00Z;1"), ["line 3", "01/14/2026", "dmy order"]),
    (powers("26-01-15 07:00Z;1"), ["line 2", "--time-format"]),
    (powers("2026-02-30T07:00Z;1"), ["line 2", "2026-02-30"]),
    (powers("2026011507;1"), ["line 2", "--time-format"]),
    (powers("0;1", "1;1"), ["line 2", "not a date"]),
    (powers("2206-01-15T07:00Z;1"), ["line 2", "2099"]),
    (HEADER + FIRST + "lunch,1,2\n" + SECOND, ["line 3", "'lunch'"]),
    (hourly("12", "1.234"), ["line 3", "'1.234'", "--decimal"]),
    (hourly("1,234"), ["line 2", "'1,234'", "--decimal"]),
    (hourly("1,5", "2.5"), ["line 3", "'2.5'", "'1,5' on line 2"]),
    (hourly("1", "ERR"), ["line 3", "'ERR'", "'power_kw'", "--missing"]),
    (hourly("1 kW", "900 W"), ["line 3", "'900 W'", "power_kw=power_kw:W"]),
    (hourly("1 apple"), ["line 2", "not a number"]),
    (hourly("1_000"), ["line 2", "not a number"]),
    (HEADER + FIRST.replace(".", ","), ["line 2", "5 cells", "decimal comma"]),
    ("time,power_kw,note\n" + FIRST.replace("-4.25", '"open') + SECOND, ["line 2", "quotation mark"]),
    (powers(*(f"2026-01-15T0{hour}:00Z;{n}" for hour in range(5) for n in (1, 2))), ["lines 2 and 3", "meter="]),
    ("time,meter,power_kw\n2026-01-15T07:00Z,,1", ["line 2", "meter column is empty"]),
    (HEADER + "9" * 200_000, ["line 2", "100,000 characters"]),
]


@pytest.mark.parametrize(("content", "words"), REFUSALS, ids=[" ".join(words) for _, words in REFUSALS])
def test_a_refusal_names_the_line_the_value_and_the_fix(read, content, words):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert [word for word in ["export.csv", *words] if word not in str(refusal.value)] == []


def test_options_settle_what_the_file_does_not(read):
    assert read(hourly("1.234"), decimal="comma").columns["power_kw"][0] == 1234
    assert read(hourly("1.234"), decimal="point").columns["power_kw"][0] == 1.234
    assert rows(read(powers("01/02/2026 07:00Z;1"), date_order="mdy"))[0][0] == "2026-01-02T07:00:00Z"
    odd = read(powers("26-01-15 07;1"), time_format="%y-%m-%d %H", timezone=UTC)
    assert rows(odd)[0][0] == "2026-01-15T07:00:00Z"
    marked = read(hourly("ERR", "-9999,0", "0", "5"), missing=("ERR", "-9999", "return_c=0"))
    assert [readings["power_kw"] for _, readings in rows(marked)] == [0, 5]
    polish = read(
        CLEAN.replace("return_c", "Powrót ł").encode("cp1250"), columns=("return_c=Powrót ł",), encoding="cp1250"
    )
    assert rows(polish) == EXPECTED


def test_a_late_row_settles_the_earlier_ones(read, monkeypatch):
    monkeypatch.setattr(cells, "BATCH_ROWS", 2)
    lines = [f"02/{day:02}/2026 00:00Z;1.{day:03}" for day in range(1, 13)] + ["02/13/2026 00:00Z;2,5"]
    assert rows(read(powers(*lines)))[2] == ("2026-02-03T00:00:00Z", {"power_kw": 1003})


@pytest.mark.parametrize(
    ("mapping", "value"),
    [
        ("power_kw=x:W", 0.036), ("x=power_kw:MW", 36000), ("energy_kwh=x:MWh", 36000), ("energy_kwh=X:GJ", 10000),
        ("flow_m3h=x:l/h", 0.036), ("flow_m3h=x:l/s", 129.6), ("volume_m3=#2:l", 0.036), ("supply_c=x:°F", 20 / 9),
        ("delta_t_k=x:F", 20), ("outdoor_c=x:K", -237.15), ("pressure_bar=x", 36),
    ],
)  # fmt: skip
def test_units(read, mapping, value):
    [column] = read("time,x\n2026-01-15T07:00Z,36", columns=(mapping,)).columns.values()
    assert column[0] == pytest.approx(value)


def test_a_mapped_header_brings_its_own_unit(read):
    content = "time,Leistung: Ist [W],Stand (therms)\n2026-01-15T07:00Z,500,1"
    assert read(content, columns=("power_kw=Leistung: Ist [W]",)).columns["power_kw"][0] == 0.5
    with pytest.raises(InputError, match="'therms' is not a unit of energy_kwh"):
        read(content, columns=("energy_kwh=Stand",))


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        ("power_kw", "CHANNEL=HEADER"),
        ("power=x", "did you mean 'power_kw'"),
        ("retrun_c=x", "did you mean 'return_c'"),
        ("power_kw=y", "no column is called 'y'"),
        ("power_kw=x:kWh", "'kWh' is not a unit of power_kw"),
    ],
)
def test_wrong_mappings(read, mapping, words):
    with pytest.raises(InputError, match=words):
        read("time,x\n2026-01-15T07:00Z,36", columns=(mapping,))


@pytest.mark.parametrize("step_min", [15, 60])
@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_rows_tells_the_two_autumn_hours_apart(read, step_min, order):
    moments = [datetime(2025, 10, 25, 22, tzinfo=UTC) + timedelta(minutes=m) for m in range(0, 360, step_min)]
    lines = [f"{moment.astimezone(STOCKHOLM):%d.%m.%Y %H:%M};{n}" for n, moment in enumerate(moments)]
    recording = read(powers(*lines[::order]), timezone=STOCKHOLM)
    assert list(recording.times_s) == [moment.timestamp() for moment in moments]
    assert list(recording.columns["power_kw"]) == list(range(len(moments)))


def test_an_autumn_hour_that_stands_once_is_left_out(read):
    recording = read(powers(*(f"2025-10-26 0{hour}:00;{hour}" for hour in (1, 2, 3))), timezone=STOCKHOLM)
    assert list(recording.columns["power_kw"]) == [1, 3]
    assert "line 3" in recording.notes[0]


def test_a_time_in_the_skipped_spring_hour_shows_a_wrong_zone(read):
    with pytest.raises(InputError, match=r"line 2.*does not exist in Europe/Stockholm.*--timezone=\+01:00"):
        read(powers("2026-03-29 02:30;1"), timezone=STOCKHOLM)


def test_rows_that_disagree_lose_only_the_disputed_value(read):
    recording = read(CLEAN + FIRST.replace("1234.5", "7"))
    assert rows(recording)[0][1] == {"return_c": -4.25}
    assert "lines 2 and 4" in recording.notes[-1]


def test_notes_name_what_was_not_used(read):
    assert "'Power'" in read(CLEAN.replace("power_kw", "Power")).notes[0]
    assert read(CLEAN).notes == ()


def test_a_long_file_gives_each_meter(tmp_path):
    path = tmp_path / "fleet.csv"
    path.write_text(
        "gateway,meter,time,power_kw,return_c\n"
        "g1,a,2026-01-15T08:00Z,2,\ng2,a,2026-01-15T07:00Z,3,40\ng1,a,2026-01-15T07:00Z,1,\n"
    )
    recordings = read_recordings(path, Options())
    assert {key: {name: list(column) for name, column in one.columns.items()} for key, one in recordings.items()} == {
        ("g1", "a"): {"power_kw": [1, 2]},
        ("g2", "a"): {"power_kw": [3], "return_c": [40]},
    }
    assert choose_meter(recordings, path, "g2/a")[0] == ("g2", "a")
    with pytest.raises(InputError, match=r"2 meters \('g1/a', 'g2/a'\); choose one with --meter"):
        choose_meter(recordings, path, "a")


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Readings")
    for row in (
        ["Main St 4"],
        ["Date", "Time", "Power (MW)", "return_c"],
        [datetime(2026, 1, 15), time(8), 1.2345, "-4,25"],
        [datetime(2026, 1, 15), time(9), None, 40],
    ):
        sheet.append(row)
    book.save(tmp_path / "export.xlsx")
    return book, tmp_path / "export.xlsx"


def test_a_workbook_is_read_from_the_sheet_with_readings(workbook):
    book, path = workbook
    assert rows(read_recording(path, timezone=STOCKHOLM)) == EXPECTED
    book.copy_worksheet(book["Readings"])
    book.save(path)
    with pytest.raises(InputError, match="choose one with --sheet"):
        read_recording(path, timezone=STOCKHOLM)
    assert rows(read_recordings(path, Options(timezone=STOCKHOLM, sheet="Readings"))[None, None]) == EXPECTED


def test_a_workbook_without_openpyxl_and_other_archives(workbook, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read_recording(workbook[1])
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    with pytest.raises(InputError, match="unpack it"):
        read_recording(tmp_path / "a.zip")


@pytest.mark.parametrize(
    ("module", "limit"), [(sheets, "MAX_LINES"), (sheets, "MAX_TEXT_CHARS"), (cells, "MAX_VALUES")]
)
def test_size_limits(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match="split it"):
        read(CLEAN)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (gzip.compress(CLEAN.encode() + (b" " * 1000 + b"\n") * 5000), "200 times its size"),
        (CLEAN + "," * 2000, "over 2,000 columns"),
        (CLEAN + '"a\n",' * 300, "never closed"),
    ],
    ids=["gzip bomb", "wide", "endless row"],
)
def test_what_would_fill_the_memory_is_refused(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_workbook_that_would_fill_the_memory_is_refused(workbook):
    book, path = workbook
    book["Readings"]["XFD9"] = 1
    book.save(path)
    with pytest.raises(InputError, match="over 2,000 columns"):
        read_recording(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 5_000_000)
    with pytest.raises(InputError, match="200 times its size"):
        read_recording(path)


def test_reading_loads_no_heavy_library():
    code = "import sys, agent.cli.replay; print({'numpy', 'pandas', 'openpyxl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_published_exports(shared):
    exports = shared / "data/exports"
    cbe = read_recording(exports / "cbe-na-cells-watts.csv", ["power_kw=hw:W", "flow_m3h=flow:l/s"])
    tidy = next(read_recording(shared / "data/recordings/heat-cbe-29.csv").samples())
    assert rows(cbe)[0][0] == iso_time(tidy.time_s)
    assert rows(cbe)[0][1] == pytest.approx({name: tidy.readings[name] for name in cbe.columns}, abs=1e-3)
    turin = read_recording(exports / "turin-semicolon-decimal-comma.csv", ["power_kw=TotalP"], ZoneInfo("Europe/Rome"))
    assert (rows(turin)[0], turin.interval_s) == (("2013-05-31T22:00:00Z", {"power_kw": 151.6}), 900)
    nis = read_recording(exports / "nis-unsorted-zero-dropouts.csv", ["energy_kwh=e:MWh"], ZoneInfo("Europe/Belgrade"))
    assert (nis.times_s[-1], nis.columns["energy_kwh"][-1]) == (parse_time("2024-04-04T09:52:00Z"), 8934378)


@settings(max_examples=150)
@given(
    st.datetimes(datetime(1971, 1, 1), datetime(2098, 1, 1)),
    st.sampled_from(["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y"]),
    st.sampled_from(["", "T%H:%M", " %H:%M:%S", " %H.%M", "T%H.%M.%S", " %H:%M.%S", " %I:%M %p"]),
    st.sampled_from(["+02:00", " +0200", "Z"]),
)
def test_a_time_is_read_as_it_was_written(tmp_path_factory, moment, date, clock, zone):
    written = moment.strftime(date + clock) + zone
    (path := tmp_path_factory.getbasetemp() / "time.csv").write_text(f"time,power_kw\n{written},1\n")
    meant = datetime.strptime(written.replace(" +", "+"), f"{date}{clock}%z")
    assert read_recording(path).times_s[0] == meant.timestamp(), written


DAMAGE = st.tuples(
    st.integers(0, 200),
    st.integers(0, 3),
    st.binary(max_size=3) | st.text(',;"\n.-/:#eT 09', max_size=4).map(str.encode),
)


@settings(max_examples=300)
@given(st.sampled_from(sorted(FORMS)), st.lists(DAMAGE, min_size=1, max_size=4))
def test_a_damaged_file_gives_sound_samples_or_a_refusal(tmp_path_factory, form, damage):
    content = bytearray(FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form])
    for place, length, replacement in damage:
        place %= len(content) + 1
        content[place : place + length] = replacement
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    try:
        recording = read_recording(path, timezone=STOCKHOLM)
    except InputError as refusal:
        assert str(refusal).startswith(f"{path}: ")
    else:
        samples = list(recording.samples())
        assert list(recording.times_s) == sorted(set(recording.times_s))
        assert samples and all(math.isfinite(value) for sample in samples for value in sample.readings.values())
