import json
import os
import shutil

import pytest

from agent.config import StoreConfig
from agent.messages import Hour
from agent.store.outbox import Outbox
from agent.store.store import Store
from agent.store.tables import BEGINNING
from tests.support.bodies import aggregate, flag


@pytest.fixture
def used(tmp_path):
    """A store after one run: a flag is up, and everything has been sent."""
    outbox = Outbox(Store(tmp_path, StoreConfig()), "gw", "board-1")
    outbox.post([aggregate(), flag()])
    outbox.compare_with_broker(None)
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


def restart(outbox, change=lambda path: None):
    outbox.store.close()
    change(outbox.store.state_dir / "gateway.db")
    return Outbox(Store(outbox.store.state_dir, StoreConfig()), "gw", "board-1")


def copy_over(path):
    shutil.copy(path, f"{path}.copy")
    os.replace(f"{path}.copy", path)


def status_at(stream, last_seq):
    return json.dumps({"stream": stream, "last_seq": last_seq}).encode()


def test_a_restored_copy_is_recognised_after_restarts_without_a_link(used):
    store, stream = used
    outbox = Outbox(store, "gw", "board-1")
    for _ in range(2):
        outbox.post(map(aggregate, range(300)))
        outbox = restart(outbox)
    outbox.compare_with_broker(status_at(stream, 5))
    assert outbox.store.missing(stream, 1, 602) == [[3, 602]]
    assert (outbox.last_seq, outbox.store.backlog().messages) == (601, 601)


def test_once_compared_a_store_is_not_behind_its_own_status(used):
    store, stream = used
    outbox = Outbox(store, "gw", "board-1")
    outbox.post([aggregate()])
    outbox.compare_with_broker(status_at(stream, 2))
    outbox = restart(outbox)
    outbox.compare_with_broker(status_at(stream, 3))
    assert outbox.stream == stream


def test_a_backlog_that_was_copied_with_the_file_keeps_its_keys(used):
    store, stream = used
    outbox = Outbox(store, "gw", "board-1")
    outbox.post([aggregate()])
    outbox = restart(outbox, copy_over)
    outbox.compare_with_broker(status_at(stream, 9))
    assert outbox.stream != stream
    assert outbox.store.missing(stream, 1, 3) == []


@pytest.mark.parametrize(("last_seq", "continues"), [(None, False), (2, True)])
def test_a_copied_file_continues_its_stream_only_on_the_brokers_word(used, last_seq, continues):
    store, stream = used
    outbox = restart(restart(Outbox(store, "gw", "board-1"), copy_over))
    outbox.compare_with_broker(last_seq and status_at(stream, last_seq))
    assert (outbox.stream == stream) == continues


def test_an_unwritable_store_does_not_continue_its_stream_unconfirmed(used):
    store, stream = used
    store.query("PRAGMA query_only = ON")
    store.commit()
    outbox = Outbox(store, "gw", "board-1")
    outbox.compare_with_broker(None)
    assert outbox.stream != stream


def test_a_clone_forgets_the_other_site_at_once(used):
    store, _ = used
    state = {"model/heat": {"level": 1}, "home_assistant": {"home": "substations/gw"}}
    store.commit(state=state, hours=[("heat", Hour(0, 1.0, {}, {}, {}))])
    Outbox(store, "new", "board-2").store.close()
    store = Store(store.state_dir, StoreConfig())
    assert [store.state(name) for name in state] == [None, None]
    assert store.query("SELECT * FROM hours") == []
