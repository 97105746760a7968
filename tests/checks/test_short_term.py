"""What people see at a glance: outages, a cold supply, and hours unlike the recent weeks."""

import json
from functools import cache

import pytest

from agent.config import MeterConfig, Site
from agent.messages import Sample, parse_time
from agent.monitor import Monitor
from agent.recordings.replay import Replay
from tests.support.building import DAY_S, START_S, Watch, block_of_flats, changed, office

DAYS = 28
ONSET_S = START_S + DAYS * DAY_S


@cache
def _learned(source, kind):
    replay = Replay(MeterConfig("m", kind, 3600), Site())
    samples = (Sample(START_S + hour * 3600, source(hour / 24)) for hour in range(DAYS * 24))
    assert [body for body in replay.run(samples) if body["type"] == "flag"] == []
    return json.dumps(replay.monitor.state()), replay.monitor.baseline.model


def flags_of(source, kind, phases, interval_s=3600, released=False):
    """Four weeks of `source`, a restart, and then each phase: its hours, and what the meter reads."""
    saved, model = _learned(source, kind)
    state = json.loads(saved)
    if released:
        del state["baseline"]["recent"], state["panel"]["outlier"]["lost"], state["panel"]["outlier"]["spell"]
    monitor = Monitor(MeterConfig("m", kind, interval_s), Site())
    monitor.restore(state)
    monitor.baseline.adopt(model)
    time_s = ONSET_S
    for hours, readings in phases:
        for _ in range(round(hours * 3600 / interval_s)):
            monitor.add(Sample(time_s, readings((time_s - START_S) / DAY_S)))
            time_s += interval_s
    return [body for body in monitor.pending if body["type"] == "flag"]


def story(flags):
    return [f"{flag['state']} {flag['severity']} {flag['code']}:{flag.get('channel')}" for flag in flags]


def episode(severity, channel="power_kw"):
    return [f"{state} {severity} outlier:{channel}" for state in ("raised", "cleared")]


def times(factor, source=office):
    return changed(source, power_kw=lambda value, at: value * factor)


@pytest.mark.parametrize(("interval_s", "released", "within_s"), [(3600, False, 0), (60, False, 300), (60, True, 3000)])
def test_an_outage_where_the_load_never_stops(interval_s, released, within_s):
    flags = flags_of(office, "electricity", [(4, times(0.01)), (3, office)], interval_s, released)
    assert story(flags) == episode("warning")
    assert parse_time(flags[0]["time"]) - ONSET_S <= within_s
    assert "The load has been gone" in flags[0]["message"]


def test_a_stop_that_comes_every_night_is_no_outage():
    assert flags_of(stops_at_night, "electricity", [(30, stops_at_night)], 600) == []


def stops_at_night(at):
    return office(at) | ({"power_kw": 0.0} if at % 1 < 0.2 else {})


@pytest.mark.parametrize(
    ("source", "kind", "phases", "words"),
    [
        (office, "electricity", [(24, times(0.5))], "unusually low"),
        (office, "electricity", [(18, office), (12, times(3.3))], "unusually high"),
        (office, "electricity", [(10, office), (1, times(1.8))], "unusually high"),
        (block_of_flats, "heat", [(12, changed(times(0.5, block_of_flats), flow_m3h=None))], "usual"),
    ],
    ids=["half load", "no setback", "peak", "half the heat"],
)
def test_an_odd_spell_is_one_note(source, kind, phases, words):
    flags = flags_of(source, kind, [*phases, (12, source)])
    assert story(flags) == episode("info")
    assert words in flags[0]["message"]


def test_peaks_that_keep_coming_stay_in_sight_as_one_episode():
    flags = flags_of(office, "electricity", [(10, office), (1, times(1.9)), (37, office)] * 12)
    assert [flag["state"] for flag in flags] == ["raised", "cleared", "raised"]
    assert "keeps returning" in flags[-1]["message"]


def cold_supply(at):
    sound = block_of_flats(at)
    return sound | {"power_kw": 0.3 * sound["flow_m3h"], "supply_c": 22 + at % 0.3, "return_c": 21.7 + at % 0.3}


@pytest.mark.parametrize(("interval_s", "within_s"), [(3600, 7200), (120, 600)])
def test_a_cold_supply_is_lost_supply_and_no_leak(interval_s, within_s):
    flags = flags_of(block_of_flats, "heat", [(14, cold_supply), (2, block_of_flats)], interval_s)
    flags = [flag for flag in flags if flag["code"] != "noise" and flag["state"] != "updated"]
    assert [(flag["state"], flag["code"], flag["channel"]) for flag in flags] == [
        (state, "outlier", "supply_c") for state in ("raised", "cleared")
    ]
    assert flags[0]["severity"] != "info"
    assert parse_time(flags[0]["time"]) - ONSET_S <= within_s


def test_pipes_at_room_temperature_do_not_show_a_meter_that_counts_nothing():
    def mild(at):
        return block_of_flats(at) | {"supply_c": 29.0, "return_c": 26.0}

    watch = Watch().run(mild, 25).run(times(0, mild), 0.75)
    assert not any("as under load" in flag["message"] for flag in watch.episodes.view())


def test_drift_is_told_by_its_cause_and_weighed_by_its_harm():
    trained = Watch().run(block_of_flats, 45)

    def after(**changes):
        return trained.restarted().run(changed(block_of_flats, **changes), 10).events()

    assert after(return_c=lambda c, at: c + 6, flow_m3h=lambda m3h, at: m3h * 1.3) == ["raised warning drift return_c"]
    assert after(return_c=lambda c, at: c - 6) == ["raised info drift return_c"]


def test_the_third_change_of_a_restless_plant_is_only_noted():
    watch = Watch().run(block_of_flats, 45)
    for _ in range(3):
        watch.run(changed(block_of_flats, return_c=lambda c, at: c + 6), 8).run(block_of_flats, 12)
    assert [flag["severity"] for flag in watch.flags if flag["state"] == "raised"] == ["warning", "warning", "info"]


def test_a_long_outage_that_ends_late_in_an_hour_is_not_raised_again():
    assert story(flags_of(office, "electricity", [(14.95, times(0)), (3, office)], 60)) == episode("warning")


def test_an_outage_outlasts_the_record_of_an_accepted_change():
    phases = [(21 * 24 + 12, times(10)), (20, times(0)), (2, office)]
    flags = [flag for flag in flags_of(office, "electricity", phases) if flag["code"] == "outlier"]
    [record] = [at for at, flag in enumerate(flags) if "now taken as normal" in flag["message"]]
    assert story(flags[record:]) == episode("info") + episode("warning")
    assert flags[-1]["message"] == "The load is back"
