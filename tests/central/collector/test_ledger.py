import itertools

from hypothesis import given
from hypothesis import strategies as st

from agent.central.collector.ledger import LONGEST_WAIT_S, Ledger
from agent.central.collector.parsing import Status


def ledger_of(*seqs):
    ledger = Ledger()
    arrive(ledger, seqs, 0)
    return ledger


def arrive(ledger, seqs, now_s):
    for seq in seqs:
        ledger.note_message(seq, True, now_s)
    ledger.schedule(True, now_s)


def asked(ledger, now_s, current=True):
    ledger.schedule(current, now_s)
    return list(iter(lambda: ledger.ask("r", current, 4, now_s), None))


def test_a_hole_is_asked_for_soon_and_then_ever_more_seldom():
    ledger = ledger_of(1, 2, 5)
    times_s = [now_s for now_s in range(5000) if asked(ledger, now_s) == [(3, 4)]]
    waits_s = [later - earlier for earlier, later in itertools.pairwise(times_s)]
    assert times_s[:2] == [2, 5]
    assert waits_s == sorted(waits_s) and waits_s[-1] == LONGEST_WAIT_S
    ledger.note_reconnection()
    assert asked(ledger, 5000) + asked(ledger, 5002) == [(3, 4)]


def test_a_long_hole_is_asked_for_in_parts_as_fast_as_they_are_answered():
    ledger = ledger_of(601)
    assert asked(ledger, 2) == [(1, 250)]
    arrive(ledger, range(1, 100), 4)
    assert asked(ledger, 6) == [], "the answer is still coming"
    arrive(ledger, range(100, 251), 6)
    assert asked(ledger, 6) == [(251, 500)]


def test_a_message_that_never_comes_does_not_block_those_after_it():
    ledger = ledger_of(601)
    asked(ledger, 2)
    arrive(ledger, range(2, 251), 3)
    assert asked(ledger, 3) == [(251, 500)]
    assert (1, 1) in asked(ledger, 10)


def test_many_small_holes_share_a_request():
    assert asked(ledger_of(2, 4, 6), 2) == [(1, 1), (3, 3), (5, 5)]
    assert asked(ledger_of(*range(2, 301, 2)), 2) == [(1, 249), (251, 299)]


def test_a_flag_ahead_of_the_backlog_shows_no_hole():
    ledger = ledger_of(1, 2)
    ledger.note_status(Status("aa", 1, 3, 100), 0)
    ledger.note_message(90, False, 0)
    assert asked(ledger, 0) + asked(ledger, 2) == [(3, 3)]
    arrive(ledger, [3, 4], 3)
    assert asked(ledger, 100) == []
    ledger.note_status(Status("aa", 1, 100, 100), 100)
    assert asked(ledger, 100) + asked(ledger, 102) == [(5, 89), (91, 100)]


def test_a_flag_shows_a_hole_when_there_is_no_backlog():
    ledger = ledger_of(1)
    ledger.note_status(Status("aa", 1, 1, 1), 0)
    ledger.note_message(3, False, 0)
    assert asked(ledger, 0) + asked(ledger, 2) == [(2, 2)]


def test_the_backlog_of_a_stream_that_has_ended_is_asked_for():
    ledger = ledger_of(1)
    ledger.note_status(Status("aa", 1, 1, 9), 0)
    assert asked(ledger, 0, current=False) + asked(ledger, 2, current=False) == [(2, 9)]


def test_what_is_gone_is_not_asked_for_but_still_welcome():
    ledger = Ledger()
    ledger.note_status(Status("aa", 11, 1000, 1000), 0)
    assert asked(ledger, 0) + asked(ledger, 2) == [(11, 260)]
    assert ledger.note_gone("another", [(11, 20)], 2) == 0
    assert ledger.note_gone("r", [(1, 10**30)], 2) == 250
    arrive(ledger, [5], 2)
    assert [hole[:3] for hole in ledger.holes] == [(1, 4, True), (6, 260, True), (261, 1000, False)]


@given(st.lists(st.tuples(st.sampled_from(["aggregate", "flag", "status", "gone"]), st.integers(1, 30)), max_size=30))
def test_the_holes_are_always_just_what_has_not_arrived(events):
    ledger, arrived = Ledger(), set()
    for now_s, (event, seq) in enumerate(events):
        if event == "status":
            ledger.note_status(Status("aa", seq // 4, seq // 2, seq), now_s)
        elif event == "gone":
            ledger.note_gone("r", [(seq, seq + 3)], now_s)
        else:
            assert ledger.lacks(seq) == (seq not in arrived)
            ledger.note_message(seq, event == "aggregate", now_s)
            arrived.add(seq)
        assert all(first <= last for first, last in asked(ledger, now_s))
        missing = [seq for hole in ledger.holes for seq in range(hole.from_seq, hole.to_seq + 1)]
        assert missing == sorted(set(range(1, ledger.position.known_seq + 1)) - arrived)
