import json

import pytest

from agent.config import StoreConfig
from agent.store.outbox import Outbox
from agent.store.store import Store
from agent.store.tables import BEGINNING
from tests.support.bodies import aggregate, flag


@pytest.fixture
def used(tmp_path):
    """A store after one run: a flag is up, and everything has been sent."""
    outbox = Outbox(Store(tmp_path, StoreConfig()), "gw", "board-1")
    outbox.post([aggregate(), flag()])
    outbox.mark_announced()
    for seq in (1, 2):
        outbox.store.mark_sent((outbox.stream, seq))
    outbox.store.close()
    return Store(tmp_path, StoreConfig()), outbox.stream


def unsent(outbox):
    return sorted((json.loads(row.payload) for row in outbox.store.unsent(BEGINNING, 100)), key=lambda m: m["seq"])


def test_a_restart_continues_the_stream_and_its_episodes(used):
    store, stream = used
    outbox = Outbox(store, "gw", "board-1")
    assert outbox.status()["open_flags"] == [f"{stream}-2"]
    outbox.post([flag("cleared")])
    outbox.compare_with_broker(json.dumps({"stream": stream, "last_seq": 2}).encode())
    assert [(m["stream"], m["seq"], m["episode"]) for m in unsent(outbox)] == [(stream, 3, f"{stream}-2")]
    expected = {"first_seq": 1, "sent_seq": 2, "last_seq": 3, "backlog": 1, "open_flags": []}
    assert expected.items() <= outbox.status().items()


@pytest.mark.parametrize(
    ("gateway", "machine", "raised_again"), [("gw", "board-2", 1), ("new", "board-1", 1), ("new", "board-2", 0)]
)
def test_another_machine_or_id_begins_a_stream(used, gateway, machine, raised_again):
    store, stream = used
    outbox = Outbox(store, gateway, machine)
    assert outbox.stream != stream
    assert [m["episode"] for m in unsent(outbox)] == [f"{outbox.stream}-1"] * raised_again
    assert len(store.between(stream, 1, 9, 9)) == 2


@pytest.mark.parametrize("ahead", [{"last_seq": 3}, {"stream": "later", "last_seq": 1}])
def test_a_restored_copy_moves_its_new_messages_to_a_new_stream(used, ahead):
    store, stream = used
    outbox = Outbox(store, "gw", "board-1")
    outbox.post([aggregate(5), flag("cleared")])
    outbox.compare_with_broker(json.dumps({"stream": stream, **ahead}).encode())
    moved = unsent(outbox)
    assert {m["stream"] for m in moved} == {outbox.stream} != {stream}
    assert [(m["seq"], m.get("state")) for m in moved] == [(1, "raised"), (2, None), (3, "cleared")]
    assert moved[2]["episode"] == moved[0]["episode"]
    assert store.missing(stream, 1, 4) == [[3, 4]]


@pytest.mark.parametrize("status", [None, b"", b"[]", b"{}", b"\xff", b'"text"'])
def test_an_unusable_retained_status_changes_nothing(used, status):
    store, stream = used
    outbox = Outbox(store, "gw", "board-1")
    outbox.compare_with_broker(status)
    assert outbox.stream == stream
