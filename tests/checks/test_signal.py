"""stuck, coarse, noise and hunting."""

import math
import random

import pytest

from agent.messages import Summary
from agent.simulator.substation import JANUARY_S
from tests.support.bench import HOUR, Bench, Heat, seconds


def episode(name):
    return [f"raised {name}", f"cleared {name}"]


def spoiled(source, channel, spoil):
    def readings(at):
        sound = source(at)
        return sound | {channel: spoil(sound[channel], at)}

    return readings


@pytest.mark.parametrize(("interval_s", "history_h", "within_h"), [(60, 6, 2.5), (HOUR, 48, 10)])
def test_a_frozen_sensor(interval_s, history_h, within_h):
    heat = Heat()
    bench = Bench(interval_s=interval_s).run(history_h * HOUR, heat)
    bench.run(within_h * HOUR, spoiled(heat, "return_c", lambda value, at: 44.44))
    assert bench.story() == ["raised stuck:return_c"]
    assert bench.run(2 * HOUR, heat).story() == episode("stuck:return_c")


def test_a_summer_at_rest_is_not_stuck():
    at_rest = {"power_kw": 0.0, "flow_m3h": 0.0, "supply_c": 21.0, "return_c": 21.0}
    assert not Bench(interval_s=HOUR).run(48 * HOUR, Heat()).run(200 * HOUR, at_rest).flags()


def test_whole_degrees_are_neither_stuck_nor_coarse():
    heat = spoiled(Heat(), "supply_c", lambda value, at: round(70 + 3 * math.sin(at / 30_000)))
    assert not Bench(interval_s=300, checks={"balance": False, "inverted": False}).run(96 * HOUR, heat).flags()


@pytest.mark.parametrize(("interval_s", "hours"), [(120, 24), (HOUR, 72)])
def test_lost_resolution(interval_s, hours):
    heat = Heat()
    bench = Bench(interval_s=interval_s).run(hours * HOUR, heat)
    bench.run(hours * HOUR, spoiled(heat, "power_kw", lambda value, at: round(value / 10) * 10))
    (flag,) = bench.flags("coarse")
    assert (flag["channel"], flag["value"]) == ("power_kw", 10)
    assert bench.run(hours * HOUR, heat).story("coarse") == episode("coarse:power_kw")


@pytest.mark.parametrize(
    ("interval_s", "channel", "sigma"), [(1, "return_c", 0.3), (30, "supply_c", 1), (2, "flow_m3h", 0.4)]
)
def test_noise(interval_s, channel, sigma):
    heat, gauss = Heat(), random.Random(2).gauss
    bench = Bench(interval_s=interval_s).run(900, heat)
    bench.run(1500, spoiled(heat, channel, lambda value, at: value + gauss(0, sigma))).run(1800, heat)
    assert bench.story() == episode(f"noise:{channel}")
    assert bench.flags()[0]["value"] == pytest.approx(sigma, rel=0.5)


def test_a_loose_contact_is_noise_and_one_spike_is_not():
    heat = Heat()
    bench = Bench(interval_s=2).run(1800, spoiled(heat, "supply_c", lambda value, at: value + 5 * (at == 900)))
    assert not bench.flags()
    bench.run(1800, spoiled(heat, "supply_c", lambda value, at: value + 5 * (at % 50 == 0)))
    assert bench.story() == ["raised noise:supply_c"]


