from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.bench import HOUR, Bench

FLAGGED = ["raised counter:energy_kwh"]


def entries(bench):
    return [a["counters"]["energy_kwh"] for a in bench.aggregates() if a["counters"]]


def booked(bench):
    return round(sum(entry["delta"] for entry in entries(bench)), 6)


def hourly(readings):
    bench = Bench(interval_s=HOUR)
    for reading in readings:
        bench.add(bench.now, {"energy_kwh": reading})
    return bench


@pytest.mark.parametrize(
    ("readings", "total", "reset"),
    [
        pytest.param([5000, 5010, 5020, 0, 10, 20], 40, True, id="reset"),
        pytest.param([5000, 5010, 0, 5030, 5040], 40, False, id="reads 0 once"),
        pytest.param([5000, 5010, 0, 0, 5040], 40, False, id="reads 0 twice"),
        pytest.param([5000, 5010, 0, 0, 0, 0, 5060, 5070], 70, True, id="reads 0 for long"),
        pytest.param([50, 60, 0, 0, 0, 0, 70], 20, True, id="a small counter reads 0 for long"),
        pytest.param([5000, 5010, 0, 10, 20, 5050], 50, True, id="counts from 0, then recovers"),
        pytest.param([0, 73510, 73520, 73530], 20, True, id="reads 0 at first"),
        pytest.param([5000, 5010, 9e6, 5030], 30, False, id="wild once"),
        pytest.param([1e-320, 0, 0], 0, False, id="a reading that is next to nothing"),
        pytest.param([5000, 5010, 905_010, 905_020, 905_030], 30, True, id="jump"),
        pytest.param([5000, 5001, 5002, 5502, 6002], 1002, False, id="the load rises 500-fold"),
        pytest.param([99_970, 99_990, 10, 30], 60, False, id="decimal wrap"),
        pytest.param([999_990, 10, 30], 40, False, id="wrap at once"),
        pytest.param([99_960, 99_980, 0, 20], 60, False, id="wrap onto 0"),
        pytest.param([429496720.0, 429496725.0, 0.4, 5.4], 15, False, id="32 bits in tenths"),
        pytest.param([95_000, 95_010, 5, 15], 20, True, id="a reset near a round number"),
        pytest.param([2**60, 2**60 + 1, 2**60 + 3], 3, False, id="64 bits"),
        pytest.param([37_000, 37_000, 38_000, 38_000, 39_000], 2000, False, id="steps of a megawatt-hour"),
    ],
)
def test_only_consumption_is_booked(readings, total, reset):
    bench = hourly(readings)
    assert booked(bench) == total
    assert any(entry.get("reset") for entry in entries(bench)) == reset
    assert bench.story("counter")[:1] == (FLAGGED if reset else [])
    assert entries(bench)[-1]["last"] == readings[-1]


def test_a_fast_meter_may_read_zero_for_a_moment():
    bench = Bench(interval_s=0.5).run(60, {"energy_kwh": 5000}).run(20, {"energy_kwh": 0}).run(60, {"energy_kwh": 5001})
    assert (booked(bench), bench.story()) == (1, [])


@pytest.mark.parametrize(("field", "story"), [("serial", ["raised meter_changed"]), ("epoch", [])])
def test_another_meter_books_nothing_across(field, story):
    bench = Bench().run(60, lambda at: {"energy_kwh": 100 + at // 10}, **{field: "1"})
    bench.restart(60)
    bench.run(10, {"power_kw": 1.0}, **{field: "2"}).run(50, lambda at: {"energy_kwh": 120 + at // 10}, **{field: "2"})
    assert (booked(bench), bench.story(), entries(bench)[0]["reset"]) == (9, story, True)


@pytest.mark.parametrize("back_at", [30 * 24 * HOUR, -1_700_000_000], ids=["right clock", "1970"])
def test_a_month_away_loses_no_energy(back_at):
    bench = Bench().run(600, lambda at: {"energy_kwh": 5000 + at // 60, "power_kw": 60.0})
    bench.restart(back_at)
    bench.run(60, {"energy_kwh": 48_000, "power_kw": 60.0})
    assert (booked(bench), bench.story()) == (43_000, [])


def test_a_reset_while_away_is_no_wrap_around():
    bench = Bench().run(600, lambda at: {"energy_kwh": 95_000 + at // 60, "power_kw": 60.0})
    bench.restart(700)
    bench.run(300, {"energy_kwh": 3, "power_kw": 60.0})
    assert (booked(bench), bench.story()) == (9, FLAGGED)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(1, 200), st.integers(0, 20_000), st.booleans()), min_size=2, max_size=25))
def test_deltas_add_up_and_spans_join(steps):
    bench = Bench(window_s=60)
    at, watt_hours, readings = 0, 123_456_789, []
    for span_s, growth, restart in steps:
        at, watt_hours = at + span_s, watt_hours + growth
        if restart:
            bench.restart(at)
        readings.append(watt_hours / 1000)
        bench.add(at, {"energy_kwh": readings[-1]})
    assert booked(bench) == round(readings[-1] - readings[0], 6)
    assert all(before["to"] == after["from"] for before, after in pairwise(entries(bench)))


@pytest.mark.parametrize(("size", "reset"), [(10**6, False), (2**32, False), (10**6 - 2, True)])
def test_a_fast_meter_rests_on_zero_after_a_wrap(size, reset):
    bench = Bench().run(3000, lambda at: {"energy_kwh": (size - 5 + at // 300) % size, "power_kw": 12.0})
    assert (booked(bench), bench.story("counter")) == ((8, FLAGGED) if reset else (9, []))
