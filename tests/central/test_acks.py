import json
import time
from types import SimpleNamespace

import pytest

from agent.central.acks import Flags, request_ack
from agent.central.collector.carrying import book_acks
from agent.central.collector.pulse import note_alive
from agent.cli.central import ack
from tests.support.gateway_messages import deliver, flag, status
from tests.support.postgres import query


def answer(command, error=None, gateway="gw"):
    reply = {"id": command["id"], "ok": not error, "error": error}
    return f"substations/{gateway}/reply", json.dumps(reply).encode()


def states(engine):
    return query(engine, "SELECT episode, state, reason FROM acks ORDER BY episode")


def test_the_command_records_the_flags_that_are_up(engine, central):
    deliver(engine, flag(1), flag(2, code="leak", channel=None), flag(3, meter="cold"), flag(4, "cleared", raised=4))
    printed = central("ack", "--gateway", "gw", "--meter", "heat", "--note", "Valve\nordered")
    assert printed.out.splitlines() == [
        "gw/heat, limit on supply_c: recorded, and waiting for the gateway",
        "gw/heat, leak: recorded, and waiting for the gateway",
    ]
    assert printed.err.startswith("No collector is connected")
    again = central("ack", "--gateway", "gw", "--code", "leak", "--json", "--wait", "0.01", status=1)
    assert json.loads(again.out)["note"] == "Valve ordered"
    listed = [json.loads(line) for line in central("export", "--table", "acks", "--json").out.splitlines()]
    assert [(row["code"], row["state"]) for row in listed] == [("limit", "waiting"), ("leak", "waiting")]


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (["--gateway", "other"], "there is no gateway 'other'"),
        (["--gateway", "gw", "--code", "leak"], "no such flag is up on gw; it has limit on heat"),
        (["--gateway", "gw", "--note", 201 * "x"], "up to 200 characters"),
    ],
)
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_wrong_call_records_nothing(engine, central, arguments, error):
    deliver(engine, flag(1))
    assert error in central("ack", *arguments, status=2).err
    assert states(engine) == []


def test_it_waits_for_an_offline_gateway_and_is_repeated_until_answered(engine):
    deliver(engine, flag(1), ("substations/gw/online", b"false"))
    request_ack(engine, Flags("gw"), "seen", 1000)
    deliver(engine, flag(2), retained=True)
    assert book_acks(engine, 5000) == []
    deliver(engine, ("substations/gw/online", b"true"), now_s=5000)
    [(gateway, command)] = book_acks(engine, 5000)
    assert (gateway, command["op"], command["episode"], command["note"]) == ("gw", "ack", "aa-1", "seen")
    assert book_acks(engine, 5001) == []
    deliver(engine, answer(command, gateway="other"), answer(command, "try again in ten minutes"), now_s=5001)
    assert states(engine) == [("aa-1", "waiting", "try again in ten minutes")]
    assert book_acks(engine, 10**7) == [("gw", command)]
    assert book_acks(engine, 5002) == [("gw", command)], "the clock was ahead"
    deliver(engine, ("substations/gw/online", b"true"), now_s=5002)
    assert book_acks(engine, 5002) == [("gw", command)], "it may not have heard"
    deliver(engine, answer(command), now_s=5003)
    assert states(engine) == [("aa-1", "arrived", None)]
    assert book_acks(engine, 9999) == []


def test_a_refusal_is_recorded_with_its_reason_and_it_can_be_asked_for_again(engine):
    deliver(engine, flag(1))
    request_ack(engine, Flags("gw"), "", 1000)
    [(_, first)] = book_acks(engine, 1000)
    deliver(engine, answer(first, "ack is not allowed"))
    assert states(engine) == [("aa-1", "refused", "ack is not allowed")]
    assert book_acks(engine, 2000) == []
    request_ack(engine, Flags("gw"), "", 2000)
    deliver(engine, answer(first, "ack is not allowed"))
    assert states(engine) == [("aa-1", "waiting", None)]


def test_it_does_not_wait_for_a_gateway_that_has_got_another_id(engine):
    deliver(engine, flag(1), status(1, open_flags=["aa-1"]))
    request_ack(engine, Flags("gw"), "", 1000)
    deliver(engine, status(1, renamed_to="new"), now_s=1001)
    assert states(engine) == [("aa-1", "refused", "its id has changed to new")]
    assert book_acks(engine, 2000) == []


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_command_shows_a_default_gateways_refusal_with_its_remedy(engine, central, monkeypatch):
    def refuse(_):
        [(_, command)] = book_acks(engine, time.time())
        deliver(engine, answer(command, "ack is not allowed; the gateway's mqtt.allow_commands does not list it"))

    deliver(engine, flag(1), now_s=time.time())
    note_alive(engine, "one", time.time(), 0)
    monkeypatch.setattr(ack, "time", SimpleNamespace(time=time.time, monotonic=lambda: 0, sleep=refuse))
    printed = central("ack", "--gateway", "gw").out
    assert "refused" in printed and 'Put allow_commands = ["ack"] under [mqtt]' in printed


def test_a_collector_notes_that_it_lives_and_forgets_those_that_are_long_gone(engine):
    note_alive(engine, "retired", 0, 0)
    note_alive(engine, "one", 1000, 0)
    note_alive(engine, "one", 87_000, 2.5, connected=False)
    assert query(engine, "SELECT * FROM collectors") == [("one", 87_000, False, 2.5)]
