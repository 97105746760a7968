import pytest
from fastapi.testclient import TestClient

from agent.central.database import open_database
from agent.central.web.app import make_app
from agent.central.web.centre import Centre
from agent.central.web.guard import Access
from agent.cli import main
from tests.support.gateway_messages import deliver, flag
from tests.support.postgres import query


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/fleet.db"


def test_the_password_guards_all_but_the_health_check_and_can_be_changed(engine, tmp_path):
    file = tmp_path / "password"
    file.write_text("sécret\n")
    client = TestClient(make_app(Centre(engine), Access(file)), "http://centre.example")
    for path in ("/", "/api/flags", "/metrics", "/openapi.json", "/nothing"):
        assert client.get(path).status_code == client.get(path, auth=("me", "wrong")).status_code == 401
    assert client.post("/api/acks", json={"gateway": "gw"}).status_code == 401
    assert client.get("/healthz").text == "ok\n"
    assert client.get("/", auth=("me", "sécret")).status_code == 200
    file.write_text("\n")
    assert client.get("/", auth=("me", "")).status_code == 503
    file.write_text("another")
    slowed = [client.get("/", auth=("me", f"wrong {number}")) for number in range(8)][-1]
    assert slowed.status_code == 429 and int(slowed.headers["retry-after"]) > 0


def test_without_a_password_only_its_own_names_are_answered(engine):
    client = TestClient(make_app(Centre(engine), Access(public_url="https://centre.example/heat/")))
    hosts = ("localhost:1", "127.0.0.1", "[::1]:8090", "centre.example", "other.example", "127.0.0.1.example", "[")
    assert [client.get("/api/flags", headers={"host": host}).status_code for host in hosts] == [200] * 4 + [403] * 3
    proxied = {"host": "localhost", "origin": "https://centre.example"}
    assert client.post("/api/acks", json={"gateway": "gw"}, headers=proxied).json()["detail"].startswith("there is no")


def test_writes_from_other_origins_change_nothing(engine, client):
    deliver(engine, flag(1))
    origins = ("http://other.example", "http://localhost:8091", "null", "")
    others = {"sec-fetch-site": "same-site"}, {"referer": "http://other.example/localhost:8090"}
    for headers in (*({"origin": origin} for origin in origins), *others):
        assert client.post("/api/acks", json={"gateway": "gw"}, headers=headers).status_code == 403
        assert client.post("/ack", data={"gateway": "gw"}, headers=headers).status_code == 403
        assert client.delete("/api/visits/1", headers=headers).status_code == 403
    assert client.post("/ack", data={"gateway": "gw", "note": "x" * 70_000}).status_code == 413
    assert query(engine, "SELECT * FROM acks") == []
    own = {"origin": "http://localhost:8090", "sec-fetch-site": "same-origin"}
    answer = client.post("/ack", data={"gateway": "gw", "back": "//other.example"}, headers=own)
    assert str(answer.url) == "http://localhost:8090/" and "Acknowledged" in answer.text


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--listen 0.0.0.0:0", "needs --password-file"),
        ("--listen [::]:0", "needs --password-file"),
        ("--listen 8090", "--listen: needs a host and a port"),
        ("--password-file absent", "must be a password"),
        ("--notify-file absent", "No such file"),
        ("--public-url centre.example", "--public-url"),
        ("--timezone Mars", "--timezone"),
    ],
)
def test_a_wrong_call_is_refused_before_it_listens(database_url, capsys, options, complaint):
    open_database(database_url, create=True).dispose()
    assert main(["central", "serve", "--db", database_url, *options.split()]) == 2
    assert complaint in capsys.readouterr().err
