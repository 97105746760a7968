import pytest

from agent.buses.bridge.decoder import Decoder
from firmware_bridge.protocol import COUNTERS, MAX_CHANNELS, MAX_NAME_CHARS
from tests.support.bridge import Bench

PT1000 = {"type": "pt1000", "pin": 26, "series_ohm": 1000}
CHANNELS = {"supply_c": PT1000, "volume_m3": {"type": "pulse", "pin": 15, "per_pulse": 1}}


@pytest.mark.parametrize("rate_hz", [10, 25, 100])
def test_work_does_not_make_the_schedule_drift(rate_hz):
    def slow_reading():
        bench.now_us += 7000
        return 35_000

    bench = Bench(CHANNELS, slow_reading, rate_hz=rate_hz)
    reports = bench.run(5)
    assert [(r["seq"], r["late"], r["gauges"]["supply_c"]["n"]) for r in reports] == [
        (seq, 0, rate_hz) for seq in range(1, 6)
    ]
    assert bench.feeds == 5


def test_a_stall_leaves_ticks_out_instead_of_sampling_in_a_burst():
    bench = Bench(CHANNELS, lambda: 35_000)
    bench.run(1)
    bench.now_us += 215_000
    assert [(r["late"], r["gauges"]["supply_c"]["n"]) for r in bench.run(2)] == [(0, 100), (20, 80), (20, 100)]


def test_without_a_listener_it_runs_on_and_loses_no_pulse():
    bench = Bench(CHANNELS, lambda: 35_000)
    bench.edges = [(time_us, index % 2) for index, time_us in enumerate(range(100_000, 5_100_000, 100_000))]
    bench.run(1)
    bench.room = 1
    bench.run(1)
    bench.room = 0
    bench.run(4)
    bench.room = 32
    bench.run(1)
    decoder = Decoder()
    reports = decoder.feed(bench.output)
    assert [(r.seq, r.counters["volume_m3"].pulses) for r in reports] == [(1, 5), (6, 25), (7, 25)]
    assert (decoder.counts["torn_lines"], decoder.counts["lost_lines"], bench.feeds) == (1, 4, 7)


@pytest.mark.parametrize("counters", [(), COUNTERS])
def test_the_largest_line_leaves_within_its_second(counters):
    channels = {name: {"type": "pulse", "pin": 40 + pin, "per_pulse": 1 / 3} for pin, name in enumerate(counters)}
    channels |= {f"{pin:0{MAX_NAME_CHARS}}": {**PT1000, "pin": pin} for pin in range(MAX_CHANNELS - len(counters))}
    bench = Bench(channels, lambda: {0: 0, 1: 65535}.get(bench.now_us // 10_000 % 7, 35_000 + bench.now_us % 97))
    bench.run(4)
    assert [report.seq for report in Decoder().feed(bench.output)] == [1, 2, 3]