def test_a_last_digit_that_flickers_is_no_noise():
    assert not Bench(interval_s=2).run(1800, lambda at: {"supply_c": 70.0 + at % 4 // 2}).flags()


@pytest.mark.parametrize("channel", ["supply_c", "pressure_bar"])
def test_the_boards_noise_figure(channel):
    bench = Bench("sensor", interval_s=1)
    for noise, length_s in ((0.02, 400), (0.5, 400), (0.02, 1000)):
        bench.run(length_s, {channel: 5.0}, summaries={channel: Summary(100, 4, 6, noise**2, noise)})
    assert bench.story() == episode(f"noise:{channel}")
    assert bench.flags()[0]["value"] == 0.5


def with_draws(period_s, amplitude):
    """A draw about every ten minutes, as large as the heating load."""
    chance = random.Random(3)
    draws = [(start := chance.uniform(0, 5 * HOUR), start + chance.uniform(10, 120)) for _ in range(30)]

    def readings(at):
        swing = amplitude * math.sin(math.tau * at / period_s) if 1 < at / HOUR < 2.5 else 0
        taps = sum(start < at < end for start, end in draws)
        return {"flow_m3h": round(1 + swing + taps + chance.gauss(0, 0.005), 3)}

    return readings


@pytest.mark.parametrize(("interval_s", "period_s"), [(4, 30), (4, 200), (10, 900), (10, 1800), (60, 600)])
def test_hunting_among_draws_is_flagged_within_an_hour(interval_s, period_s):
    bench = Bench(interval_s=interval_s).run(4 * HOUR, with_draws(period_s, 0.25))
    assert bench.story() == episode("hunting:flow_m3h")
    flag = bench.flags()[0]
    assert HOUR < seconds(flag["time"]) <= 2 * HOUR
    assert flag["value"] == pytest.approx(0.25, rel=0.4)


@pytest.mark.parametrize(("period_s", "amplitude"), [(200, 0.03), (HOUR, 0.25)])
def test_small_and_slow_swings_are_no_hunting(period_s, amplitude):
    assert not Bench().run(3 * HOUR, with_draws(period_s, amplitude)).flags()


def test_hunting_is_one_episode_across_a_restart_and_a_stop():
    def swinging(at):
        return {"flow_m3h": round(1 + 0.3 * math.sin(math.tau * at / 1700), 3)}

    bench = Bench().run(1.5 * HOUR, swinging)
    bench.restart(bench.now)
    bench.run(1.5 * HOUR, swinging).run(3 * HOUR, {"flow_m3h": 0.0})
    assert bench.story() == ["raised hunting:flow_m3h"]


def test_tank_charging_is_no_hunting():
    assert not Bench().run(4 * HOUR, lambda at: {"flow_m3h": 1 + (at % 1500 < 600) + at % 7 / 1000}).flags()


def test_rare_pulses_give_no_verdict_on_hunting():
    assert not Bench().run(2.5 * HOUR, with_draws(900, 0.25), flow_span_s=180).flags()


def test_relearning_accepts_a_coarser_signal():
    heat = Heat()
    coarse = spoiled(heat, "power_kw", lambda value, at: round(value / 10) * 10)
    bench = Bench(interval_s=HOUR).run(72 * HOUR, heat).run(72 * HOUR, coarse)
    bench.monitor.relearn(JANUARY_S + bench.now)
    assert bench.run(72 * HOUR, coarse).story("coarse") == episode("coarse:power_kw")


@pytest.mark.parametrize("load", [{}, {"flow_m3h": 0.0}, {"flow_m3h": 0.012}], ids=["unread", "none", "standby"])
def test_draws_between_slow_samples_are_no_noise(load):
    uniform = random.Random(3).uniform
    bench = Bench(interval_s=60).run(2 * HOUR, lambda at: load | {"return_c": round(uniform(20, 40), 1)})
    assert not bench.flags("noise")


def test_a_fast_meter_shows_noise_without_its_load():
    gauss = random.Random(3).gauss
    bench = Bench("sensor", interval_s=4).run(900, lambda at: {"return_c": round(gauss(40, 1), 2)})
    assert bench.story() == ["raised noise:return_c"]


def test_a_pipe_that_cools_between_draws_is_not_coarse():
    bench = Bench("sensor", interval_s=60).run(HOUR, lambda at: {"supply_c": round(80 + at / 600, 1)})
    for minutes in range(1, 21):  # each pause ends on another temperature, and each draw on the network's
        bench.run(60, {"supply_c": 86.0 - minutes}).run(60, {"supply_c": 86.0})
    assert not bench.flags()


def test_noise_that_draws_mostly_hide_stays_one_episode():
    def noisy(at):
        return {"flow_m3h": 1.0, "return_c": 40 + (3 if at % 240 else -3) + at / 1e5}

    def hidden(at):  # the flow is steady for three values in twelve
        return noisy(at) | {"flow_m3h": 1.0 if at % 1440 < 360 else 2 + at % 1440 / 480}

    bench = Bench(interval_s=120).run(600, lambda at: {"flow_m3h": 1.0, "return_c": 40 + at / 1e4}).run(HOUR, noisy)
    assert bench.run(3 * HOUR, hidden).story("noise") == ["raised noise:return_c"]
