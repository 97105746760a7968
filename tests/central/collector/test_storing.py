import itertools
import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from agent.central.collector import storing
from agent.central.collector.resending import MAX_AWAITED_MESSAGES, book_requests
from tests.support.gateway_messages import START_S, aggregate, deliver, flag, status, topic_of
from tests.support.postgres import query


def ranges(engine, now_s):
    return [(gateway, command["from"], command["to"]) for gateway, command in book_requests(engine, now_s)]


def open_episodes(engine):
    return [name for (name,) in query(engine, "SELECT episode FROM episodes WHERE open ORDER BY episode")]


def test_a_message_is_stored_once_however_it_is_spelled(engine):
    respelled = (topic_of(aggregate(1)), json.dumps(aggregate(1), sort_keys=True, indent=1).encode())
    assert deliver(engine, aggregate(2), aggregate(1), aggregate(2)) == 2
    assert deliver(engine, aggregate(2), respelled, aggregate(1, stream="bb")) == 1
    columns = "gateway, meter, kind, start_s, return_c_weighted, energy_kwh_delta"
    assert query(engine, f"SELECT {columns} FROM meter_windows WHERE stream = 'aa' ORDER BY start") == [
        ("gw", "heat", "heat", START_S + hour * 3600, 41.6, 23) for hour in (1, 2)
    ]


def test_one_key_with_two_contents_keeps_both_and_says_so(engine, monkeypatch):
    warnings = []
    monkeypatch.setattr(storing.log, "warning", lambda form, text: warnings.append(text))
    for samples in (900, 7, 7, 900):
        deliver(engine, aggregate(1, samples=samples))
    assert query(engine, "SELECT variant, samples FROM windows ORDER BY variant") == [(0, 900), (1, 7)]
    assert len(warnings) == 1 and "gw: conflict: stream aa seq 1" in warnings[0]
    deliver(engine, *(aggregate(1, samples=samples) for samples in range(20)))
    assert query(engine, "SELECT count(*) FROM messages") == [(storing.MAX_VARIANTS,)]


def test_bad_messages_are_set_aside_within_a_limit_and_the_rest_is_stored(engine, monkeypatch):
    monkeypatch.setattr(storing, "MAX_REJECTS_PER_GATEWAY", 2)
    odd_text = (topic_of(flag(2)), json.dumps(flag(2, message="a\0b\ud800")).encode())
    for now_s in range(3):
        junk = ("substations/gw/flag/heat", b"\0\xff%d" % now_s)
        deliver(engine, junk, aggregate(1), junk, odd_text, ("substations/?/status", b"{}"), now_s=now_s)
    assert query(engine, "SELECT gateway, reason, payload FROM rejects ORDER BY gateway, received_s") == [
        ("", "the topic's gateway is not an id", "{}"),
        ("gw", "not UTF-8", r"\x00\xff1"),
        ("gw", "not UTF-8", r"\x00\xff2"),
    ]
    assert query(engine, "SELECT seq FROM messages ORDER BY seq") == [(1,), (2,)]
    assert query(engine, "SELECT message FROM episodes") == [(r"a\x00b\ud800",)]


def test_a_message_that_the_database_refuses_holds_up_no_other(engine):
    with engine.begin() as connection:
        connection.exec_driver_sql("CREATE UNIQUE INDEX by_samples ON windows (samples)")
    assert deliver(engine, *(aggregate(seq, samples=min(seq, 3) if seq < 5 else 9) for seq in range(1, 6))) == 4
    assert "the database refused it" in query(engine, "SELECT reason FROM rejects")[0][0]
    assert ranges(engine, 1002) == [("gw", 4, 4)]


def test_a_meter_follows_its_latest_kind_and_its_gateways_region(engine):
    deliver(engine, aggregate(1), aggregate(3, kind="heat-cooling"))
    deliver(engine, aggregate(2), status(3, region="north"), aggregate(4, meter="cold", kind="cooling"))
    assert query(engine, "SELECT kind, region FROM meters ORDER BY id") == [
        ("heat-cooling", "north"),
        ("cooling", "north"),
    ]


def test_an_episode_is_the_same_in_every_order_of_arrival(engine):
    for number, order in enumerate(itertools.permutations(range(3))):
        changes = {"raised": 1, "gateway": f"gw{number}"}
        life = [
            flag(1, **changes),
            flag(2, "updated", severity="alarm", acknowledged=True, **changes),
            flag(3, "cleared", severity="alarm", message="Back to normal", **changes),
        ]
        for index in order:
            deliver(engine, life[index])
    columns = "open, raised_s, cleared_s, severity, acknowledged, message"
    assert query(engine, f"SELECT {columns} FROM episodes") == 6 * [
        (False, START_S + 3600, START_S + 3 * 3600, "alarm", True, flag(1)["message"])
    ]


