import sqlite3
from contextlib import closing

import pytest

from agent.config import StoreConfig
from agent.errors import InputError, WorkError
from agent.messages import Hour, Stream
from agent.store import retention
from agent.store import store as store_module
from agent.store.database import open_for_reading
from agent.store.store import Store
from agent.store.tables import BEGINNING, read_hours
from tests.support.bodies import aggregate, flag

DAY_S = 86400


class Fixture:
    def __init__(self, folder, **settings):
        self.now = 0.0
        self.folder = folder
        self.stream = Stream("gw", "s")
        self.config = StoreConfig(**settings)
        self.store = Store(folder, self.config, lambda: self.now)

    def add(self, count, sent=False, size=0):
        messages = [self.stream.stamp(aggregate(padding="x" * size)) for _ in range(count)]
        self.store.commit(messages)
        if sent:
            for message in messages:
                self.store.mark_sent(("s", message["seq"]))
            self.store.commit()

    def reopen(self):
        self.store.close()
        self.store = Store(self.folder, self.config, lambda: self.now)

    def seqs(self):
        return [row.seq for row in self.store.between("s", 0, 10**9, 10**9)]

    def break_disk(self, monkeypatch):
        def refuse(state_dir):
            raise sqlite3.OperationalError("attempt to write a readonly database")

        self.store.query("PRAGMA query_only = ON")
        monkeypatch.setattr(store_module, "open_for_writing", refuse)


def test_messages_state_and_hours_survive_reopening(tmp_path):
    kept = Fixture(tmp_path)
    hour = Hour(7200, 1.0, {"power_kw": 3.5}, {"return_c": 41.0}, {"energy_kwh": 3.0}, ("stuck:return_c",), True)
    kept.store.commit([kept.stream.stamp(aggregate())], {"meter/heat": {"level": 0.1 + 0.2}}, [("heat", hour)])
    kept.reopen()
    assert kept.seqs() == [1]
    assert kept.store.state("meter/heat") == {"level": 0.1 + 0.2}
    with closing(open_for_reading(tmp_path)) as database:
        assert list(read_hours(database, "heat")) == [hour]


def test_an_hour_on_a_doubtful_clock_replaces_no_stored_one(tmp_path):
    store = Fixture(tmp_path).store
    store.commit(hours=[("heat", Hour(0, 1.0, {}, {}, {}))])
    store.commit(hours=[("heat", Hour(0, 0.5, {}, {}, {}))], trusted_time=False)
    assert [hour.coverage for hour in read_hours(open_for_reading(tmp_path), "heat")] == [1.0]


def test_flags_come_before_aggregates_and_sent_ones_are_left_out(tmp_path):
    kept = Fixture(tmp_path)
    kept.add(3)
    kept.store.commit([kept.stream.stamp(flag())])
    kept.store.mark_sent(("s", 1))
    assert [row.seq for row in kept.store.unsent(BEGINNING, 10)] == [4, 2, 3]
    assert kept.store.first_unsent_seq("s") == 2
    assert kept.store.backlog().messages == 3


def test_only_sent_messages_expire_and_only_running_time_counts(tmp_path):
    kept = Fixture(tmp_path)
    kept.add(2, sent=True)
    kept.add(1)
    kept.now += 399 * DAY_S
    kept.add(1, sent=True)
    kept.store.close()
    kept.now += 5000 * DAY_S
    kept.store = Store(tmp_path, kept.config, lambda: kept.now)
    kept.store.commit()
    assert kept.seqs() == [1, 2, 3, 4]
    kept.now += 2 * DAY_S
    kept.store.commit()
    assert kept.seqs() == [3, 4]
    assert kept.store.missing("s", 1, 6) == [[1, 2], [5, 6]]


def test_at_the_cap_sent_messages_go_first_and_unsent_ones_are_counted(tmp_path):
    kept = Fixture(tmp_path, max_mb=1)
    kept.store.commit([kept.stream.stamp(flag())])
    kept.add(200, size=1000)
    kept.add(400, sent=True, size=1000)
    kept.add(400, size=1000)
    assert set(kept.seqs()) >= {*range(1, 202), *range(602, 1002)}
    assert len(kept.seqs()) < 1001
    assert kept.store.dropped == 0
    for _ in range(4):
        kept.add(100, size=1000)
    kept.reopen()
    assert kept.store.dropped == 1001 - kept.store.backlog().messages > 0
    assert kept.seqs()[0] == 1, "the flag outlasts the aggregates"
    assert retention.used_bytes(open_for_reading(tmp_path)) <= 1e6


