import json
from contextlib import closing

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from agent.messages import encode
from agent.store.database import open_for_reading
from agent.uplink.commands import Commands
from agent.uplink.resends import MAX_RANGES, MESSAGES_PER_S, Resends
from tests.support.bodies import aggregate

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
    max_leaves=3,
)


def answer(outbox, command, allowed=(), act=dict):
    payload = command if isinstance(command, bytes) else json.dumps(command).encode()
    return Commands(outbox.store, Resends(outbox), allowed, act).answer(payload, retained=False)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (b"{", "not valid JSON"),
        (b"[" * 9000, "not valid JSON"),
        (b"[1]", "JSON object"),
        (b" " * 20000, "at most"),
        ({"op": "resend"}, "needs an id"),
        ({"id": "c", "op": "reboot"}, "op must be"),
        ({"id": "c", "op": "maintenance"}, "op must be"),
        ({"id": "c", "op": "relearn"}, "not allowed"),
        ({"id": "c", "op": "resend", "from": 5, "to": 4}, "from not above to"),
        ({"id": "c", "op": "resend", "from": 1, "to": 10**30}, "sequence numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_command_gets_its_reason(outbox, command, words):
    reply = answer(outbox, command)
    assert reply["ok"] is False
    assert words in reply["error"]


def test_a_repeated_command_runs_once_even_after_a_restart(outbox):
    ran = []
    command = {"id": "c", "op": "relearn"}
    replies = [answer(outbox, command, ["relearn"], lambda c: ran.append(c) or {"meters": ["heat"]}) for _ in range(2)]
    assert replies == [{"id": "c", "ok": True, "meters": ["heat"]}] * 2
    assert len(ran) == 1


def test_all_of_an_unknown_stream_is_gone(outbox):
    assert answer(outbox, {"id": "c", "op": "resend", "stream": "other", "from": 3, "to": 9})["gone"] == [[3, 9]]


def test_resends_are_paced_and_their_queue_is_bounded(outbox):
    outbox.post(map(aggregate, range(500)))
    resends = Resends(outbox)
    commands = Commands(outbox.store, resends, (), dict)
    requests = ({"id": "c", "op": "resend", "from": first, "to": 500} for first in range(1, MAX_RANGES + 2))
    assert [commands.answer(json.dumps(r).encode(), False)["ok"] for r in requests] == [True] * MAX_RANGES + [False]
    rows = [row for tick in range(1000) for row in iter(lambda now=100 + tick / 1000: resends.next(now), None)]
    assert [row.seq for row in rows] == list(range(1, len(rows) + 1))
    assert len(rows) == pytest.approx(MESSAGES_PER_S, rel=0.1)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(
    st.binary(min_size=1)
    | st.fixed_dictionaries({"id": JSON | st.just("c"), "op": st.just("resend") | JSON, "from": JSON, "to": JSON})
)
def test_any_command_gets_a_reply_that_can_be_sent(outbox, command):
    assert json.loads(encode(answer(outbox, command)).encode())["ok"] in (True, False)


def test_what_cannot_be_read_just_now_is_not_called_gone(outbox):
    outbox.post([aggregate()])
    outbox.store.query("PRAGMA busy_timeout = 0")
    with closing(open_for_reading(outbox.store.state_dir)) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert "ask again" in answer(outbox, {"id": "c", "op": "resend", "from": 1, "to": 1})["error"]
        assert outbox.status()["first_seq"] == 1


def test_a_command_that_fails_inside_the_agent_is_answered(outbox):
    reply = answer(outbox, {"id": "c", "op": "relearn"}, ["relearn"], lambda command: 1 / 0)
    assert (reply["id"], reply["ok"]) == ("c", False)
