import json

import numpy as np
import pytest

from agent.messages import Stream, Summary
from tests.support.bench import HOUR, Bench, Heat, seconds
from tests.support.schemas import validate


def test_uneven_samples_agree_with_numpy():
    chance = np.random.default_rng(1)
    times = np.cumsum(chance.uniform(0.2, 20, 500))
    flows, returns = chance.uniform(0, 3, 500), chance.normal(40, 2, 500)
    bench = Bench(window_s=600)
    for at, flow, return_c in zip(times.tolist(), flows.tolist(), returns.tolist(), strict=True):
        bench.add(at, {"flow_m3h": flow, "return_c": return_c})
    aggregates = bench.sent("aggregate")
    assert len(aggregates) == times[-1] // 600
    for number, aggregate in enumerate(aggregates):
        inside = times // 600 == number
        weights, values = np.diff(times[inside], append=600 * (number + 1)), returns[inside]
        mean = np.average(values, weights=weights)
        figures = aggregate["gauges"]["return_c"]
        assert (seconds(aggregate["start"]), aggregate["samples"]) == (600 * number, inside.sum())
        assert aggregate["coverage"] == pytest.approx(min(1, inside.sum() / 60), abs=1e-4)
        assert [figures["mean"], figures["min"], figures["max"]] == pytest.approx([mean, values.min(), values.max()])
        assert figures["std"] == pytest.approx(np.sqrt(np.average((values - mean) ** 2, weights=weights)), rel=1e-4)
        assert figures["weighted"] == pytest.approx(np.average(values, weights=weights * flows[inside]))


def test_an_hourly_sample_is_its_own_window():
    bench = Bench(interval_s=HOUR)
    for hour, power_kw in ((0, 1234.567), (1, 20.0), (3, 30.0)):
        bench.add(hour * HOUR, {"power_kw": power_kw})
    aggregates = bench.aggregates()
    assert [a["gauges"].get("power_kw", {}).get("mean") for a in aggregates] == [1234.567, 20, None, 30]
    assert [a["coverage"] for a in aggregates] == [1, 1, 0, 1]
    assert [(hour.coverage, hour.means["power_kw"]) for hour in bench.monitor.hours][1:] == [(1, 20), (1, 30)]


def test_the_value_before_a_gap_does_not_fill_it():
    bench = Bench().run(590, {"power_kw": 10}).run(10, {"power_kw": 130})
    bench.now = 3000
    (aggregate,) = bench.run(600, {"power_kw": 10}).aggregates()
    assert aggregate["gauges"]["power_kw"]["mean"] == 11
    assert aggregate["coverage"] == pytest.approx(1 / 3, abs=1e-4)


def test_filtered_noise_and_entropy():
    noise = iter(np.random.default_rng(2).normal(0, 0.05, HOUR).tolist())
    bench = Bench(interval_s=1).run(HOUR, lambda at: {"supply_c": 60 + at / 360 + next(noise), "power_kw": 10 + at % 4})
    gauges = bench.aggregates()[0]["gauges"]
    assert gauges["supply_c"]["noise"] == pytest.approx(0.05, rel=0.05)
    assert gauges["supply_c"]["filtered"] == pytest.approx(70 - 60 / 360, abs=0.02)  # a ramp lags by the time constant
    assert gauges["power_kw"]["entropy"] == pytest.approx(2, abs=0.01)


def test_what_is_unknown_is_left_out():
    (aggregate,) = Bench(interval_s=HOUR).run(HOUR, {"flow_m3h": 0.0, "return_c": 30.0}).aggregates()
    assert set(aggregate["gauges"]["return_c"]) == {"mean", "min", "max", "std", "filtered"}


def test_summaries_merge_as_their_raw_samples_would():
    raw = np.random.default_rng(3).normal(50, 1, (10, 100)) + np.arange(10)[:, None]
    bench = Bench(interval_s=1, window_s=10)
    for at, second in enumerate(raw):
        summary = Summary(100, float(second.min()), float(second.max()), float(second.var()), 0.25)
        bench.add(at, {"supply_c": float(second.mean())}, summaries={"supply_c": summary})
    figures = bench.aggregates()[0]["gauges"]["supply_c"]
    expected = [raw.mean(), raw.min(), raw.max(), raw.std(), 0.25]
    assert [figures[name] for name in ("mean", "min", "max", "std", "noise")] == pytest.approx(expected, rel=1e-4)


def test_hours_do_not_depend_on_the_window():
    hours = []
    for window_s in (60, HOUR):
        bench = Bench(interval_s=30, window_s=window_s).run(2 * HOUR + 30, Heat())
        hours.append(bench.monitor.hours[1])
    for part in ("means", "weighted", "deltas"):
        assert getattr(hours[0], part) == pytest.approx(getattr(hours[1], part))
    assert set(hours[0].deltas) == {"energy_kwh", "volume_m3"}


def test_wild_readings_stay_out():
    bench = Bench().run(60, {"power_kw": 1e300, "supply_c": float("nan"), "return_c": 40.0})
    assert set(bench.aggregates()[0]["gauges"]) == {"return_c"}
    assert bench.story() == ["raised meter_error:power_kw", "raised meter_error:supply_c"]


def test_messages_fit_the_schemas_and_stay_small():
    bench = Bench(limits={"supply_c": {"max": 81}}).run(7 * HOUR, Heat(), serial="12345678")
    stream = Stream("gw", "5f0c2a9e")
    assert bench.story() == ["raised limit:supply_c", "cleared limit:supply_c"]
    for body in bench.monitor.pending:
        message = stream.stamp(body)
        validate(message)
        assert len(json.dumps(message, separators=(",", ":"))) < 1200
    assert len(json.dumps(bench.monitor.state(), separators=(",", ":"))) < 16_000


def test_the_last_value_before_a_stop_does_not_speak_for_the_downtime():
    bench = Bench(interval_s=1, window_s=60)
    bench.run(10, lambda at: {"supply_c": 70.0 + at})
    bench.restart(90)
    assert bench.sent("aggregate")[0]["gauges"]["supply_c"]["mean"] == 74.5
