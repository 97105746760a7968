import re

import numpy as np
import pytest

from agent.central.imported import write_hours
from agent.central.live.effect import Spans, compare
from agent.central.models.model import CannotJudge
from agent.central.overflow import Days
from agent.central.scope import DAY_S, Period
from tests.support.gateway_messages import START_S, deliver, flag

SPANS = Spans(Period(0, 28 * DAY_S), Period(29 * DAY_S, 57 * DAY_S))
AFTER = np.arange(57) > 28


def visit(client, **changes):
    return client.post("/api/visits", json={"gateway": "gw", "meter": "heat", "date": "2026-01-05"} | changes)


def days(outdoor_c, gain_k, seed=0, known_weather=True):
    """A plant that cools 1 K better for each degree of cold."""
    cooling_k = 35 - outdoor_c + gain_k * AFTER + np.random.default_rng(seed).normal(0, 1, 57)
    energy_kwh, absent = 100 * (25 - outdoor_c), np.full(57, np.nan)
    weather = outdoor_c if known_weather else absent
    volume_m3 = energy_kwh / 1.153 / cooling_k
    return Days(np.arange(57.0) * DAY_S, np.full(57, 24), energy_kwh, volume_m3, absent, absent, weather, False)


@pytest.mark.parametrize("known_weather", [True, False])
@pytest.mark.parametrize(("gain_k", "verdict"), [(0, "no-change"), (6, "helped"), (-6, "worse")])
def test_a_cold_spell_after_the_visit_is_not_taken_for_a_repair(gain_k, verdict, known_weather):
    for seed in range(20):
        outdoor_c = np.random.default_rng(seed + 100).uniform(0, 14, 57) - 6 * AFTER
        effect = compare(days(outdoor_c, gain_k, seed, known_weather), SPANS, 45)
        assert (effect.verdict, effect.like) == (verdict, "weather" if known_weather else "load")
        assert effect.after.cooling_k - effect.before.cooling_k == pytest.approx(gain_k, abs=2)


def test_without_like_weather_there_is_no_verdict():
    with pytest.raises(CannotJudge, match="like weather"):
        compare(days(10.0 - 15 * AFTER, 6), SPANS, 45)


def test_a_short_fault_is_compared_from_its_onset_and_the_page_says_that_it_helped(engine, client):
    starts_s = START_S + 3600 * np.arange(-30 * 24, 15 * 24)
    faulty = (starts_s >= START_S) & (starts_s < START_S + 5.5 * DAY_S)
    columns = {"power_kw": np.full(len(starts_s), 115.3), "flow_m3h": np.where(faulty, 5, 2.5)}
    write_hours(engine, "gw", "heat", "heat", starts_s, columns | {"outdoor_c": np.zeros(len(starts_s))})
    deliver(engine, flag(1, code="drift"))
    made = visit(client, date="2026-01-10", found="fault", done="New valve").json()
    effect = client.get(f"/api/visits/{made['id']}").json()["effect"]
    assert (made["codes"], effect["verdict"]) == (["drift"], "helped")
    # 120 m³ a day at 20 K and 60 at 40 K, where 45 K takes 53.3.
    assert effect["before"] == pytest.approx({"days": 5, "cooling_k": 20, "overflow_m3_a_day": 66.7}, rel=0.02)
    assert effect["after"] == pytest.approx({"days": 9, "cooling_k": 40, "overflow_m3_a_day": 6.7}, rel=0.1)
    visit(client, date="2026-01-18", found="none")
    page = client.get("/meter?gateway=gw&meter=heat").text
    assert "It helped" in page and "3 whole days under load after the visit, and there are 1" in page
    assert "from the year before" in page


def test_an_unranked_district_cooling_meter_has_the_rankings_fixed_target(engine, client):
    starts_s = START_S + 3600 * np.arange(-5 * 24, 5 * 24)
    columns = {"power_kw": np.full(len(starts_s), 70), "flow_m3h": np.full(len(starts_s), 10)}
    write_hours(engine, "gw", "heat", "cooling", starts_s, columns)
    made = visit(client, found="none").json()
    assert client.get(f"/api/visits/{made['id']}").json()["effect"]["target_k"] == 8


def test_the_cooling_chart_leaves_out_a_day_with_next_to_no_water(engine, client):
    starts_s = START_S + 3600 * np.arange(10 * 24)
    idle = starts_s < START_S + DAY_S
    columns = {"power_kw": np.where(idle, 0.2, 115.3), "flow_m3h": np.where(idle, 0.001, 2.5)}
    write_hours(engine, "gw", "heat", "heat", starts_s, columns)
    page = client.get("/meter?gateway=gw&meter=heat").text
    assert float(re.search(r"by day, from \S+ to (\S+) K", page)[1]) == pytest.approx(40, abs=1)


def test_visits_are_summed_by_code_stored_once_and_can_be_removed(engine, client):
    deliver(engine, flag(1), flag(2, code="leak"))
    first = visit(client, found="fault", done="Valve").json()
    assert visit(client, found="fault", done="Valve").json() == first
    visit(client, found="none", codes=["leak"])
    visit(client, found="not-reached", codes=["leak"])
    assert client.get("/api/codes").json()["codes"] == [
        {"code": "leak", "fault": 1, "none": 1, "not_reached": 1, "share_right": 0.5},
        {"code": "limit", "fault": 1, "none": 0, "not_reached": 0, "share_right": 1},
    ]
    assert "50 %" in client.get("/visits").text
    assert "Valve" not in client.post(f"/visits/{first['id']}/remove").text
    assert [tally["share_right"] for tally in client.get("/api/codes").json()["codes"]] == [0]
    assert client.delete(f"/api/visits/{first['id']}").status_code == 404


def test_a_wrong_visit_is_refused_with_the_reason(engine, client):
    deliver(engine, flag(1))
    for changes, reason in (
        ({"date": "2999-01-01"}, "and today"),
        ({"date": "5 Jan"}, "date"),
        ({"found": "maybe"}, "'fault', 'none' or 'not-reached'"),
        ({"meter": "other"}, "no meter 'gw/other'"),
        ({"codes": ["limt"]}, "no flag 'limt'"),
        ({"done": "a\0"}, "plain text"),
    ):
        assert reason in visit(client, **{"found": "fault"} | changes).json()["detail"]
    assert client.get("/api/visits").json()["total"] == 0
