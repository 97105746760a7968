import re
import time

import pytest
from fastapi.testclient import TestClient

from agent.central.collector.carrying import book_acks
from agent.central.collector.pulse import note_alive
from agent.central.database import using_database, writing
from agent.central.notifications.telling import Audience, tell
from agent.central.register import load_register
from agent.central.register_file import RegisterRow
from agent.central.retirement import retire
from agent.central.scope import Period
from agent.central.stored_runs import store_run
from agent.central.web.app import make_app
from agent.central.web.centre import Centre
from agent.central.web.guard import Access
from agent.messages import encode
from tests.support.gateway_messages import START_S, aggregate, deliver, flag, status
from tests.support.postgres import shared_postgres

HOSTILE = '<img src=x onerror="alert(1)">'


@pytest.fixture
def fleet(engine):
    """Three open flags, one cleared, a silent gateway and a ranking."""
    band = {"return_c": {"mean": 41.2, "expected": 40.8, "low": 39, "high": 43}}
    deliver(
        engine,
        *(aggregate(seq, gauges=band) for seq in (1, 2)),
        flag(3, code="leak"),
        flag(4, "cleared", 3, code="leak"),
        flag(5),
        flag(6, code="noise", severity="info", message=HOSTILE, advice=HOSTILE),
        flag(1, gateway="far", severity="alarm"),
        status(1, gateway="far", name=HOSTILE, open_flags=["aa-1"]),
        ("substations/far/online", b"false"),
        now_s=time.time(),
    )
    load_register(engine, [RegisterRow(1, "gw", "heat", {"name": "Ängen school", "address": "4 Mill Lane"}, {})])
    line = {"gateway": "gw", "meter": "heat", "rank": 1, "score": 50, "state": "finding", "change": "new"}
    line |= {"reasons": ["Poor cooling"], "check": "The valve", "cooling_k": 21, "target_k": 40, "overflow_m3": 900}
    with writing(engine) as connection:
        store_run(connection, Period(START_S, START_S + 86400), None, [line], {"findings": 1, "new": 1}, time.time())


def codes(client, query):
    return [flag["code"] for flag in client.get(f"/api/flags?{query}").json()["flags"]]


def test_flags_come_worst_first_filtered_and_in_pages(client, fleet):
    first = client.get("/api/flags?open=true&limit=2").json()
    assert [flag["severity"] for flag in first["flags"]] == ["alarm", "warning"]
    assert (first["total"], first["next_offset"]) == (3, 2)
    expected = {"gateway": "gw", "meter": "heat", "code": "limit", "channel": "supply_c", "acknowledged": False}
    expected |= {"note": None, "name": "Ängen school", "raised": "2026-01-05T05:00:00Z"}
    assert expected.items() <= first["flags"][1].items()
    last = client.get("/api/flags?open=true&limit=2&offset=2").json()
    assert ([flag["code"] for flag in last["flags"]], last["total"], last["next_offset"]) == (["noise"], 3, None)
    assert codes(client, "open=false") == ["leak"]
    assert codes(client, "q=ängen+MILL&severity=warning") == ["limit", "leak"]
    assert codes(client, "q=%25") == codes(client, "gateway=far&code=noise") == []


@pytest.mark.parametrize(("error", "state"), [(None, "arrived"), ("ack is not allowed", "refused")])
def test_an_acknowledgement_shows_at_once_and_then_what_the_gateway_said(engine, client, fleet, error, state):
    answer = client.post("/api/acks", json={"gateway": "gw", "code": "limit", "note": HOSTILE})
    (waiting,) = answer.json()["flags"]
    assert (answer.status_code, waiting["acknowledged"], waiting["note"]) == (202, True, HOSTILE)
    assert codes(client, "open=true&gateway=gw&acknowledged=false") == ["noise"]
    assert "It waits for the gateway" in client.get("/").text
    ((_, command),) = book_acks(engine, time.time())
    deliver(engine, ("substations/gw/reply", encode({"id": command["id"], "ok": not error, "error": error}).encode()))
    (answered,) = client.get("/api/flags?gateway=gw&code=limit").json()["flags"]
    assert (answered["ack_state"], answered["ack_reason"], answered["acknowledged"]) == (state, error, not error)
    page = client.get("/").text
    assert (error or "It arrived at the gateway") in page and "<img" not in page


def test_an_acknowledged_warning_that_rises_to_an_alarm_must_be_acknowledged_again(engine, client, fleet):
    client.post("/api/acks", json={"gateway": "gw", "code": "limit"})
    ((_, command),) = book_acks(engine, time.time())
    reply = "substations/gw/reply", encode({"id": command["id"], "ok": True}).encode()
    risen = flag(8, "updated", 5, severity="alarm")
    deliver(engine, reply, flag(7, "updated", 5, acknowledged=True), risen, now_s=time.time())
    assert codes(client, "gateway=gw&severity=alarm&acknowledged=false") == ["limit"]
    assert 'severity="alarm",name="Ängen school"} 1' in client.get("/metrics").text
    assert "It arrived at the gateway" not in client.get("/").text
    client.post("/api/acks", json={"gateway": "gw", "code": "limit"})
    assert codes(client, "gateway=gw&severity=alarm&acknowledged=true") == ["limit"]


