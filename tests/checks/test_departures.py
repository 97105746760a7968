"""outlier and drift."""

import math
from functools import cache

import pytest

from agent.config import MeterConfig, Site
from agent.messages import Sample, parse_time
from agent.recordings.replay import Replay
from agent.simulator.substation import JANUARY_S, Substation
from tests.support.building import DAY_S, START_S, Watch, block_of_flats, changed, office

ONSET = 70


@cache
def _trained(source, kind):
    watch = Watch(kind).run(source, ONSET)
    assert watch.flags == []
    return watch


def trained(source=block_of_flats, kind="heat"):
    return _trained(source, kind).restarted()


def day_of(text):
    return (parse_time(text) - START_S) / DAY_S


def times(factor):
    return lambda value, at: value * factor


def plus(kelvins):
    return lambda value, at: value + kelvins


WARM_RETURN = changed(block_of_flats, return_c=plus(5))
NO_WEATHER = changed(block_of_flats, outdoor_c=None)
OFFICE_WITHOUT_WEATHER = changed(office, outdoor_c=None)


def shut_off(at, outdoor_c=None):
    return block_of_flats(at, outdoor_c) | {"power_kw": 0.0, "flow_m3h": 0.0, "supply_c": 25.0, "return_c": 22.0}


def off_at_night(at):
    return shut_off(at) if at % 1 < 0.3 else block_of_flats(at)


def chiller(at):
    heat = block_of_flats(at)
    return {"power_kw": -heat["power_kw"], "supply_c": 6.0, "return_c": 14.0, "outdoor_c": 30 - heat["outdoor_c"]}


@pytest.mark.parametrize(
    ("source", "kind", "channel", "change", "words"),
    [
        (block_of_flats, "heat", "power_kw", times(0.75), "% below"),
        (block_of_flats, "heat", "flow_m3h", times(1.3), "valve that does not close"),
        (block_of_flats, "heat", "return_c", plus(5), "fouled heat exchanger"),
        (block_of_flats, "heat", "supply_c", plus(-12), "neighbouring substation"),
        (off_at_night, "heat", "power_kw", times(1.3), "in this weather"),
        (NO_WEATHER, "heat", "return_c", plus(5), "on such a day"),
        (chiller, "cooling", "return_c", plus(-4.5), "fouled heat exchanger"),
        (OFFICE_WITHOUT_WEATHER, "electricity", "power_kw", times(0.67), "lost phase"),
    ],
)
def test_a_step_is_one_drift_with_its_start_and_clears_when_mended(source, kind, channel, change, words):
    watch = trained(source, kind).run(changed(source, **{channel: change}), 10)
    assert {flag["channel"] for flag in watch.flags} == {channel}
    [flag] = [flag for flag in watch.flags if flag["code"] == "drift"]  # a large step is an outlier first
    assert day_of(flag["since"]) == pytest.approx(ONSET, abs=1)
    assert words in flag["message"] + flag["advice"]
    assert abs(watch.baseline.cusum(channel)) >= 1
    assert watch.run(source, 7).events()[-1] == f"cleared warning drift {channel}"
    assert not watch.episodes.up


def test_a_slow_drift_is_not_learned_away():
    creeping = changed(block_of_flats, power_kw=lambda value, at: value * (1 - 0.0015 * (at - ONSET)))
    assert trained().run(creeping, 160).events()[0] == "raised warning drift power_kw"


def test_a_lasting_change_is_accepted_on_record_and_its_repair_is_no_new_fault():
    watch = trained()
    before = watch.baseline.expected("return_c", watch.now_s, 0).expected
    assert watch.run(WARM_RETURN, 45).events() == [
        "raised warning drift return_c",
        "cleared warning drift return_c",
        "raised info drift return_c",
        "cleared info drift return_c",
    ]
    assert day_of(watch.flags[2]["time"]) - day_of(watch.flags[0]["time"]) == 21
    assert watch.baseline.expected("return_c", watch.now_s, 0).expected == pytest.approx(before + 5, abs=0.5)
    watch = watch.restarted().run(block_of_flats, 12)
    assert watch.events() == ["raised info drift return_c", "cleared info drift return_c"]
    assert watch.baseline.expected("return_c", watch.now_s, 0).expected == pytest.approx(before, abs=0.5)


def test_without_acceptance_a_fault_stays_up_and_out_of_the_model():
    watch = Watch(accept_days=0).run(block_of_flats, 45).run(WARM_RETURN, 70)
    assert watch.events() == ["raised warning drift return_c"]
    assert watch.baseline.expected("return_c", watch.now_s, 0).expected == pytest.approx(42, abs=0.5)


def test_relearn_clears_records_and_learns_the_new_level():
    watch = trained().run(WARM_RETURN, 8)
    old_model = watch.baseline.model
    watch.relearn()
    watch.baseline.adopt(old_model)  # a fit that was under way
    assert watch.baseline.progress()["state"] == "learning"
    assert watch.run(WARM_RETURN, 30).events()[1:] == [
        "cleared warning drift return_c",
        "raised info drift",
        "cleared info drift",
    ]
    assert watch.baseline.expected("return_c", watch.now_s, 0).expected == pytest.approx(47, abs=0.5)


