"""No growth of a counter is booked twice, and none is lost, in whatever order the aggregates arrive."""

import itertools
import json
import random

import pytest

from agent.central.collector.overlaps import Entry, repeated_growth
from agent.central.history import CHANNELS, read_hours
from agent.central.imported import write_hours
from agent.central.scope import Period
from agent.messages import iso_time
from tests.support.gateway_messages import START_S, aggregate, deliver, status
from tests.support.postgres import query

HOUR_S = 3600


def hours(stream, readings, first_hour=0, first_seq=1, **changes):
    """An entry for each step from one reading to the next."""
    return [
        entry(stream, first_seq + step, first_hour + step, first_hour + step + 1, last, last - first, **changes)
        for step, (first, last) in enumerate(itertools.pairwise(readings))
    ]


def entry(stream, seq, from_hour, to_hour, last, delta, **changes):
    start_s = -(-to_hour // 1) * HOUR_S - HOUR_S
    return Entry(stream, seq, int(start_s), from_hour * HOUR_S, to_hour * HOUR_S, last, delta)._replace(**changes)


def booked(*entries):
    return [one.delta - repeated for one, repeated in zip(entries, repeated_growth(entries), strict=True)]


ORIGINAL = hours("aa", [1000, 1010, 1020, 1030])
CUT_SHORT = entry("bb", 1, 1, 1.5, 1015, 5)


def test_the_hours_keep_their_growth_and_the_long_span_gets_the_rest():
    assert booked(*ORIGINAL, CUT_SHORT, entry("bb", 2, 1.5, 9, 1090, 75)) == [10, 10, 10, 0, 60]


def test_the_long_span_makes_up_for_hours_that_never_came():
    assert booked(ORIGINAL[0], ORIGINAL[2], entry("bb", 1, 1, 9, 1090, 80)) == [10, 10, 70]


@pytest.mark.parametrize("to_hour", [1.6, -400_000, 90_000])
def test_the_copys_clock_may_be_anywhere(to_hour):
    assert booked(*ORIGINAL, entry("bb", 1, 1, to_hour, 1090, 80, synced=False)) == [10, 10, 10, 60]


def test_a_step_of_the_clock_may_have_moved_the_spans_beginning():
    assert booked(*ORIGINAL, CUT_SHORT, entry("bb", 2, 8.9, 9, 1090, 75)) == [10, 10, 10, 0, 60]


def test_a_copy_that_was_not_noticed_uses_the_same_keys():
    copy = [CUT_SHORT._replace(stream="aa", seq=2), entry("aa", 3, 1.5, 1.7, 1090, 75, synced=False)]
    assert booked(*ORIGINAL, *copy, entry("aa", 4, 1.7, 2.7, 1100, 10, synced=False)) == [10, 10, 10, 0, 60, 10]


@pytest.mark.parametrize("size", [100_000, 65_536])
def test_a_span_may_wrap(size):
    before = hours("aa", [size - 25, size - 15, size - 5])
    after = [entry("aa", 3, 2, 3, 5, 10), entry("aa", 4, 3, 4, 15, 10)]
    span = entry("bb", 1, 1, 9, 65, 80)
    assert booked(*before, span) == [10, 10, 70]
    assert booked(*before, *after, span) == [10, 10, 10, 10, 50]


def test_a_window_with_a_reset_may_come_twice_or_cut_short():
    swapped = entry("aa", 2, 1, 2, 3, 10, reset=True)
    assert booked(ORIGINAL[0], swapped, swapped._replace(stream="bb")) == [10, 10, 0]
    assert booked(ORIGINAL[0], swapped, CUT_SHORT) == [10, 10, 0]


def test_the_counter_may_be_reset_in_the_window_that_catches_up():
    assert booked(*ORIGINAL, entry("bb", 1, 1, 9, 3, 83, reset=True)) == [10, 10, 10, 63]
    assert booked(*ORIGINAL, CUT_SHORT, entry("bb", 2, 1.5, 9, 3, 78, reset=True)) == [10, 10, 10, 0, 63]
    assert booked(*ORIGINAL, entry("bb", 1, 1, 9, 30, 30, reset=True)) == [10, 10, 10, 30], "reset while it was away"


@pytest.mark.parametrize(
    "later",
    [
        pytest.param([entry("aa", 4, 3, 4, 1005, 8, reset=True), *hours("aa", [1005, 1025], 4, 5)], id="reset"),
        pytest.param(hours("aa", [1010, 1020, 1030], 5, 6), id="a reset that never came"),
        pytest.param(hours("aa", [1010, 1020, 1030], 5, 6, synced=False), id="the same on a wrong clock"),
        pytest.param(hours("aa", [1012, 1022, 1032], 3, 4), id="a net counter that fell"),
        pytest.param(hours("bb", [1012, 1022, 1032], 3), id="the same in a new stream"),
        pytest.param(hours("bb", [1000, 1010, 1020], 500), id="a new gateway on another meter"),
        pytest.param(hours("bb", [1000, 1010, 1020], serial="2"), id="another meter at the same time"),
        pytest.param([entry("aa", 4, 3, 3.5, 1035, 5, start_s=2 * HOUR_S)], id="two windows with one start"),
    ],
)
def test_readings_that_are_passed_again_are_no_repeat(later):
    assert not any(repeated_growth([one._replace(serial="1") for one in ORIGINAL] + later))


def restored_again_and_again(seed):
    """The entries of a gateway that now and then goes back to an earlier state, and the true growth."""
    draw = random.Random(seed)
    size = draw.choice([None, 100_000])
    first = true = 99_000 if size else draw.uniform(0, 1e7)
    entries, backups, stream, seq, hour = [], [], "s0", 0, 0
    read_at, read, synced = 0, true, True

    def send(to_hour, reading):
        nonlocal seq, read_at, read
        seq += 1
        last = round(reading % size if size else reading, 6)
        delta = round(round(reading, 6) - round(read, 6), 6)
        entries.append(entry(stream, seq, read_at, to_hour, last, delta, synced=synced))
        read_at, read = to_hour, reading

    for number in range(1, 60):
        growth = draw.choice([0, draw.randint(1, 60), draw.uniform(0, 60)])
        backups.append((read_at, read, hour + 0.5, true + growth / 2))
        hour, true = hour + 1, true + growth
        if draw.random() < 0.9 or number == 59:  # else it is booked late
            send(hour, true)
        if draw.random() < 0.1 and number < 59:
            stream, seq, synced = f"s{number}", 0, draw.random() < 0.7
            read_at, read, *open_window = draw.choice(backups)
            if draw.random() < 0.5:
                send(*open_window)
    return entries, true - first


def test_the_deltas_add_up_to_the_true_growth_in_any_order():
    repeats = 0
    for seed in range(100):
        entries, true_growth = restored_again_and_again(seed)
        deltas = booked(*entries)
        assert sum(deltas) == pytest.approx(true_growth, abs=1e-3), seed
        assert min(deltas) >= 0
        assert booked(*reversed(entries)) == deltas[::-1]
        repeats += sum(one.delta for one in entries) > true_growth + 1
    assert repeats > 75


def message(one):
    counter = {"last": one.last, "delta": one.delta, "from": iso_time(START_S + one.from_s)}
    counter |= {"to": iso_time(START_S + one.to_s), "reset": one.reset}
    fields = {"start": iso_time(START_S + one.start_s), "clock": "synced" if one.synced else "unsynced"}
    return aggregate(one.seq, stream=one.stream, gauges={}, counters={"energy_kwh": counter}, **fields)


def test_the_database_adds_up_however_they_arrive(engine):
    expected = {}
    for seed in range(4):
        entries, expected[f"gw{seed}"] = restored_again_and_again(seed)
        sent = [message(one) for one in entries] + [status(1, stream=entries[-1].stream)]
        if seed:
            random.Random(seed).shuffle(sent)
        for first in range(0, len(sent), 7):
            deliver(engine, *({**one, "gateway": f"gw{seed}"} for one in sent[first : first + 7]))
    sums = query(engine, "SELECT gateway, sum(energy_kwh_delta) FROM meter_windows GROUP BY gateway")
    assert dict(sums) == pytest.approx(expected, abs=1e-3)


def test_the_old_streams_tail_may_come_long_after_a_span_on_a_wrong_clock(engine):
    span = entry("bb", 1, 1, -9000, 1090, 80, synced=False)
    deliver(engine, message(entry("aa", 1, -1, 0, 1000, 10)), message(ORIGINAL[0]._replace(seq=2)))
    deliver(engine, message(span), status(1, stream="bb"))
    deliver(engine, message(ORIGINAL[2]._replace(seq=4)))
    assert query(engine, "SELECT sum(energy_kwh_delta) FROM windows") == [(100,)]


def test_a_backup_may_bring_back_a_meters_former_id(engine):
    deliver(engine, message(ORIGINAL[0]), status(1, meters={"school": {"formerly": "heat"}}))
    deliver(engine, *({**message(one), "meter": "school"} for one in ORIGINAL[1:]))
    deliver(engine, status(0, stream="bb", meters={"heat": {}}), message(entry("bb", 1, 1, 9, 1090, 80)))
    assert query(engine, "SELECT meter, sum(energy_kwh_delta) FROM meter_windows GROUP BY meter") == [("heat", 90)]


def test_a_restored_gateway_may_get_another_id_in_any_order(engine):
    for number, order in enumerate(itertools.permutations(range(3))):
        old, new = f"old{number}", f"new{number}"
        first, second, third = ({**message(one), "gateway": old} for one in ORIGINAL)
        deliver(engine, first, second, status(2, gateway=old, instance="x"), now_s=START_S + 2 * HOUR_S)
        earlier = [{"gateway": old, "stream": "aa", "last_seq": 1}]
        renamed = status(0, gateway=new, stream="bb", instance="x", earlier_streams=earlier)
        events = [third, renamed, {**message(entry("bb", 1, 1, 9, 1090, 80)), "gateway": new}]
        for index in order:
            deliver(engine, events[index], now_s=START_S + 9 * HOUR_S)
        assert query(engine, "SELECT sum(energy_kwh_delta) FROM windows") == [(90 * (number + 1),)]


def test_imported_hours_that_fill_an_outage_count_once_in_any_order(engine):
    before, span = message(ORIGINAL[0]), message(entry("aa", 2, 1, 9, 1090, 80))
    starts_s = range(START_S - HOUR_S, START_S + 9 * HOUR_S, HOUR_S)
    for number, order in enumerate(itertools.permutations((before, span, None))):
        for one in order:
            if one:
                deliver(engine, {**one, "gateway": f"gw{number}"})
            else:
                write_hours(engine, f"gw{number}", "heat", "heat", starts_s, {"energy_kwh_delta": 10 * [10]})
    assert query(engine, "SELECT sum(energy_kwh_delta) FROM meter_windows GROUP BY gateway") == 6 * [(100,)]


def test_a_late_window_without_counters_gives_its_imported_hour_back_to_the_span(engine):
    gauges_only = aggregate(2, start=iso_time(START_S + 4 * HOUR_S), counters={})
    deliver(engine, message(ORIGINAL[0]), message(entry("aa", 3, 1, 9, 1090, 80)))
    starts_s = range(START_S + HOUR_S, START_S + 8 * HOUR_S, HOUR_S)
    write_hours(engine, "gw", "heat", "heat", starts_s, {"energy_kwh_delta": 7 * [10]})
    deliver(engine, gauges_only)
    assert query(engine, "SELECT sum(energy_kwh_delta) FROM meter_windows") == [(90,)]


def test_exports_and_models_see_it_once_and_the_messages_stay(engine, central):
    sent = [message(one) for one in (*ORIGINAL, CUT_SHORT, entry("bb", 2, 2.6, 4, 1040, 25))]
    for one in reversed(sent):
        deliver(engine, one)
    assert list(map(json.loads, central("export", "--json").out.splitlines())) == sent
    rows = [json.loads(line) for line in central("export", "--json", "--table", "windows").out.splitlines()]
    assert [(row["energy_kwh_delta"], row.get("energy_kwh_sent_delta")) for row in rows] == [
        *((10, None), (10, None), (0, 5), (10, None), (10, 25))
    ]
    with engine.connect() as connection:
        power_kw = read_hours(connection, 1, Period(START_S, START_S + 4 * HOUR_S), CHANNELS)["power_kw"]
    assert list(power_kw) == pytest.approx([10, 10, 10, float("nan")], nan_ok=True)
