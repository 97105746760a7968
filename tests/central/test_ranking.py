import json
import shutil

import numpy as np
import pytest

from agent.central.database import using_database
from agent.central.imported import write_hours
from agent.central.models import MODELS
from agent.central.models.model import Model, Verdict
from agent.central.ranking import Entry, combined_score
from agent.central.scope import Meter
from agent.cli import main
from agent.simulator.fleet_database import load_fleet
from tests.support.fleet import PERIOD, SCOPE, STARTS_S, heat_fleet
from tests.support.gateway_messages import aggregate, deliver, flag, status

QUICK = [name for name, model in MODELS.items() if not model.slow]
PERIODS = ["--reference", str(SCOPE.reference), "--period", str(SCOPE.period)]


@pytest.fixture(scope="module")
def fleet_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("fleet") / "fleet.db"
    load_fleet(f"sqlite:///{path}", heat_fleet({1: "less-load", 2: "supply-offset"}), 4)
    return path


@pytest.fixture
def url(fleet_file, tmp_path):
    return f"sqlite:///{shutil.copy(fleet_file, tmp_path)}"


@pytest.fixture
def ranked(url, capsys):
    def run(*flags):
        assert main(["central", "rank", "--db", url, *PERIODS, "--json", *flags]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return run


def test_worst_first_with_reasons_and_stakes(ranked):
    lines = ranked()
    assert [line["rank"] for line in lines] == [1, 2, 3, 4]
    assert [line["score"] for line in lines] == sorted((line["score"] for line in lines), reverse=True)
    worst = {line["meter"]: line for line in lines[:2]}
    assert "below" in worst["sub-0001"]["reasons"][0]
    assert worst["sub-0001"]["energy_kwh"] < 0
    assert "check the supply sensor" in worst["sub-0002"]["reasons"][0]
    assert lines[3]["reasons"] == ["Nothing unusual"]
    assert "too small" in lines[3]["not_judged"]["reference-group"]


def test_the_plain_list(url, capsys):
    assert main(["central", "rank", "--db", url, "--top", "2"]) == 0
    printed = capsys.readouterr()
    assert printed.out.count("at stake") == 2
    assert "reference-group, 4 meters: the fleet is too small" in printed.out
    assert "meters: 4/4" in printed.err


def test_scores_combine_like_chances():
    both = combined_score({"level": Verdict(2), "drift": Verdict(2), "entropy": Verdict(cause="none")})
    assert both == pytest.approx(100 * (1 - (1 - MODELS["level"].weight / 2) * (1 - 0.4 * MODELS["drift"].weight / 2)))


def test_odd_meters_are_listed_by_every_method_and_break_none(url, ranked):
    ones = np.ones(len(STARTS_S))
    odd = {
        "zero": 0 * ones,
        "constant": ones,
        "negative": -np.abs(np.sin(STARTS_S)),
        "huge": np.where(STARTS_S % 7, 1e300, 1e11),
        "empty": np.nan * ones,
        "new": np.where(PERIOD, ones, np.nan),
        "daily": np.where(STARTS_S % 86400, np.nan, ones),
    }
    with using_database(url) as engine:
        for name, values in odd.items():
            columns = dict.fromkeys(("power_kw", "flow_m3h", "supply_c", "return_c"), values)
            write_hours(engine, "simulated", name, "heat", STARTS_S, columns)
    lines = ranked()
    assert len(lines) == 4 + len(odd)
    for line in lines:
        assert sorted([*line["methods"], *line["not_judged"]]) == sorted(QUICK)
        assert not any("failed" in cause or "finite" in cause for cause in line["not_judged"].values())
    last = ranked("--method", "entropy")[-1]
    assert (last["rank"], last["score"]) == (len(lines), 0)
    assert last["reasons"][0].startswith("Not judged: ")


def test_a_meter_without_a_reference_is_not_called_normal(url, ranked):
    with using_database(url) as engine:
        write_hours(engine, "simulated", "new", "heat", STARTS_S[PERIOD], {"power_kw": 9 + np.sin(STARTS_S[PERIOD])})
    assert ranked()[-1]["reasons"] == ["Not judged: no power in the reference"]


def test_a_tag_keeps_its_period_out_of_the_ranking(url, ranked, capsys):
    tag = ["central", "tag", "--db", url, "--meter", "sub-0001", "--period", str(SCOPE.period)]
    assert main([*tag, "--kind", "explained", "--note", "Closed for repairs"]) == 0
    capsys.readouterr()
    last = ranked()[-1]
    assert (last["meter"], last["score"]) == ("sub-0001", 0)
    assert last["reasons"] == [
        "Not judged: the whole period is tagged",
        "Tagged explained and left out from 5 Jan 2026 to 25 Jan 2026: Closed for repairs",
    ]


def test_flags_and_silent_gateways(engine, central):
    for name in ("alarm", "known", "over", "quiet"):
        deliver(engine, *(aggregate(seq, name) for seq in (1, 60)))
    deliver(engine, flag(50, gateway="alarm", severity="alarm"), flag(50, gateway="known", severity="alarm"))
    deliver(engine, flag(51, "updated", 50, "known", severity="alarm", acknowledged=True))
    deliver(engine, flag(50, gateway="over"), flag(51, "cleared", 50, "over"), status(1, gateway="bare"))
    lines = [json.loads(line) for line in central("rank", "--json", "--method", "flags").out.splitlines()]
    assert [line["gateway"] for line in lines[:3]] == ["alarm", "known", "over"]
    assert lines[0]["score"] > lines[1]["score"] > 1 > lines[2]["score"] > lines[3]["score"] == 0
    assert lines[0]["reasons"] == [
        "Gateway alarm (limit) since 7 Jan 2026: Supply temperature 131.2 °C is above 120 °C. Check the sensor"
    ]
    central(
        "tag",
        "--gateway",
        "alarm",
        "--meter",
        "heat",
        "--period",
        "2026-01-07T01:00..2026-02-01",
        "--kind",
        "explained",
    )
    lines = [json.loads(line) for line in central("rank", "--json").out.splitlines()]
    reasons = {line["gateway"]: " ".join(line["reasons"]) for line in lines}
    assert {name for name in reasons if "Gateway alarm" in reasons[name]} == {"known"}
    assert {name for name in reasons if "silent for" in reasons[name]} == {"known", "over", "quiet", "bare"}


class Fussy(Model):
    name = title = "fussy"
    slow = True

    def study(self, history):
        return Verdict(3, ("Explained",), {"ratio": 1 / (history.meter.meter != "sub-0002")})


def test_a_slow_model_runs_on_the_top_and_its_failure_is_a_cause(ranked, monkeypatch):
    for name in MODELS.keys() - {"drift", "neighbour"}:
        monkeypatch.delitem(MODELS, name)
    monkeypatch.setitem(MODELS, "fussy", Fussy())
    before, after = ranked(), ranked("--explain", "2", "--jobs", "1")
    assert [line["score"] for line in after] == [line["score"] for line in before]  # it has no weight
    assert [line["meter"] for line in after if "Explained" in line["reasons"]] == ["sub-0001"]
    assert "ZeroDivisionError" in after[0]["not_judged"]["fussy"]


@pytest.mark.parametrize(("level", "state"), [(Verdict(0.1), "normal"), (Verdict(cause="no power"), "not judged")])
def test_a_slow_model_only_explains_unless_it_ranks_alone(level, state):
    slow = {"gaussian-process": Verdict(3, ("Off its forecast",), energy_kwh=2000)}
    meter, scope = Meter(1, "gw", "heat", "heat", "gw"), SCOPE._replace(energy_price=0.1)
    explained = Entry(meter, 0.0, {"level": level, **slow}, (), scope=scope).document(1)
    assert (explained["state"], explained["reasons"][0]) == (state, "Off its forecast")
    assert not explained.keys() & {"by", "cost", "energy_kwh"}
    alone = Entry(meter, 3.0, slow, (), scope=scope).document(1)
    assert (alone["state"], alone["by"], alone["cost"]) == ("finding", "gaussian-process", 200)


def test_processes_and_a_dask_cluster_give_the_same_list(ranked):
    distributed = pytest.importorskip("distributed")
    alone = ranked("--method", "neighbour")
    assert ranked("--method", "neighbour", "--jobs", "2") == alone
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster:
        assert ranked("--method", "neighbour", "--dask", cluster.scheduler_address) == alone
        assert cluster.scheduler.n_tasks > 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--period", "yesterday"], "not a period"),
        (["--timezone", "Mars/Olympus"], "is unknown"),
        (["--holidays", "xx"], "is unknown"),
        (["--dask", "bad://127.0.0.1:1"], "--dask"),
    ],
)
def test_wrong_calls(url, capsys, flags, words):
    assert main(["central", "rank", "--db", url, *flags]) == 2
    assert words in capsys.readouterr().err


def test_an_empty_database_has_an_empty_list(engine, central):
    assert central("rank", "--json").out == ""
