"""The slow models and the fault library, through the commands."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from agent.central.imported import write_hours
from agent.central.models import MODELS, daily_profile
from agent.central.models.model import guarded
from agent.central.models.turin import network
from tests.support.fleet import SCOPE, STARTS_S, history
from tests.support.loads import DAY, NIGHT, WORKING, office

SLOW = ("quantile", "clusters", "gaussian-process", "daily-profile")
FLAGS = ("--reference", SCOPE.reference, "--period", SCOPE.period, "--jobs", 1)
sqlite_only = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    monkeypatch.setattr(network, "STEPS", 300)


def add(engine, meter, power):
    write_hours(engine, "gw", meter, "electricity", STARTS_S, {"power_kw": power})


def lines(printed):
    return [json.loads(line) for line in printed.out.splitlines()]


def test_odd_days_enter_the_library_and_later_ones_get_the_operators_name(engine, central, monkeypatch):
    add(engine, "main", office() + 80 * NIGHT * np.isin(DAY // 1, (1, 2, 15)) + 80 * (DAY // 1 == 5))
    first = (*FLAGS, "--period", "2026-01-05..2026-01-12", "--method", "daily-profile", "--json")
    [line] = lines(central("rank", *first))
    assert line["methods"]["daily-profile"]["anomalous_days"] == ["2026-01-06", "2026-01-07", "2026-01-10"]
    assert line["energy_kwh"] == pytest.approx(80 * 44, rel=0.1)
    monkeypatch.delattr(daily_profile, "fit_detector")  # from here on only the kept fit can answer
    assert lines(central("rank", *first)) == [line]
    assert central("faults").out.splitlines() == [
        "gw/main fault 1: high at night and in the evening on working days; 2 days, last on 2026-01-07",
        "gw/main fault 2: high around the clock on weekends and holidays; 1 day, last on 2026-01-10",
    ]
    central("faults", "--meter", "main", "--number", 1, "--name", "chiller left on")
    [later] = lines(central("rank", *first, "--period", "2026-01-19..2026-01-26"))
    assert later["reasons"][1] == "1 day like fault 1 (chiller left on), last on 20 Jan 2026"
    assert lines(central("faults", "--json"))[0]["days"] == ["2026-01-06", "2026-01-07", "2026-01-20"]


@sqlite_only
def test_naming_refuses_what_it_cannot_do(engine, central):
    add(engine, "main", office())
    assert "no faults" in central("faults").out
    for arguments, message in (
        (("--number", 1), "give --meter, --number and --name"),
        (("--meter", "other"), "no meter 'other'"),
        (("--meter", "main", "--number", 10**30, "--name", "x"), "has no fault"),
        (("--meter", "main", "--number", 1, "--name", "x" * 101), "up to 100 characters"),
    ):
        assert message in central("faults", *arguments, status=2).err


@sqlite_only
def test_the_report_explains_the_worst_meter_against_the_whole_fleet(engine, central, tmp_path):
    for number in range(6):
        add(engine, f"m{number}", office(number) * (1 + 0.5 * (DAY >= 3) * (number == 4)))
    plain, explained = (lines(central("rank", *FLAGS, "--json", "--explain", count)) for count in (0, 1))
    assert [(line["meter"], line["score"]) for line in explained] == [(line["meter"], line["score"]) for line in plain]
    assert all(explained[0]["methods"][name]["score"] > 1 for name in SLOW)
    assert explained[0]["methods"]["clusters"]["members"] == 6
    assert not explained[1]["methods"].keys() & set(SLOW)
    central("report", *FLAGS, "--explain", 1, "--top", 1, "--out", tmp_path / "fleet.html")
    page = (tmp_path / "fleet.html").read_text()
    assert "Could not be drawn" not in page
    for title in ("The ensemble", "Against its cluster", "Against its forecast", "What a day should use"):
        assert f'alt="{title}"' in page


@sqlite_only
def test_a_database_that_refuses_writes_is_still_ranked(engine, central):
    add(engine, "main", office() + 80 * (~WORKING & (DAY > 0)))
    with engine.begin() as connection:
        for table in ("fits", "faults"):
            refuse = "BEGIN SELECT RAISE(FAIL, 'read only'); END"
            connection.exec_driver_sql(f"CREATE TRIGGER no_{table} BEFORE INSERT ON {table} {refuse}")
    assert "6 days like fault 1" in central("rank", *FLAGS, "--method", "daily-profile").out
    assert "no faults" in central("faults").out


@sqlite_only
def test_a_library_of_the_first_format_still_opens(database_url, central):
    with closing(sqlite3.connect(database_url.removeprefix("sqlite:///"))) as connection:
        connection.executescript((Path(__file__).parent / "versions/1.sql").read_text())
    assert 'gw/heat fault 1: "pump left on", high at night on working days' in central("faults").out


@pytest.mark.parametrize("method", SLOW)
@pytest.mark.parametrize(
    "power",
    [np.nan, 0.0, np.where(DAY > 18, office(), np.nan), np.where(DAY < 0, office(), np.nan)],
    ids=["nothing", "zero", "new", "silent"],
)
def test_a_meter_that_cannot_be_judged_has_a_cause_in_words(method, power):
    cause = guarded(MODELS[method].study, history(kind="electricity", power_kw=power)).cause
    assert "power" in cause
    assert "failed" not in cause


@pytest.mark.parametrize("method", ["quantile", "gaussian-process", "daily-profile"])
def test_fitting_again_gives_the_same_verdict(method):
    first, second = (MODELS[method].study(history(kind="electricity", power_kw=office())) for _ in range(2))
    assert first.score == second.score < 1
    assert first.figures == second.figures
