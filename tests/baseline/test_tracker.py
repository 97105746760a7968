import random
from zoneinfo import ZoneInfo

import pytest
import ujson
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.baseline.calendar import Calendar
from agent.baseline.days import summarise
from agent.baseline.history import read_history
from agent.baseline.rows import POWER, RETURN, idle_kw, row_of
from agent.config import Site
from agent.config.baseline import read_baseline
from agent.config.table import Table
from agent.messages import Hour, parse_time
from tests.support.building import DAY_S, START_S, Watch, block_of_flats, changed, office, weather_c


def test_learning_counts_days_under_load():
    watch = Watch().run(changed(block_of_flats, power_kw=lambda value, at: 0.0), 10).run(block_of_flats, 20)
    assert watch.baseline.progress() == {"state": "learning", "days": 20, "days_needed": 21}
    assert watch.baseline.expected("power_kw", watch.now_s, 0) is None
    assert watch.run(block_of_flats, 1).baseline.progress()["state"] == "ready"
    assert watch.baseline.expected("power_kw", watch.now_s, 0).expected == pytest.approx(93, rel=0.03)
    assert len(ujson.dumps(watch.baseline.state())) < 4000


@pytest.mark.parametrize("options", [{"kind": "sensor"}, {"enabled": False}])
def test_switched_off(options):
    baseline = Watch(**options).run(block_of_flats, 22).baseline
    assert baseline.progress()["state"] == "off"
    assert baseline.model is None


def test_the_schedule_follows_local_time_and_holidays():
    site = Site(timezone=ZoneInfo("Asia/Tokyo"), holidays=frozenset({"2025-12-09"}))
    baseline = Watch("electricity", site).run(lambda at: office(at + 9 / 24), 30).baseline
    times = ["2025-12-08T09:00", "2025-12-08T20:00", "2025-12-09T09:00", "2025-12-13T09:00"]
    expected = [baseline.expected("power_kw", parse_time(f"{time}+09:00"), 2).expected for time in times]
    assert expected == pytest.approx([100, 30, 30, 30], rel=0.05)


def test_summer_time_moves_the_hour_of_the_week():
    calendar = Calendar(ZoneInfo("Europe/Stockholm"), ())
    mondays = ["2026-01-05T06:00Z", "2026-07-06T06:00Z"]
    assert [calendar.place(parse_time(time))[1] for time in mondays] == [7, 8]


def test_bands_are_skewed_like_the_data_and_widen_with_load():
    def with_draws(at):
        outdoor_c = weather_c(at)
        return {"power_kw": 5 * (17 - outdoor_c) * (1 + random.Random(at).expovariate(5)), "outdoor_c": outdoor_c}

    watch = Watch().run(with_draws, 50)
    cold, mild = (watch.baseline.expected("power_kw", watch.now_s, outdoor_c) for outdoor_c in (-4, 8))
    assert cold.high - cold.expected > 2 * (cold.expected - cold.low)
    assert cold.high - cold.low > 1.4 * (mild.high - mild.low)
    later = [with_draws(50 + hour / 24) for hour in range(1000)]
    bands = [(watch.baseline.expected("power_kw", 0, each["outdoor_c"]), each["power_kw"]) for each in later]
    assert 950 < sum(band.low <= power_kw <= band.high for band, power_kw in bands) < 998


def test_a_row_prefers_weighted_temperatures_and_makes_do_with_a_counter():
    row = row_of(Hour(0, 1.0, {"return_c": 30.0}, {"return_c": 44.0}, {"energy_kwh": 12.0}))
    assert (row[POWER], row[RETURN]) == (12, 44)
    assert row_of(Hour(0, 0.2, {"power_kw": 5.0}, {}, {})) is None


def test_relearn_under_a_clock_that_was_years_ahead_still_learns():
    watch = Watch()
    watch.baseline.relearn(START_S + 3000 * DAY_S)
    assert watch.run(block_of_flats, 24).baseline.progress()["state"] == "ready"


def test_a_model_of_another_format_or_kind_is_not_adopted():
    model = Watch().run(block_of_flats, 21).baseline.model
    baseline = Watch("cooling").baseline
    for foreign in (model, model | {"kind": "cooling", "format": 99}, {}):
        baseline.adopt(foreign)
    assert baseline.model is None


_STEADY = [0.0, 1.0, -7.0, 1e-12, 1e19]
_SIGNAL = st.sampled_from([None, "sound", "wild", *_STEADY])


@settings(max_examples=15)
@given(
    st.sampled_from(["heat", "cooling", "heat-cooling", "electricity"]),
    st.fixed_dictionaries(dict.fromkeys(["flow_m3h", "supply_c", "return_c", "outdoor_c"], _SIGNAL)),
    st.sampled_from(["sound", "wild", 1.0, -7.0]),
)
@pytest.mark.filterwarnings("error")
def test_odd_signals_give_a_finite_model(kind, signals, power):
    def change(signal):
        if signal == "wild":
            return lambda value, at: random.Random(value).choice(_STEADY)
        return None if signal is None else lambda value, at: value if signal == "sound" else signal

    changes = {name: change(signal) for name, signal in (signals | {"power_kw": power}).items()}
    watch = Watch(kind, learn_days=14).run(changed(block_of_flats, **changes), 21)
    assert watch.restarted().baseline.progress()["state"] == "ready"


def test_settings_are_checked():
    table = Table({"learn_days": 3, "accept_days": 0, "load_tolerence": 0.2})
    assert read_baseline(table).accept_days == 0
    assert "between 14 and 365" in table.problems[0]
    assert "did you mean 'load_tolerance'" in table.problems[1]


@pytest.mark.parametrize("restart", [False, True])
def test_relearn_can_be_undone_even_when_it_was_asked_twice(restart):
    watch = Watch().run(block_of_flats, 25)
    assert not watch.baseline.undo_relearn()
    for _ in range(2):
        watch.relearn()
        watch.run(block_of_flats, 1)
    watch = watch.restarted() if restart else watch
    assert watch.baseline.undo_relearn()
    assert watch.run(block_of_flats, 1 / 24).baseline.progress()["state"] == "ready"
    assert not watch.baseline.undo_relearn()


def test_learning_sums_up_days_as_judging_does():
    watch = Watch().run(lambda at: block_of_flats(at) | ({"power_kw": 0.0} if at % 1 < 0.2 else {}), 2)
    watch.baseline.accept_hours("supply_c", watch.now_s)  # makes a fit due
    history = read_history(watch.baseline.take_fit_request(), watch.hours)
    first = history.days[0]
    judged = summarise(first.number, list(map(row_of, watch.hours[:24])), idle_kw(history.peak_kw), [], False)
    assert (first.load_kw, first.swing) == pytest.approx((judged.load_kw, judged.swing))
    assert first.figures == pytest.approx(judged.figures)
