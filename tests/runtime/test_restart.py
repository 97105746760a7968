import random

import pytest

from agent.messages import parse_time


def test_power_cuts_cost_five_minutes_at_most_and_no_energy(bench):
    generator = random.Random(1)
    cuts = 8
    for _ in range(cuts):
        bench.start(window_s=3600).run(generator.randrange(20, 2000, 10))
        bench.cut_power()
    bench.start(window_s=3600).run(3600)
    aggregates = bench.messages("aggregate")
    starts = [parse_time(m["start"]) for m in aggregates]
    assert starts == [starts[0] + 3600 * hour for hour in range(len(starts))]
    assert [m["seq"] for m in aggregates] == list(range(1, len(starts) + 1))
    assert sum(360 - m["samples"] for m in aggregates) <= cuts * 30
    counters = [m["counters"]["energy_kwh"] for m in aggregates]
    assert sum(counter["delta"] for counter in counters) == pytest.approx(counters[-1]["last"] - 1000)


def test_a_flag_stays_one_episode_across_a_power_cut(bench):
    bench.readings["supply_c"] = 400.0
    bench.start().run(100)
    bench.cut_power()
    bench.start().run(100)
    bench.readings["supply_c"] = 75.0
    bench.run(200)
    assert bench.flags() == [("limit", "raised"), ("limit", "cleared")]
    assert len({flag["episode"] for flag in bench.messages("flag")}) == 1


def test_removing_a_meter_clears_its_flags_once(bench):
    bench.readings["supply_c"] = 400.0
    bench.start().run(100)
    bench.readings["supply_c"] = 75.0
    for meters in (["other"], ["heat"]):
        bench.cut_power()
        bench.start(meters).run(200)
        assert bench.flags() == [("limit", "raised"), ("limit", "cleared")]


def test_unusable_saved_state_does_not_stop_the_metering(bench):
    bench.readings["supply_c"] = 400.0
    bench.start().run(100)
    bench.agent.outbox.store.commit(state={"meter/heat": {"monitor": 5}})
    bench.cut_power()
    bench.start().run(600)
    assert bench.flags() == [("limit", "raised"), ("limit", "cleared"), ("limit", "raised")]
    assert bench.messages("aggregate")[0]["samples"] == 50


def test_a_store_damaged_while_running_gives_a_new_stream_and_a_flag(bench):
    bench.start().run(700)
    old = bench.agent.outbox.stream
    path = bench.folder / "state/gateway.db"
    path.write_bytes(b"\xa5" * path.stat().st_size)
    bench.run(1200)
    assert len(list(path.parent.glob("gateway.db.corrupt-*[!l]"))) == 1
    assert bench.agent.outbox.stream != old
    assert bench.flags() == [("storage", "raised")]
    assert [m["samples"] for m in bench.messages("aggregate")] == [60, 60]
    bench.cut_power()
    bench.start().run(600)
    assert [m["samples"] for m in bench.messages("aggregate")][2] >= 30


def test_dropping_unsent_messages_raises_storage(bench):
    bench.start([f"m{number}" for number in range(40)], window_s=10, store={"max_mb": 1}).run(600)
    assert bench.ask("status")["disk"]["dropped"] > 0
    assert [(flag["code"], flag["severity"]) for flag in bench.ask("status")["flags"]] == [("storage", "alarm")]


def test_damage_among_old_messages_is_found_at_the_start_and_costs_no_state(bench):
    mqtt = {"url": "mqtt://127.0.0.1", "allow_commands": ["configure"]}
    bench.start(window_s=10, mqtt=mqtt).run(600)
    bench.ask("configure", meter="heat", settings={"contract_kw": 50})
    bench.cut_power()
    path = bench.folder / "state/gateway.db"
    data = path.read_bytes()
    page = data.index(b'"seq":30,') // 4096 * 4096
    path.write_bytes(data[:page] + b"\xa5" * 4096 + data[page + 4096 :])
    bench.start(window_s=10, mqtt=mqtt).run(20)
    assert len(bench.agent.outbox.store.moved_aside) == 1
    assert bench.flags() == [("storage", "raised")]
    assert bench.messages("aggregate")[-2]["counters"]["energy_kwh"]["delta"] == pytest.approx(0.1)
    bench.cut_power()
    assert bench.start(mqtt=mqtt).ask("status")["meters"]["heat"]["overrides"] == {"contract_kw": 50}