def test_the_pages_show_the_fleet_keep_text_as_text_and_link_only_to_each_other(client, fleet):
    client.post(
        "/visit", data={"gateway": "gw", "meter": "heat", "date": "2026-01-05", "found": "none", "done": HOSTILE}
    )
    pages, waiting = {}, {"./"}
    while waiting:
        path = waiting.pop()
        answer = client.get(path)
        assert answer.status_code == 200, path
        assert "default-src 'none'" in answer.headers["content-security-policy"]
        pages[path] = answer.text
        if "html" in answer.headers["content-type"]:
            assert "<img" not in answer.text
            links = re.findall(r'(?:href|src)="(?!data:|\?)([^"#]*)', answer.text.replace("&amp;", "&"))
            assert not any("//" in link for link in links)
            waiting |= set(links) - pages.keys()
    for words in ("&lt;img", "Offline; last heard", "Poor cooling", "1 new", "Last visited on 5 Jan 2026"):
        assert words in pages["./"]
    for words in ("4 Mill Lane", "21.0 K", "The valve", "leak", "by the gateway", "No fault"):
        assert words in pages["meter?gateway=gw&meter=heat"]
    assert "131.2 °C" in pages["meter?gateway=far&meter=gateway"]
    assert {"./meters", "./visits", "./api", "./api/visit-list", "meter?gateway=far&meter=gateway"} <= pages.keys()
    filtered = client.get("/?q=mill&severity=warning&code=&unacknowledged=true").text
    assert "Ängen" in filtered and "&lt;img" not in filtered


def test_an_empty_centre_says_so(client):
    assert "No flag is open" in client.get("/").text
    assert client.get("/api/visit-list").json()["meters"] == []
    assert "substation_central_collectors_up 0\n" in client.get("/metrics").text


def test_the_baseline_shows_from_columns_without_messages_and_from_messages_of_format_1(engine, client, fleet):
    def hours_after(statement):
        with engine.connect() as connection:
            connection.exec_driver_sql(statement)
            connection.commit()
        return client.get("/api/hours?gateway=gw&meter=heat").json()["hours"]

    reading = {"measured": 41.2, "expected": 40.8, "low": 39, "high": 43}
    hours = hours_after("UPDATE windows SET return_c_expected = NULL, return_c_low = NULL WHERE seq = 1")
    assert [hour["channels"]["return_c"] for hour in hours] == [reading, reading]
    assert hours_after("DELETE FROM messages")[1] == hours[1]


def test_metrics_give_the_fleet_and_the_lag(engine, client, fleet):
    note_alive(engine, "one", time.time(), 12.5)
    lines = [line.removeprefix("substation_central_") for line in client.get("/metrics").text.splitlines()]
    assert {"gateways 2", "gateways_silent 1", 'collector_lag_seconds{collector="one"} 12.5'} <= set(lines)
    assert 'flags{severity="alarm",acknowledged="false"} 1' in lines
    labels = r'code="limit",channel="supply_c",severity="alarm",name="<img src=x onerror=\"alert(1)\">"'
    assert f'flag{{gateway="far",meter="heat",{labels}}} 1' in lines
    note_alive(engine, "one", time.time() - 600, 0)
    assert "The collector has stopped" in client.get("/").text
    assert float(re.search(r'lag_seconds{collector="one"} (.*)', client.get("/metrics").text)[1]) >= 600


def test_a_retired_gateways_messages_do_not_count_as_missing(engine, client):
    deliver(engine, status(3), status(5, gateway="gone"))
    retire(engine, "gone", 2000)
    assert "substation_central_missing_messages 3\n" in client.get("/metrics").text


def test_wrong_requests_get_a_reason(client, fleet):
    for path, status_code, reason in (
        ("/api/flags?limit=0", 422, "limit"),
        ("/api/flags?q=%00", 422, "q"),
        ("/api/flags?offset=" + "9" * 30, 422, "offset"),
        ("/api/visits/99999999999", 422, "id"),
        ("/api/hours?gateway=gw&meter=none", 404, "no such meter"),
        ("/meter?gateway=none&meter=heat", 404, "no such meter"),
    ):
        answer = client.get(path)
        assert answer.status_code == status_code and reason in answer.text, path
    assert "no such flag is up" in client.post("/api/acks", json={"gateway": "gw", "code": "leak"}).text
    assert client.post("/api/acks", json={"gateway": "gw", "cod": "leak"}).status_code == 422
    assert client.post("/ack", content=b"gateway=%ff").status_code == 400


def test_it_works_behind_pgbouncer():
    server = shared_postgres()
    server.execute("CREATE DATABASE served")
    with server.pgbouncer("served") as url, using_database(url, create=True) as engine:
        client = TestClient(make_app(Centre(engine), Access()), "http://localhost")
        told = []
        for seq in range(1, 9):  # the driver would prepare a statement after five uses
            now_s = START_S + seq * 3600
            deliver(engine, flag(seq), now_s=now_s)
            told += tell(engine, Audience([], "/"), now_s + 10)
            assert client.post("/api/acks", json={"gateway": "gw"}).json()["total"] == seq
    assert len(told) == 7