@pytest.mark.parametrize("step_days", [0, -400, 400])
def test_evidence_survives_a_restart_and_a_clock_step(step_days):
    watch = trained().run(WARM_RETURN, 3.5).restarted()
    watch.clock_s += step_days * DAY_S
    assert watch.run(WARM_RETURN, 3.5).events() == ["raised warning drift return_c"]


@pytest.mark.parametrize("outdoor_c", [-25, 25])
def test_weather_outside_the_learned_range_gives_no_verdict(outdoor_c):
    watch = trained().run(changed(lambda at: block_of_flats(at, outdoor_c), power_kw=times(3)), 0.9)
    assert watch.baseline.expected("power_kw", watch.now_s, outdoor_c) is None
    assert watch.run(lambda at: block_of_flats(at, outdoor_c), 12).flags == []


def test_the_first_autumn_and_the_summer_shut_off_are_normal():
    def year(at):
        outdoor_c = 9 + 12 * math.cos(at / 40) + 2 * math.sin(at / 1.7) - 3 * math.cos(2 * math.pi * at)
        return shut_off(at, outdoor_c) if at > 215 else block_of_flats(at, outdoor_c)

    assert Watch().run(year, 240).flags == []


@pytest.mark.parametrize("excuse", [{"maintenance": True}, {"flags": ("stuck:return_c",)}, {"flags": ("inverted",)}])
def test_hours_that_another_flag_or_maintenance_explains_are_not_judged(excuse):
    assert trained().run(changed(block_of_flats, return_c=plus(30)), 8, **excuse).flags == []


@pytest.mark.parametrize("source", [block_of_flats, NO_WEATHER])
def test_a_wild_hour_is_an_outlier_at_once(source):
    watch = trained(source).run(changed(source, power_kw=times(10)), 1 / 24)
    assert watch.events() == ["raised warning outlier power_kw"]
    assert ("past week" in watch.flags[0]["message"]) == (source is NO_WEATHER)
    assert watch.run(source, 0.5).events()[1:] == ["cleared warning outlier power_kw"]


def test_a_lesser_excess_must_last_for_hours():
    excess = changed(block_of_flats, return_c=plus(25))
    watch = trained().run(excess, 2 / 24).run(block_of_flats, 1)
    assert watch.flags == []
    assert watch.run(excess, 3 / 24).events() == ["raised warning outlier return_c"]


def test_a_broken_outdoor_sensor_falls_back_to_the_weekly_mean_without_a_flag():
    watch = trained().run(NO_WEATHER, 8)
    week_kw = sum(hour.means["power_kw"] for hour in watch.hours[-168:]) / 168
    assert watch.baseline.expected("power_kw", watch.now_s, None).expected == pytest.approx(week_kw)
    assert watch.flags == []


def test_a_meter_that_counts_nothing_on_warm_pipes_is_never_accepted():
    watch = trained().run(changed(block_of_flats, power_kw=times(0), flow_m3h=times(0)), 30)
    assert watch.events() == ["raised warning outlier power_kw"]
    assert "flow sensor" in watch.flags[0]["advice"]
    assert day_of(watch.flags[0]["time"]) == ONSET + 0.5
    assert watch.run(block_of_flats, 1).events()[1:] == ["cleared warning outlier power_kw"]


def test_a_standstill_beyond_the_nightly_one_is_flagged_and_in_frost_an_alarm():
    watch = trained(off_at_night).run(lambda at: shut_off(at, 4), 0.5)
    assert watch.flags == []
    watch.run(lambda at: shut_off(at, 4), 0.5).run(lambda at: shut_off(at, -5), 1)
    assert watch.events() == ["raised warning outlier power_kw", "updated alarm outlier power_kw"]
    assert "pauses for 8 h" in watch.flags[0]["message"]


def test_a_closed_week_is_no_drift():
    assert trained(office, "electricity").run(lambda at: office(at, closed=True), 12).flags == []


def test_configured_holidays_are_not_judged():
    site = Site(holidays=frozenset(f"12-{day}" for day in range(15, 32)))
    vacation = changed(office, power_kw=times(0.6))
    assert Watch("electricity", site).run(office, 42).run(vacation, 14).flags == []
    assert Watch("electricity").run(office, 42).run(vacation, 14).events() == ["raised warning drift power_kw"]


def test_through_the_whole_monitor():
    samples = (
        Sample(START_S + hour * 3600, (block_of_flats if hour < 40 * 24 else WARM_RETURN)(hour / 24))
        for hour in range(52 * 24)
    )
    bodies = list(Replay(MeterConfig("m", "heat", 3600), Site()).run(samples))
    assert ("drift", "return_c") in [(body["code"], body["channel"]) for body in bodies if body["type"] == "flag"]
    assert "expected" not in bodies[20 * 24]["gauges"]["return_c"]
    last = bodies[-1]["gauges"]["return_c"]
    assert last["low"] < last["expected"] < last["high"]
    assert last["cusum"] >= 1


def test_the_first_warm_weeks_of_a_cooling_plant_are_no_drift():
    """Its load is level all winter and then rises steeply, on days too few to bend the curve at first."""
    replay = Replay(MeterConfig("m", "cooling", 3600), Site())
    samples = Substation("cooling", outdoor=True).samples(JANUARY_S, JANUARY_S + 175 * DAY_S, 3600)
    assert [body["message"] for body in replay.run(samples) if body["type"] == "flag"] == []
    assert replay.monitor.baseline.model["daily"]["power_kw"]["range"][1] > 11