def test_a_rise_in_severity_ends_an_acknowledgement_in_every_order_of_arrival(engine):
    for number, order in enumerate(itertools.permutations(range(3))):
        changes = {"raised": 1, "gateway": f"gw{number}"}
        life = [flag(1, **changes), flag(2, "updated", acknowledged=True, **changes)]
        life.append(flag(3, "updated", severity="alarm", **changes))
        for index in order:
            deliver(engine, life[index])
    assert query(engine, "SELECT severity, acknowledged FROM episodes") == 6 * [("alarm", False)]


def test_a_status_closes_other_episodes_but_never_a_newer_one(engine):
    deliver(engine, flag(1), flag(2), flag(9))
    deliver(engine, status(5, open_flags=["aa-2"]))
    assert open_episodes(engine) == ["aa-2", "aa-9"]
    deliver(engine, flag(3), status(1, open_flags=["aa-1"]))  # both late
    assert open_episodes(engine) == ["aa-2", "aa-9"]
    deliver(engine, flag(4, "cleared", raised=1))
    assert query(engine, "SELECT closed_s FROM episodes WHERE episode = 'aa-1'") == [(START_S + 4 * 3600,)]


def test_a_new_stream_ends_the_episodes_of_the_old(engine):
    old_status = status(2, open_flags=["aa-1", "aa-2"])
    deliver(engine, flag(1), old_status, now_s=1)
    deliver(engine, flag(1, stream="bb"), now_s=2)
    deliver(engine, old_status, now_s=3, retained=True)
    assert open_episodes(engine) == ["aa-1", "bb-1"]
    deliver(engine, status(1, stream="bb", open_flags=["bb-1"]), now_s=4)
    deliver(engine, flag(2), now_s=5)
    assert open_episodes(engine) == ["bb-1"]


def test_a_request_is_made_once_and_its_reply_settles_what_is_gone(engine):
    deliver(engine, aggregate(1), status(5))
    assert ranges(engine, 1001) == []
    [(gateway, command)] = book_requests(engine, 1002)
    assert (gateway, command["stream"], command["from"], command["to"]) == ("gw", "aa", 2, 5)
    assert ranges(engine, 1003) == []

    def reply(**fields):
        return "substations/gw/reply", json.dumps({"id": command["id"], **fields}).encode()

    deliver(engine, reply(ok=False, error="busy"), reply(id="other", ok=True, gone=[[2, 5]]), now_s=1003)
    [(_, command)] = book_requests(engine, 1005)
    deliver(engine, reply(ok=True, gone=[[2, 3]]), aggregate(4), aggregate(5), now_s=1006)
    assert ranges(engine, 9999) == []
    assert query(engine, "SELECT from_seq, to_seq, gone FROM holes") == [(2, 3, True)]


def test_an_offline_gateway_is_asked_when_it_returns(engine):
    deliver(engine, status(2), ("substations/gw/online", b"false"))
    deliver(engine, status(2), ("substations/gw/online", b"false"), now_s=1500, retained=True)
    assert ranges(engine, 2000) == []
    assert query(engine, "SELECT last_seen_s FROM gateways") == [(1000,)]
    deliver(engine, ("substations/gw/online", b"true"), now_s=2000)
    assert ranges(engine, 2002) == [("gw", 1, 2)]


def test_requests_cannot_overflow_the_brokers_queue_and_silent_gateways_block_nobody(engine):
    deliver(engine, *(status(5000, gateway=f"gw{number}") for number in range(9)))
    served = set()
    for now_s in (1002, 1006, 1010):
        asked = ranges(engine, now_s) + ranges(engine, now_s + 1)
        assert sum(last - first + 1 for _, first, last in asked) <= MAX_AWAITED_MESSAGES
        served |= {gateway for gateway, _, _ in asked}
    assert len(served) == 9


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_collectors_at_once_neither_deadlock_nor_double_anything(engine):
    names = [f"gw{number}" for number in range(12)]
    sent = [make(seq, gateway=name) for name in names for make, seq in ((aggregate, 1), (flag, 2), (aggregate, 4))]

    def collect(seed):
        shuffled = random.Random(seed).sample(sent, len(sent))
        return sum(deliver(engine, *shuffled[first : first + 6]) for first in range(0, len(sent), 6))

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(collect, range(4))) == len(sent)
        asked = itertools.chain.from_iterable(pool.map(lambda _: ranges(engine, 1002), range(4)))
        assert sorted(asked) == [(name, 3, 3) for name in sorted(names)]
    assert query(engine, "SELECT count(*) FROM windows") == [(2 * len(names),)]