def test_a_full_disk_costs_sent_messages_before_anything_else(tmp_path):
    kept = Fixture(tmp_path)
    kept.add(300, sent=True, size=1000)
    kept.store.query("PRAGMA max_page_count = 1")  # no growth beyond the present size
    kept.add(100, size=1000)
    assert kept.store.error is None
    assert kept.seqs()[0] > 1
    assert kept.store.backlog().messages == 100


def test_what_the_disk_refuses_is_served_from_memory_and_written_later(tmp_path, monkeypatch):
    kept = Fixture(tmp_path)
    kept.add(2)
    kept.break_disk(monkeypatch)
    kept.add(2)
    kept.store.mark_sent(("s", 1))
    kept.store.commit(state={"note": 7})
    assert "readonly" in kept.store.error
    assert [row.seq for row in kept.store.unsent(BEGINNING, 10)] == [2, 3, 4]
    assert kept.store.missing("s", 1, 5) == [[5, 5]]
    assert kept.store.state("note") == 7
    monkeypatch.undo()
    kept.store.commit()
    assert kept.store.error is None
    kept.reopen()
    assert [row.seq for row in kept.store.unsent(BEGINNING, 10)] == [2, 3, 4]
    assert kept.store.state("note") == 7


def test_memory_is_bounded_while_the_disk_is_out(tmp_path, monkeypatch):
    kept = Fixture(tmp_path)
    kept.break_disk(monkeypatch)
    kept.add(10, sent=True)
    kept.add(store_module.MAX_UNSAVED + 5)
    assert kept.store.dropped == 5
    assert kept.store.backlog().messages == len(kept.seqs()) == store_module.MAX_UNSAVED


@pytest.mark.parametrize("intact_bytes", [0, 4096])
def test_a_damaged_file_is_moved_aside_whole(tmp_path, intact_bytes):
    kept = Fixture(tmp_path)
    kept.add(50)
    kept.store.close()
    path = tmp_path / "gateway.db"
    damaged = path.read_bytes()[:intact_bytes].ljust(path.stat().st_size, b"\xa5")
    path.write_bytes(damaged)
    kept.store = Store(tmp_path, kept.config)
    kept.add(1)
    assert [aside.read_bytes() for aside in kept.store.moved_aside] == [damaged]
    assert kept.seqs() == [51]
    assert kept.store.error is None


def test_a_second_agent_and_a_newer_format_are_refused(tmp_path):
    store = Fixture(tmp_path).store
    with pytest.raises(WorkError, match="another agent"):
        Store(tmp_path, StoreConfig())
    store.query("PRAGMA user_version = 99")
    store.close()
    with pytest.raises(WorkError, match="newer release"):
        Store(tmp_path, StoreConfig())


@pytest.mark.parametrize("garbage", [b"\xff", b"\0"])
def test_damage_inside_a_message_is_neither_sent_nor_blocks_the_rest(tmp_path, garbage):
    kept = Fixture(tmp_path)
    kept.add(3, size=100)
    kept.store.close()
    path = tmp_path / "gateway.db"
    path.write_bytes(path.read_bytes().replace(b"x" * 100, garbage * 100, 1))
    kept.store = Store(tmp_path, kept.config)
    assert kept.store.unsent(BEGINNING, 10) == []
    kept.add(1)
    assert len(kept.store.unsent(BEGINNING, 10)) == 3
    assert len(kept.store.moved_aside) == 1


@pytest.mark.parametrize("cut", [False, True])
def test_the_unsent_messages_around_a_damaged_page_are_kept(tmp_path, cut):
    kept = Fixture(tmp_path)
    kept.add(20, sent=True, size=700)
    kept.add(200, size=700)
    kept.store.close()
    path = tmp_path / "gateway.db"
    data = path.read_bytes()
    page = data.index(b'"seq":100,') // 4096 * 4096
    path.write_bytes(data[:page] if cut else data[:page] + b"\xa5" * 4096 + data[page + 4096 :])
    damaged = path.read_bytes()
    kept.store = Store(tmp_path, kept.config)
    kept.store.check()
    kept.store.commit()
    assert {*range(21, 95), *([] if cut else range(110, 221))} < set(kept.seqs()) < set(range(21, 221))
    assert [aside.read_bytes() for aside in kept.store.moved_aside] == [damaged]


def test_a_thread_that_outlives_the_store_cannot_write_over_the_next_one(tmp_path):
    kept = Fixture(tmp_path)
    closed = kept.store
    kept.reopen()
    kept.store.commit(state={"stream": "new"})
    closed.commit(state={"stream": "stale"})
    assert kept.store.state("stream") == "new"


def test_a_state_dir_that_cannot_be_made_is_a_wrong_configuration(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot use state_dir"):
        Store(tmp_path / "file/state", StoreConfig())
